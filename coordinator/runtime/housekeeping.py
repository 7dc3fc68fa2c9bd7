"""A coordinator's chores besides its studies.

Most are for the API, which reaches the workers only through the database.
"""

import functools
import logging
import time
import uuid
from contextlib import suppress

from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.core.threads import Repeater
from paretoq.db.database import Database, DatabaseUnavailable
from paretoq.db.deletions import delete_an_old_study, forget_deletion, pending_deletions
from paretoq.db.lease import evict_frozen_clients
from paretoq.db.rosters import publish_workers
from paretoq.resources import Worker

log = logging.getLogger(__name__)

DAY_SECONDS = 86_400
ROUND_SECONDS = 1.0
ROSTER_SECONDS = 15.0
"""How long a list of workers holds. An unchanged one is renewed after a third of that."""
SETTLING_SECONDS = 20.0
"""How long after a deletion its coordinator or a worker may still write to the broker."""


class Housekeeping:
    def __init__(
        self, database: Database, dispatcher: Dispatcher, keep_days: float | None = None
    ) -> None:
        self._database, self._dispatcher = database, dispatcher
        self.outage: DatabaseUnavailable | None = None
        """Why the last round has failed, if it has."""
        self._name = uuid.uuid4().hex
        self._published: list[Worker] = []
        self._next_round = self._next_renewal = 0.0
        self._repeaters = [Repeater("evicting frozen sessions", ROUND_SECONDS, self._evict)]
        if keep_days is not None:
            expire = functools.partial(self._expire, keep_days)
            self._repeaters.append(Repeater("deleting old studies", ROUND_SECONDS, expire))

    def tend(self) -> None:
        """Do what is due. While the database is away, that can wait."""
        now = time.monotonic()
        if now < self._next_round:
            return
        self._next_round = now + ROUND_SECONDS
        try:
            workers = self._dispatcher.workers()
            if workers != self._published or now >= self._next_renewal:
                publish_workers(self._database, self._name, workers, ROSTER_SECONDS)
                self._published, self._next_renewal = workers, now + ROSTER_SECONDS / 3
            for deletion in pending_deletions(self._database):
                cleared = self._dispatcher.purge(deletion.study, deletion.attempts)
                if cleared and deletion.age > SETTLING_SECONDS:
                    forget_deletion(self._database, deletion.study)
        except DatabaseUnavailable as error:
            self.outage, self._next_renewal = error, 0.0
        else:
            self.outage = None

    def _expire(self, days: float) -> None:
        """One study a round, in a thread of its own, since a large one takes long to delete."""
        with suppress(DatabaseUnavailable):
            if study := delete_an_old_study(self._database, days * DAY_SECONDS):
                log.info("deleted, %g days after its end", days, extra={"study": study})

    def _evict(self) -> None:
        """In a thread of its own, since any other may be among those that wait."""
        with suppress(DatabaseUnavailable):
            if count := evict_frozen_clients(self._database):
                log.warning("ended %d database sessions that froze while holding locks", count)

    def close(self) -> None:
        for repeater in self._repeaters:
            repeater.close()
        with suppress(DatabaseUnavailable):
            publish_workers(self._database, self._name, [], 0.0)
