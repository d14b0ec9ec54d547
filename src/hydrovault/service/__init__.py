"""Private. Jobs, the catalog, range queries and settings. No HTTP."""
