"""The operation `repair`: mends archives and the files beside them, from other copies."""
