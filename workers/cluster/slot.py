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
from dataclasses import replace

import redis

from paretoq.core import logs
from paretoq.core.errors import ParetoqError, WorkerUnfit
from paretoq.core.subproblem import Job, Outcome
from paretoq.core.threads import Repeater
from paretoq.workers.cluster.fetch import CaseFetcher
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, JobQueue, describe, model_of
from paretoq.workers.cluster.self_test import self_test
from paretoq.workers.cluster.state import WorkerState
from paretoq.workers.process import REMEMBERED_STUDIES, SolverProcess

log = logging.getLogger(__name__)

LINGER_SECONDS = 0.25
"""How long a turn waits for the job that its last outcome may bring about."""
REMEMBERED_MODELS = 8
"""So many of its latest models the solver process is taken to hold."""
NOTABLE_SECONDS = 1.0
"""Quicker solves that went well are logged only at the debug level."""


class _Attempt:
    """A job in hand, and what the heartbeats have brought since it was claimed."""

    def __init__(self, job: Job) -> None:
        self.job, self.seconds, self.is_cancelled = job, job.seconds, False
        self.began = time.monotonic()


class Slot:
    def __init__(
        self,
        queue: JobQueue,
        fetcher: CaseFetcher,
        process: SolverProcess,
        worker: WorkerState,
        index: int,
    ) -> None:
        self._queue = queue
        self._worker, self._shared, self._index = worker, worker.shared, index
        self._models: deque[str] = deque(maxlen=REMEMBERED_MODELS)
        self._fetcher = fetcher
        self._process = process
        self._problem = functools.lru_cache(REMEMBERED_STUDIES)(queue.problem)
        self._attempt: _Attempt | None = None
        worker.busy[index] = False  # its forerunner may have died at work
        Repeater("a heartbeat", HEARTBEAT_SECONDS, self._beat)

    def solve_waiting_jobs(self) -> None:
        """Solve for as long as jobs follow each other, so that they cost no Celery task each."""
        while not self._shared.is_stopping and (job := self._claim()):
            self._attempt, self._worker.busy[self._index] = _Attempt(job), True
            try:
                with logs.about(study=job.study, subproblem=job.subproblem.id, attempt=job.token):
                    self._see_through(self._attempt)
            finally:
                self._attempt, self._worker.busy[self._index] = None, False

    def _claim(self) -> Job | None:
        try:
            return self._queue.claim(LINGER_SECONDS, self._models, self._worker.name)
        except redis.RedisError:
            return None

    def _see_through(self, attempt: _Attempt) -> None:
        job, outcome = attempt.job, replace(self._solve(attempt), worker=self._worker.name)
        if outcome.unfit:
            log.warning("this worker leaves the study to others: %s", outcome.message)
            cause, is_broken = outcome.message, outcome.unfit == "broken"
            self._persist(lambda: self._queue.decline(outcome.worker, job.study, cause, is_broken))
            return self._persist(lambda: self._queue.hand_back(job))
        self._shared.last_solve = time.monotonic()
        seconds = time.monotonic() - attempt.began
        if outcome.status == "cancelled" and self._shared.is_abandoning:
            if seconds < self._shared.too_long:
                log.info("the attempt is left to another worker")
                return self._persist(lambda: self._queue.hand_back(job))
            cause = "the solve needs longer than a worker's job may run; raise sbatch's --time"
            outcome = replace(outcome, status="failed", message=cause)
        self._shared.longest_solve = max(self._shared.longest_solve, outcome.seconds)
        self._persist(lambda: self._queue.finish(job, outcome))
        self._note(job, outcome)

    def _note(self, job: Job, outcome: Outcome) -> None:
        if outcome.status == "failed":  # the process may be a new one
            self._models.clear()
        elif (model := model_of(job)) not in self._models:
            self._models.append(model)
        notable = outcome.status == "failed" or outcome.seconds >= NOTABLE_SECONDS
        fields = {"status": outcome.status, "seconds": round(outcome.seconds, 3)}
        level = logging.INFO if notable else logging.DEBUG
        log.log(level, "%s", outcome.message or "the attempt has ended", extra=fields)

    def _solve(self, attempt: _Attempt) -> Outcome:
        def cancelled() -> bool:
            return attempt.is_cancelled or self._shared.is_abandoning

        try:
            problem, case = self._problem(attempt.job.study)
            with self._fetcher.holding(case, cancelled):
                if cancelled():
                    return Outcome("cancelled", solves=0)
                outcome = self._process.run(
                    attempt.job, problem, cancelled, lambda: attempt.seconds
                )
            is_in_doubt = outcome.status == "failed" and not outcome.unfit
            if is_in_doubt and (fault := self_test(self._process, cancelled)):
                return Outcome("failed", message=fault, unfit="broken")
            return outcome
        except redis.RedisError:  # sending the job again brings back what Redis has lost
            return Outcome("cancelled", message="the broker was away", solves=0)
        except WorkerUnfit as error:
            return Outcome("failed", message=str(error), unfit="lacking")
        except (ParetoqError, OSError, MemoryError) as error:
            cause = f"it cannot start a solve: {str(error) or 'out of memory'}"
            return Outcome("failed", message=cause, unfit="broken")

    def _persist(self, action: Callable[[], None]) -> None:
        """Keep trying for as long as Redis is away or full, unless the worker is giving up."""
        while True:
            try:
                return action()
            except redis.RedisError as error:
                log.debug("cannot report the attempt yet: %s", describe(error))
                if self._shared.is_abandoning:
                    return None
                time.sleep(HEARTBEAT_SECONDS)

    def _beat(self) -> None:
        with suppress(redis.RedisError):
            if attempt := self._attempt:
                orders = self._queue.beat(attempt.job, self._worker.name)
                attempt.is_cancelled |= orders.is_cancelled
                if orders.seconds is not None:
                    attempt.seconds = orders.seconds or None
