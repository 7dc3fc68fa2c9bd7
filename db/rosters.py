"""The workers, as the coordinators last saw them."""

import json
from collections.abc import Sequence

import sqlalchemy as sa

from paretoq.db import tables
from paretoq.db.database import Database
from paretoq.resources import Worker

_rosters = tables.rosters.c


def publish_workers(
    database: Database, coordinator: str, workers: Sequence[Worker], seconds: float
) -> None:
    """Replace a coordinator's list by one that holds for this long."""
    outdated = (_rosters.coordinator == coordinator) | (_rosters.expires < database.now)
    listed = json.dumps([worker.model_dump() for worker in workers])
    row = {"coordinator": coordinator, "workers": listed, "expires": database.now + seconds}
    with database.write() as connection:
        connection.execute(tables.rosters.delete().where(outdated))
        connection.execute(tables.rosters.insert().values(row))


def read_workers(database: Database) -> tuple[list[Worker], int]:
    """Each worker once, by name, and the number of coordinators."""
    query = sa.select(_rosters.workers).where(_rosters.expires > database.now)
    lists = database.rows(query.order_by(_rosters.expires))
    latest = {each["name"]: Worker(**each) for (text,) in lists for each in json.loads(text)}
    return [latest[name] for name in sorted(latest)], len(lists)
