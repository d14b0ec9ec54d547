"""Private. The `.hva` file, its side files, and the timelines across archives."""
