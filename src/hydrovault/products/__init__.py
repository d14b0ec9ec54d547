"""Private. What is derived from recordings: pictures, and comparisons of codecs."""
