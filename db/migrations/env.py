"""Alembic's entry point: migrate within the transaction that `upgrade` was given."""

from alembic import context

from paretoq.db.migrations import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
