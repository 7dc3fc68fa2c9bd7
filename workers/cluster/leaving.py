"""When a worker ends by itself: idle, without its broker, or before its Slurm job does."""

import logging
import math
import os
import signal
import time

import redis

from paretoq.workers.cluster.allocation import Allocation
from paretoq.workers.cluster.job_queue import JobQueue
from paretoq.workers.cluster.state import WorkerState

log = logging.getLogger(__name__)

ABANDON_SECONDS = 10.0
"""This long before its job ends, a worker hands back the solves that it still has."""
SOLVE_MARGIN = 1.25
"""It starts no solve unless this many times its longest one would still fit."""
LONGEST_DRAIN = 0.5
"""But it works for at least this share of its job's time."""
WHOLE_JOB = 0.8
"""A solve that has had this share of a job's time would fit no other such job."""
ASK_SECONDS = 600.0


class Leaving:
    """`look` is to be called often, from a thread of the worker's main process."""

    def __init__(
        self,
        queue: JobQueue,
        worker: WorkerState,
        idle_seconds: float | None,
        broker_seconds: float | None,
        allocation: Allocation | None,
    ) -> None:
        self._queue, self._worker, self._shared = queue, worker, worker.shared
        self._idle_seconds = idle_seconds or math.inf
        self._broker_seconds = broker_seconds or self._idle_seconds
        self._allocation = allocation
        self._heard = self._asked = time.monotonic()
        self._has_stopped = self._is_signalled = False
        self.is_out_of_time = False
        """Whether the job's time limit is why it leaves."""
        if allocation:
            self._shared.too_long = WHOLE_JOB * allocation.seconds
            allocation.when_signalled(lambda: setattr(self._shared, "is_stopping", True))

    def note_signal(self) -> None:
        """The main process has got one, and is stopping by itself."""
        self._is_signalled = self._shared.is_stopping = True

    def look(self) -> None:
        if self._shared.is_stopping and not self._has_stopped:
            self._stop("it was signalled")
            if self._allocation:
                self._shared.too_long = math.inf
                self._allocation.ask()
        if self._allocation:
            self._look_at_the_time(self._allocation)
        if self._worker.idle_seconds() >= self._idle_seconds:
            self._stop(f"it has had no work for {self._idle_seconds:g} s")
        if self._broker_seconds < math.inf:
            self._look_at_the_broker()

    def _look_at_the_time(self, allocation: Allocation) -> None:
        if time.monotonic() - self._asked > ASK_SECONDS:
            self._asked = time.monotonic()
            allocation.ask()
        left = allocation.ends - time.monotonic() - ABANDON_SECONDS
        needed = min(SOLVE_MARGIN * self._shared.longest_solve, LONGEST_DRAIN * allocation.seconds)
        if left <= needed and not self._has_stopped:
            self.is_out_of_time = True
            self._stop("its job is near its time limit")
        self._shared.is_abandoning |= left <= 0

    def _look_at_the_broker(self) -> None:
        try:
            self._queue.redis.ping()
            self._heard = time.monotonic()
        except redis.RedisError:
            if time.monotonic() - self._heard >= self._broker_seconds:
                self._stop(f"its broker has been away for {self._broker_seconds:g} s")
                self._shared.is_abandoning = True

    def _stop(self, cause: str) -> None:
        if not self._has_stopped:
            log.info("the worker takes no more jobs, since %s", cause)
            self._has_stopped = self._shared.is_stopping = True
            if not self._is_signalled:
                os.kill(os.getpid(), signal.SIGTERM)
