"""Jobs in the database, and the threads that list, dispatch and finish them."""
