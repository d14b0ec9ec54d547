"""Private. All that needs the database: the job queue, the catalog and tokens. No HTTP."""
