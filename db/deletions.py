"""Deleting studies. Each leaves a note, from which a coordinator clears the broker of it."""

import json
from dataclasses import dataclass

import sqlalchemy as sa

from paretoq.core.result import UNFINISHED
from paretoq.db import tables
from paretoq.db.database import Database
from paretoq.db.store import locked_status, owned

_UNSETTLED = ("running", "lost", "cancelled")


@dataclass(frozen=True)
class Deletion:
    study: str
    attempts: list[str]
    """The tokens of those that a worker or the broker may still have."""
    age: float


def delete_study(database: Database, study: str) -> None:
    """Remove all of a study's rows. A coordinator that runs it finds its lease lost."""
    with database.write() as connection:
        locked_status(connection, study)
        _delete(database, connection, study)
    database.shrink()


def delete_an_old_study(database: Database, seconds: float) -> str | None:
    """Delete one that has ended more than so long ago, if there is one, and return its id."""
    studies = tables.studies.c
    old = sa.select(studies.id).limit(1)
    old = old.where(studies.status.not_in(UNFINISHED), studies.lease_expires.is_(None))
    old = old.where(studies.updated_at < database.now - seconds)
    if not database.rows(old):
        return None
    with database.write() as connection:
        if study := connection.scalar(old.with_for_update(skip_locked=True)):
            _delete(database, connection, study)
    database.shrink()
    return study


def _delete(database: Database, connection: sa.Connection, study: str) -> None:
    attempts = tables.attempts.c
    unsettled = owned(sa.select(attempts.token), study).where(attempts.status.in_(_UNSETTLED))
    tokens = json.dumps(list(connection.scalars(unsettled)))
    connection.execute(tables.studies.delete().filter_by(id=study))
    connection.execute(owned(tables.deletions.delete(), study))
    note = {"study_id": study, "attempts": tokens, "deleted_at": database.now}
    connection.execute(tables.deletions.insert().values(note))


def pending_deletions(database: Database) -> list[Deletion]:
    columns = tables.deletions.c
    query = sa.select(columns.study_id, columns.attempts, database.now - columns.deleted_at)
    return [Deletion(study, json.loads(tokens), age) for study, tokens, age in database.rows(query)]


def forget_deletion(database: Database, study: str) -> None:
    database.change(owned(tables.deletions.delete(), study))
