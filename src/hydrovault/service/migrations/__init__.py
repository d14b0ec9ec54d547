"""Alembic's migrations. `Database` applies them whenever it opens."""
