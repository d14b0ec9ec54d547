"""Private. Streams and their time ranges, over a catalog or a tree of archives alike."""
