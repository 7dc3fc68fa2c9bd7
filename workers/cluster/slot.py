"""What one of a Celery worker's pool processes does with a ticket.

It solves nothing itself but watches a solver process, so its heartbeats and time limits go on
while the solver holds the GIL, and it lives to report a crash.
"""

import functools
import logging
import threading
import time
from contextlib import suppress

import redis

from paretoq.errors import ParetoqError
from paretoq.subproblem import Job, Outcome
from paretoq.workers.cluster.board import HEARTBEAT_SECONDS, Board
from paretoq.workers.cluster.fetch import CaseFetcher
from paretoq.workers.process import REMEMBERED_STUDIES, SolverProcess

log = logging.getLogger(__name__)

TURN_SECONDS = 1.0
"""A ticket is good for further jobs during this time, so quick solves cost no task each."""
LINGER_SECONDS = 0.05
"""How long a turn waits for the job that its last outcome may bring about."""


class Slot:
    def __init__(self, board: Board, fetcher: CaseFetcher, process: SolverProcess) -> None:
        self._board = board
        self._fetcher = fetcher
        self._process = process
        self._problem = functools.lru_cache(REMEMBERED_STUDIES)(board.problem)
        self._running: str | None = None
        self._cancelled: str | None = None
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()

    def take_turn(self) -> None:
        end = time.monotonic() + TURN_SECONDS
        while time.monotonic() < end and (job := self._claim()):
            self._running = job.token
            try:
                self._deliver(job, self._solve(job))
            finally:
                self._running = None

    def _claim(self) -> Job | None:
        try:
            return self._board.claim(LINGER_SECONDS)
        except redis.RedisError:
            return None

    def _solve(self, job: Job) -> Outcome:
        def cancelled() -> bool:
            return self._cancelled == job.token

        try:
            problem, case = self._problem(job.study)
            if case:
                self._fetcher.fetch(case, cancelled)
            if cancelled():
                return Outcome("cancelled", solves=0)
            return self._process.run(job, lambda: problem, cancelled)
        except (ParetoqError, OSError, MemoryError, redis.RedisError) as error:
            log.warning("cannot start attempt %s of study %s: %r", job.token, job.study, error)
            return Outcome("failed", message=f"a worker could not start: {error}", solves=0)

    def _deliver(self, job: Job, outcome: Outcome) -> None:
        """Keep an outcome for as long as Redis is away."""
        while True:
            try:
                return self._board.finish(job, outcome)
            except redis.RedisError as error:
                log.debug("cannot deliver attempt %s yet: %s", job.token, error)
                time.sleep(HEARTBEAT_SECONDS)

    def _beat(self) -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            token = self._running
            with suppress(redis.RedisError):
                if token and self._board.beat(token):
                    self._cancelled = token
