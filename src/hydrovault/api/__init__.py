"""Private. The REST routes. No SQL and no codecs."""
