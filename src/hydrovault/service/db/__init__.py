"""The connection, the tables, and paging through them."""
