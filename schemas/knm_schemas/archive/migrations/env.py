"""Alembic runs this, within the transaction that `Archive` has begun."""

from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()
