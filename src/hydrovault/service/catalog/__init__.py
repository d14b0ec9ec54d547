"""The index of all archives by file, stream and time. The stores can rebuild it."""
