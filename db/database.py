"""Connections to SQLite or PostgreSQL, set up so that both behave alike."""

import codecs
import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from paretoq.core.errors import InputError, ParetoqError
from paretoq.db import migrations
from paretoq.db.file_systems import is_on_network

_BUSY_SECONDS = 30
# Without these, a server that vanishes would hold a connection up for many minutes.
_TIMEOUTS = {
    "connect_timeout": 10,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "tcp_user_timeout": 15_000,
}
_OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
_READ_ONLY = "25006"
_PRAGMAS = (
    f"journal_size_limit = {2**24}",  # or the log stays as large as a deleted study made it
    "synchronous = FULL",
    "foreign_keys = ON",
)


class DatabaseUnavailable(ParetoqError):
    """The database cannot be reached or written just now."""

    def __init__(self, database: str, cause: str) -> None:
        super().__init__(f"cannot use the database {database}: {cause}")
        self.cause = cause
        """Without the address of a server that cannot be reached, so that users may see it."""
        if "connection" in cause or "host" in cause:
            self.cause = "it is out of reach"


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self.engine = _create_engine(url)
        self._writer = self.engine.execution_options(writes=True)
        sqlite = self.engine.dialect.name == "sqlite"
        self.now: sa.ColumnElement[float] = sa.literal_column(
            "((julianday('now') - 2440587.5) * 86400.0)"
            if sqlite
            else "CAST(extract(epoch from clock_timestamp()) AS double precision)",
            sa.Double,
        )
        """The database's clock, in seconds since 1970: leases never rely on a host's own."""
        try:
            with self.read() as connection:
                current = migrations.is_current(connection)
            if not current:
                with self.write() as connection:
                    migrations.make_current(connection)
        except sa.exc.DatabaseError as error:
            raise InputError(f"cannot use the database {self.name}: {error.orig}") from error

    @property
    def name(self) -> str:
        """The URL without its password."""
        return self.engine.url.set(query={}).render_as_string(hide_password=True)

    def read(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction(self.engine)

    def write(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction(self._writer)

    def rows(self, query: Any, **parameters: Any) -> Sequence[Any]:
        """The answer to one query, in a transaction of its own."""
        with self.read() as connection:
            return connection.execute(query, parameters).all()

    def change(self, statement: Any) -> Any:
        """The same for one change. Gives the row that it is `returning`, if any."""
        with self.write() as connection:
            result = connection.execute(statement)
            return result.first() if result.returns_rows else None

    @contextmanager
    def write_alone(self, subject: str) -> Iterator[sa.Connection]:
        """A transaction that waits for all others on the same subject, as SQLite's always do."""
        with self.write() as connection:
            if connection.dialect.name == "postgresql":
                lock = sa.func.pg_advisory_xact_lock(zlib.crc32(subject.encode()))
                connection.execute(sa.select(lock))
            yield connection

    def shrink(self) -> None:
        """Give deleted rows' space back to the file system. PostgreSQL does that by itself."""
        if self.engine.dialect.name == "sqlite":
            with closing(self.engine.raw_connection()) as connection, suppress(sqlite3.Error):
                connection.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint")

    @contextmanager
    def _transaction(self, engine: sa.Engine) -> Iterator[sa.Connection]:
        try:
            with engine.begin() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            original = getattr(error, "orig", error)
            if getattr(original, "sqlstate", None) == _READ_ONLY:
                self.engine.dispose()  # a new session may write, or reach the new primary
            elif not isinstance(error, _OUTAGES):
                raise
            raise DatabaseUnavailable(self.name, str(original).partition("\n")[0]) from error


def _create_engine(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text.replace("postgres://", "postgresql://", 1))
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.drivername not in ("sqlite", "postgresql", "postgresql+psycopg"):
        raise InputError("the database URL must be sqlite:///FILE or postgresql://USER@HOST/NAME")
    if url.drivername != "sqlite":
        if text.count("@") > 1 and url.password:  # errors would show the rest of it as the host
            raise InputError("in the database URL, write an @ in the user or the password as %40")
        arguments: dict[str, Any] = {k: each for k, each in _TIMEOUTS.items() if k not in url.query}
        arguments["prepare_threshold"] = None  # pgbouncer gives each transaction another session
        arguments["client_encoding"] = "utf8"  # or a SQL_ASCII database would answer in bytes
        engine = sa.create_engine(url, pool_size=10, max_overflow=20, connect_args=arguments)
        sa.event.listen(engine, "connect", _configure_postgresql)
        return engine
    if url.database in (None, "", ":memory:"):
        raise InputError("an SQLite database must be a file: sqlite:///FILE")
    engine = sa.create_engine(url, max_overflow=-1, connect_args={"timeout": _BUSY_SECONDS})
    journal = "TRUNCATE" if is_on_network(Path(url.database or "")) else "WAL"
    sa.event.listen(engine, "connect", lambda connection, _: _configure_sqlite(connection, journal))
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def _configure_postgresql(connection: Any, _: Any) -> None:
    """Characters that the database's encoding lacks are written as JSON would escape them."""
    from psycopg.types.string import StrDumperUnknown

    encoding = connection.info.parameter_status("server_encoding").replace("WIN", "cp")
    if encoding in ("UTF8", "SQL_ASCII"):
        return
    try:
        encoding = codecs.lookup(encoding).name
    except LookupError:
        encoding = "ascii"

    class Escaping(StrDumperUnknown):
        def dump(self, obj: str) -> Any:
            lacking = (each for each in set(obj) if not each.encode(encoding, "ignore"))
            escapes = {ord(each): json.dumps(each)[1:-1] for each in lacking}
            return super().dump(obj.translate(escapes))

    connection.adapters.register_dumper(str, Escaping)


def _configure_sqlite(connection: sqlite3.Connection, journal: str) -> None:
    connection.isolation_level = None  # the driver would skip BEGIN before reads and DDL
    if connection.execute("PRAGMA page_count").fetchone() == (0,):
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")  # only a new file can be told so
    for pragma in (f"journal_mode = {journal}", *_PRAGMAS):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A read that turns into a write fails at once instead of waiting, so writers lock up front.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
