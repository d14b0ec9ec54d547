"""Private. The tasks of a job, and the engines that run them. No SQL and no HTTP."""
