"""Sending cases through the broker, to workers that have no server to ask."""

import logging
import threading
from collections.abc import Collection
from contextlib import suppress
from typing import IO, cast

import redis

from paretoq.core.errors import ParetoqError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.job_queue import JobQueue
from paretoq.workers.cluster.transfer import Sender, take_requests

log = logging.getLogger(__name__)

TRANSFERS = 4
"""At once, each in a thread."""


class Supply:
    def __init__(self, queue: JobQueue, cases: CaseStore) -> None:
        self._queue, self._cases = queue, cases
        self._threads: list[threading.Thread] = []
        self._closing = threading.Event()

    def tend(self, cases: Collection[str]) -> None:
        """Begin to answer requests for these."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        for request in take_requests(self._queue, cases, TRANSFERS - len(self._threads)).items():
            self._threads.append(threading.Thread(target=self._send, args=request, daemon=True))
            self._threads[-1].start()

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()

    def _send(self, request: str, case: str) -> None:
        sender = Sender(self._queue, request, self._closing.is_set)
        try:
            self._cases.pack(case, cast(IO[bytes], sender))
            sender.finish()
        except (ParetoqError, OSError, redis.RedisError) as error:
            if not self._closing.is_set():
                log.warning("cannot send the case %s to a worker: %s", case, error)
                with suppress(OSError, redis.RedisError):
                    Sender(self._queue, request, self._closing.is_set).fail(str(error))
