"""What one of a Celery worker's pool processes does with a ticket.

It solves nothing itself but watches a solver process, so its heartbeats and time limits go on
while the solver holds the GIL, and it lives to report a crash.
"""

import functools
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import redis

from paretoq.core import logs
from paretoq.core.errors import ParetoqError
from paretoq.core.subproblem import Job, Outcome
from paretoq.core.threads import Repeater
from paretoq.workers.cluster.fetch import CaseFetcher
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, JobQueue, model_of
from paretoq.workers.process import REMEMBERED_STUDIES, SolverProcess

log = logging.getLogger(__name__)

LINGER_SECONDS = 0.25
"""How long a turn waits for the job that its last outcome may bring about."""
REMEMBERED_MODELS = 8
"""So many of its latest models the solver process is taken to hold."""
NOTABLE_SECONDS = 1.0
"""Quicker solves that went well are logged only at the debug level."""


class Slot:
    def __init__(
        self,
        queue: JobQueue,
        fetcher: CaseFetcher,
        process: SolverProcess,
        stopping: Callable[[], bool],
    ) -> None:
        self._queue = queue
        self._stopping = stopping
        self._models: deque[str] = deque(maxlen=REMEMBERED_MODELS)
        self._fetcher = fetcher
        self._process = process
        self._problem = functools.lru_cache(REMEMBERED_STUDIES)(queue.problem)
        self._running: str | None = None
        self._cancelled: str | None = None
        Repeater("a heartbeat", HEARTBEAT_SECONDS, self._beat)

    def solve_waiting_jobs(self) -> None:
        """Solve for as long as jobs follow each other, so that they cost no Celery task each."""
        while not self._stopping() and (job := self._claim()):
            self._running = job.token
            try:
                with logs.about(study=job.study, subproblem=job.subproblem.id, attempt=job.token):
                    outcome = self._solve(job)
                    self._deliver(job, outcome)
                    self._note(job, outcome)
            finally:
                self._running = None

    def _claim(self) -> Job | None:
        try:
            return self._queue.claim(LINGER_SECONDS, self._models)
        except redis.RedisError:
            return None

    def _note(self, job: Job, outcome: Outcome) -> None:
        if outcome.status == "failed":  # the process may be a new one
            self._models.clear()
        elif (model := model_of(job)) not in self._models:
            self._models.append(model)
        notable = outcome.status == "failed" or outcome.seconds >= NOTABLE_SECONDS
        fields = {"status": outcome.status, "seconds": round(outcome.seconds, 3)}
        level = logging.INFO if notable else logging.DEBUG
        log.log(level, "%s", outcome.message or "the attempt has ended", extra=fields)

    def _solve(self, job: Job) -> Outcome:
        def cancelled() -> bool:
            return self._cancelled == job.token

        try:
            problem, case = self._problem(job.study)
            if case:
                self._fetcher.fetch(case, cancelled)
            if cancelled():
                return Outcome("cancelled", solves=0)
            return self._process.run(job, problem, cancelled)
        except (ParetoqError, OSError, MemoryError, redis.RedisError) as error:
            log.warning("cannot start the attempt: %r", error)
            return Outcome("failed", message=f"a worker could not start: {error}", solves=0)

    def _deliver(self, job: Job, outcome: Outcome) -> None:
        """Keep an outcome for as long as Redis is away."""
        while True:
            try:
                return self._queue.finish(job, outcome)
            except redis.RedisError as error:
                log.debug("cannot deliver the outcome yet: %s", error)
                time.sleep(HEARTBEAT_SECONDS)

    def _beat(self) -> None:
        with suppress(redis.RedisError):
            if (token := self._running) and self._queue.beat(token):
                self._cancelled = token
