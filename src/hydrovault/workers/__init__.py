"""Private. The operations of a job, and the engines that run them. No SQL and no HTTP."""
