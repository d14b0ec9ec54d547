"""Private. What the client and `hydrovault.open` share. It knows neither HTTP nor archives."""
