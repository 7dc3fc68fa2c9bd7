"""Deleting studies. Each leaves a note, from which a coordinator clears the broker of it."""

import json
from dataclasses import dataclass

import sqlalchemy as sa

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
    attempts = tables.attempts.c
    unsettled = owned(sa.select(attempts.token), study).where(attempts.status.in_(_UNSETTLED))
    with database.write() as connection:
        locked_status(connection, study)
        tokens = json.dumps(list(connection.scalars(unsettled)))
        connection.execute(tables.studies.delete().filter_by(id=study))
        connection.execute(owned(tables.deletions.delete(), study))
        note = {"study_id": study, "attempts": tokens, "deleted_at": database.now}
        connection.execute(tables.deletions.insert().values(note))
    database.shrink()


def pending_deletions(database: Database) -> list[Deletion]:
    columns = tables.deletions.c
    query = sa.select(columns.study_id, columns.attempts, database.now - columns.deleted_at)
    return [Deletion(study, json.loads(tokens), age) for study, tokens, age in database.rows(query)]


def forget_deletion(database: Database, study: str) -> None:
    database.change(owned(tables.deletions.delete(), study))
