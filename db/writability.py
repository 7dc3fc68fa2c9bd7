"""Whether the database takes writes. One that is full or read-only still answers reads."""

import threading
import time
import uuid

from paretoq.db import tables
from paretoq.db.database import Database, DatabaseUnavailable
from paretoq.db.store import ACTIVE

WAITING = "Waiting for the database."
"""How the message begins of a study that cannot be stored."""
FRESH_SECONDS = 2.0

_studies = tables.studies.c


class Writability:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._fault: str | None = None
        self._next_trial = 0.0

    def fault(self) -> str | None:
        """Why nothing can be stored, if so. However many threads ask, it is seldom tried."""
        if time.monotonic() >= self._next_trial and self._lock.acquire(blocking=False):
            try:
                self._fault = self._try()
                self._next_trial = time.monotonic() + FRESH_SECONDS
            finally:
                self._lock.release()
        return self._fault

    def _try(self) -> str | None:
        """A small write may fit where a study's does not, so the studies are asked too."""
        row = {"coordinator": uuid.uuid4().hex, "workers": "[]", "expires": 0.0}
        stuck = tables.studies.select().with_only_columns(_studies.message).limit(1)
        stuck = stuck.where(_studies.status.in_(ACTIVE), _studies.message.startswith(WAITING))
        try:
            with self._database.write() as connection:
                connection.execute(tables.rosters.delete().filter_by(expires=0.0))
                connection.execute(tables.rosters.insert().values(row))
                message = connection.scalar(
                    stuck.where(_studies.lease_expires > self._database.now)
                )
        except DatabaseUnavailable as error:
            return error.cause
        return message and message.removeprefix(f"{WAITING} It says: ")


def waiting_note(cause: str) -> str:
    return f"{WAITING} It says: {cause}"
