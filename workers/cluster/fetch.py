"""Getting dose data to a worker that shares no folder with its coordinator."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO

import httpx

from paretoq.core.errors import ParetoqError, is_out_of_space
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.cache import CaseCache, try_lock
from paretoq.workers.cluster.job_queue import JobQueue
from paretoq.workers.cluster.transfer import receive_case

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
HTTP_SECONDS = 60.0


@dataclass(frozen=True)
class CaseFetcher:
    cache: CaseCache
    queue: JobQueue
    server: str | None = None
    token: str | None = field(default=None, repr=False)

    @property
    def cases(self) -> CaseStore:
        return self.cache.store

    @contextmanager
    def holding(self, case: str, cancelled: Callable[[], bool]) -> Iterator[None]:
        """Within the block the case is in the store, unless it is "" or the job is cancelled."""
        while case and not cancelled():
            with self.cache.using(case):
                if self.cases.has(case):
                    yield
                    return
            try:
                self._fetch(case, cancelled)
            except (OSError, ParetoqError) as error:
                if not (is_out_of_space(error) and self.cache.trim(0)):
                    raise
        yield

    def _fetch(self, case: str, cancelled: Callable[[], bool]) -> None:
        """One slot fetches it for all."""
        self.cases.root.mkdir(parents=True, exist_ok=True)
        with (self.cases.root / "fetch.lock").open("a") as lock:
            while not try_lock(lock):
                if cancelled() or self.cases.has(case):
                    return
                time.sleep(POLL_SECONDS)
            if self.server and not self.cases.has(case):
                self._from_server(self.server, case, cancelled)
            if not (self.cases.has(case) or cancelled()):
                self._from_broker(case, cancelled)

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
            if is_out_of_space(error):
                raise
            log.warning("the server did not give the case %s (%s); asking the broker", case, error)

    def _from_broker(self, case: str, cancelled: Callable[[], bool]) -> None:
        with tempfile.TemporaryFile(dir=self.cases.root) as packed:
            if receive_case(self.queue, case, packed, cancelled):
                self._store(case, packed)
                log.info("fetched the case %s from the broker", case)

    def _store(self, case: str, packed: IO[bytes]) -> None:
        packed.seek(0)
        if self.cases.unpack(packed) != case:
            raise ParetoqError(f"what arrived is not the case {case}")
        self.cache.add(case)
