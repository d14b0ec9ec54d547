"""Private. The `hydrovault` command."""
