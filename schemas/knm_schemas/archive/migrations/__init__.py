"""Alembic's migrations, which run whenever an archive is opened."""
