"""The operation `compress`: from an item's files to published archives."""
