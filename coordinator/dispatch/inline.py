"""Solving in the calling process, one job at a time: for debugging a model and for tiny studies."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.executor import Executor
from paretoq.workers.process import OVERRUN_GRACE_SECONDS, overrun


class InlineDispatcher(Dispatcher):
    def __init__(self, cases: CaseStore) -> None:
        self._cases = cases

    def channel(self, study: str, problem: Problem, priority: int = 0) -> Channel:
        return _InlineChannel(Executor(self._cases), problem)

    def capacity(self) -> int:
        return 1


class _InlineChannel(Channel):
    lease_seconds = 0.0

    def __init__(self, executor: Executor, problem: Problem) -> None:
        self._executor, self._problem = executor, problem
        self._waiting: dict[str, Job] = {}
        self._threads = ThreadpoolController()
        self._is_over: Callable[[], bool] = lambda: False

    def stop_when(self, is_over: Callable[[], bool]) -> None:
        self._is_over = is_over

    def free_slots(self, in_flight: int) -> int:
        return max(1 - in_flight, 0)

    def send(self, jobs: Sequence[Job]) -> None:
        self._waiting |= {job.token: job for job in jobs}

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        jobs, self._waiting = self._waiting, {}
        with self._threads.limit(limits=1):
            return [
                (token, replace(self._solve(job), worker="inline")) for token, job in jobs.items()
            ]

    def alive(self, tokens: Collection[str]) -> set[str]:
        return set(tokens) & set(self._waiting)

    def cancel(self, tokens: Collection[str]) -> None:
        for token in tokens:
            self._waiting.pop(token, None)

    def _solve(self, job: Job) -> Outcome:
        """A stopped attempt lacks restarts or a second stage, so whatever it found is dropped."""
        deadline = time.monotonic() + (job.seconds or math.inf) + OVERRUN_GRACE_SECONDS
        stopped: Outcome | None = None

        def should_stop() -> bool:
            nonlocal stopped
            if self._is_over():
                stopped = Outcome("cancelled")
            elif time.monotonic() > deadline:
                stopped = overrun(job)
            return stopped is not None

        with self._problem.interruptible(should_stop):
            outcome = self._executor.run(self._problem, job, should_stop)
        if stopped is None:
            return outcome
        return replace(stopped, solves=outcome.solves, seconds=outcome.seconds)
