"""Private. Files to frames and back: one module a format. Nothing here opens a file."""
