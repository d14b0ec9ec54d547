"""Private. The `.hva` file, timelines across archives, and the stores that hold them."""
