"""A worker's entry in the roster, and its answers to probes."""

import logging
import time
from contextlib import suppress

import redis

from paretoq.core.build import build
from paretoq.core.monitor import STALL_SECONDS
from paretoq.workers.cluster.job_queue import JobQueue
from paretoq.workers.cluster.scripts import FAULT, SILENCE_SECONDS
from paretoq.workers.cluster.state import WorkerState

log = logging.getLogger(__name__)


class Presence:
    """For the worker's main process."""

    def __init__(self, queue: JobQueue, worker: WorkerState, job: str | None = None) -> None:
        self._queue, self._worker, self._job = queue, worker, job
        self.last_active = time.monotonic()
        self._announced: float | None = None
        self._hindrance: str | None = None

    def announce(self) -> None:
        worker, self.last_active = self._worker, time.monotonic()
        with suppress(redis.RedisError):
            declined = self._queue.declined(worker.name)
            entry = {"slots": worker.slots, "busy": sum(worker.busy), "job": self._job}
            self._queue.announce("workers", worker.name, entry | {"declined": declined})
            self._announced = self.last_active
            fault = FAULT in declined and f"the worker has stepped aside: {declined[FAULT]}"
            if (hindrance := fault or self._mismatch()) != self._hindrance:
                log.warning("%s", hindrance or "the worker is ready again")
                self._hindrance = hindrance

    def leave(self) -> None:
        self._announced = None
        with suppress(redis.RedisError):
            self._queue.leave("workers", self._worker.name)

    def health(self) -> str | None:
        is_stalled = time.monotonic() - self.last_active > STALL_SECONDS
        if is_stalled and not self._worker.shared.is_stopping:
            return "the worker's main loop stands still"
        return None

    def readiness(self) -> str | None:
        if self._worker.shared.is_stopping:
            return "the worker is stopping"
        if self._announced is None or time.monotonic() - self._announced > SILENCE_SECONDS:
            return "the broker is out of reach"
        return self._hindrance

    def _mismatch(self) -> str | None:
        if self._queue.present("coordinators"):
            return None
        if others := ", ".join(self._queue.strangers("coordinators")):
            return f"this worker has the version {build()}, but its coordinators have {others}"
        return None
