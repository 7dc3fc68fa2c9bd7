"""Getting dose data to a worker that shares no folder with its coordinator."""

import fcntl
import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO

import httpx
import redis

from paretoq.core.errors import ParetoqError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.job_queue import JobQueue

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
HTTP_SECONDS = 60.0
BROKER_SECONDS = 600.0
"""How long to wait for a coordinator to put a case into the broker."""


@dataclass(frozen=True)
class CaseFetcher:
    cases: CaseStore
    queue: JobQueue
    server: str | None = None
    token: str | None = field(default=None, repr=False)

    def fetch(self, case: str, cancelled: Callable[[], bool]) -> None:
        """Have a case in the store on return, unless cancelled. One slot fetches it for all."""
        if self.cases.has(case):
            return
        self.cases.root.mkdir(parents=True, exist_ok=True)
        with (self.cases.root / "fetch.lock").open("a") as lock:
            while not _try_lock(lock):
                if cancelled() or self.cases.has(case):
                    return
                time.sleep(POLL_SECONDS)
            if self.server and not self.cases.has(case):
                self._from_server(self.server, case, cancelled)
            deadline = time.monotonic() + BROKER_SECONDS
            while not (self.cases.has(case) or cancelled()):
                if time.monotonic() > deadline:
                    raise ParetoqError(f"no coordinator sent the case {case}")
                self._from_broker(case)

    def _from_server(self, server: str, case: str, cancelled: Callable[[], bool]) -> None:
        url = f"{server.rstrip('/')}/api/v1/cases/{case}/data"
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        try:
            with (
                httpx.stream("GET", url, headers=headers, timeout=HTTP_SECONDS) as response,
                tempfile.TemporaryFile(dir=self.cases.root) as packed,
            ):
                if not response.is_success:
                    raise ParetoqError(f"{response.status_code} {response.reason_phrase}")
                for chunk in response.iter_bytes():
                    if cancelled():
                        return
                    packed.write(chunk)
                self._store(case, packed)
            log.info("fetched the case %s from the server", case)
        except (httpx.HTTPError, httpx.InvalidURL, ParetoqError) as error:
            log.warning("the server did not give the case %s (%s); asking the broker", case, error)

    def _from_broker(self, case: str) -> None:
        with tempfile.TemporaryFile(dir=self.cases.root) as packed:
            try:
                found = self.queue.get_case(case, packed)
            except redis.RedisError:
                found = False
            if not found:
                time.sleep(POLL_SECONDS)
                return
            try:
                self._store(case, packed)
            except ParetoqError:
                self.queue.drop_case(case)  # so that the next attempt gets a fresh copy
                raise
        log.info("fetched the case %s from the broker", case)

    def _store(self, case: str, packed: IO[bytes]) -> None:
        packed.seek(0)
        if self.cases.unpack(packed) != case:
            raise ParetoqError(f"what arrived is not the case {case}")


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
