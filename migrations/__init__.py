"""Alembic revisions, applied when the database is opened."""
