"""Alembic migrations, applied whenever a database is opened. Revisions are numbered files."""

import threading
from pathlib import Path

import sqlalchemy as sa

from paretoq.core.errors import InputError
from paretoq.db import tables

VERSION_TABLE = "paretoq_version"
_FOLDER = Path(__file__).parent
_REVISIONS = sorted(path.stem.partition("_")[0] for path in _FOLDER.glob("versions/r*.py"))
_LOCK = 0x7061726574  # PostgreSQL's advisory lock, against two processes migrating at once
_ALEMBIC = threading.Lock()  # it keeps its connection in globals, which all threads share


def is_current(connection: sa.Connection) -> bool:
    """Decided without Alembic, which is slow to import."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return False
    revision = connection.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision is not None and revision not in _REVISIONS:
        raise InputError(f"the database is at revision {revision}, from a newer paretoq: upgrade")
    return revision == _REVISIONS[-1]


def make_current(connection: sa.Connection) -> None:
    """A new database gets today's tables at once, which saves each run the import of Alembic."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
    if sa.inspect(connection).has_table(VERSION_TABLE):
        upgrade(connection)
        return
    tables.metadata.create_all(connection, checkfirst=False)
    revision = sa.Column("version_num", sa.String(32), nullable=False)
    key = sa.PrimaryKeyConstraint(revision, name=f"{VERSION_TABLE}_pkc")  # as Alembic makes it
    version = sa.Table(VERSION_TABLE, sa.MetaData(), revision, key)
    version.create(connection)
    connection.execute(version.insert().values(version_num=_REVISIONS[-1]))


def upgrade(connection: sa.Connection, revision: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    with _ALEMBIC:
        command.upgrade(config, revision)
