"""Solving in the calling process, one job at a time: for debugging a model and for tiny studies."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from paretoq.cases.store import CaseStore
from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.study.problem import Problem
from paretoq.subproblem import Job, Outcome
from paretoq.workers.executor import Executor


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

    def free_slots(self, in_flight: int) -> int:
        return max(1 - in_flight, 0)

    def send(self, jobs: Sequence[Job]) -> None:
        self._waiting |= {job.token: job for job in jobs}

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        jobs, self._waiting = self._waiting, {}
        with self._threads.limit(limits=1):
            return [
                (token, replace(self._executor.run(self._problem, job), worker="inline"))
                for token, job in jobs.items()
            ]

    def alive(self, tokens: Collection[str]) -> set[str]:
        return set(tokens) & set(self._waiting)

    def cancel(self, tokens: Collection[str]) -> None:
        for token in tokens:
            self._waiting.pop(token, None)
