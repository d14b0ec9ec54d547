"""Private, but for `hydrovault.Client` and `hydrovault.open`, whose shared calls are here."""
