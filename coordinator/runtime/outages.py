"""Sitting out a database that is away, read-only or full, while a loop holds what is unstored."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from paretoq.coordinator.runtime.clock import Clock
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.lease import Lease
from paretoq.db.writability import waiting_note

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outages:
    lease: Lease
    clock: Clock
    stop: threading.Event
    show: Callable[[str], None]
    causes: dict[str, str]
    """By study, why the database does not take its turn."""

    def sit_out(self, action: Callable[[], T]) -> T:
        """Repeat the action until the database takes it, or `stop` is set."""
        study = self.lease.study
        try:
            while True:
                began = time.monotonic()
                try:
                    return action()
                except DatabaseUnavailable as error:
                    if study not in self.causes:
                        log.warning("%s", error)
                    self.causes[study] = error.cause
                    self.show(waiting_note(error.cause))
                    self.lease.say(waiting_note(error.cause))
                    if self.stop.wait(1.0):
                        raise
                    self.clock.skip(began)
        finally:
            self.causes.pop(study, None)
