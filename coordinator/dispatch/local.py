"""Solver processes on this machine, which need no server and end with their coordinator."""

import bisect
import logging
import os
import queue
import socket
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.dispatch.shares import Demand, Share, fair_share
from paretoq.core.build import build
from paretoq.core.subproblem import Configuration, Job, Outcome
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import Worker
from paretoq.workers.cluster.scripts import CREDIT_SECONDS
from paretoq.workers.process import EXECUTOR, SolverProcess, Start, encode_problem

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Attempt:
    job: Job
    channel: "LocalChannel"
    cancelled: bool = False
    turn: float = 0.0
    running: tuple[str, float] | None = None
    """In which process, and since when."""


@dataclass(eq=False)
class _Slot:
    """One solver process, driven by a thread that takes attempts from `inbox` until None."""

    inbox: queue.SimpleQueue[_Attempt | None] = field(default_factory=queue.SimpleQueue)
    process: SolverProcess | None = None
    study: str = ""
    configuration: Configuration | None = None

    def affinity(self, job: Job) -> tuple[bool, bool, bool]:
        """Greater the more of this job's model is built here. Next best is an unused process."""
        same_study = self.study == job.study
        same_model = same_study and self.configuration == job.subproblem.configuration
        return same_model, same_study, not self.study


class LocalDispatcher(Dispatcher):
    def __init__(
        self, workers: int, cases: CaseStore, executor: str = EXECUTOR, memory_mb: int | None = None
    ) -> None:
        self._new_process = lambda: SolverProcess(cases.root, executor, memory_mb)
        self._lock = threading.Lock()
        self._closed = False
        self.channels: set[LocalChannel] = set()
        self._waiting: list[_Attempt] = []  # by their turn
        self._served = 0.0
        self._slots = [_Slot() for _ in range(workers)]
        self._idle = list(self._slots)
        self._threads = [
            threading.Thread(target=self._drive, args=[slot], name="solver", daemon=True)
            for slot in self._slots
        ]
        for thread in self._threads:
            thread.start()

    def channel(self, study: str, problem: Problem, priority: int = 0) -> Channel:
        channel = LocalChannel(self, problem, priority)
        self.channels.add(channel)
        return channel

    def capacity(self) -> int:
        return len(self._slots)

    def workers(self) -> list[Worker]:
        name, slots = f"{socket.gethostname()}:{os.getpid()}", self.capacity()
        return [Worker(name=name, slots=slots, busy=slots - len(self._idle), version=build())]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._waiting.clear()
        for slot in self._slots:
            slot.inbox.put(None)
            if slot.process:
                slot.process.kill()
        for thread in self._threads:
            thread.join()

    def share(self, channel: "LocalChannel") -> Share:
        others = [other.demand.claim() for other in self.channels.copy() if other is not channel]
        return fair_share(self.capacity(), channel.demand.claim(), others)

    def submit(self, attempt: _Attempt) -> None:
        with self._lock:
            own = attempt.channel.next_turn
            attempt.turn = self._served if own is None else max(self._served - CREDIT_SECONDS, own)
            attempt.channel.next_turn = attempt.turn + attempt.channel.demand.charge()
            if not self._idle:
                bisect.insort(self._waiting, attempt, key=lambda each: each.turn)
                return
            self._served = max(self._served, attempt.turn)
            slot = max(self._idle, key=lambda slot: slot.affinity(attempt.job))
            self._idle.remove(slot)
        slot.inbox.put(attempt)

    def withdraw(self, attempt: _Attempt) -> bool:
        """Take back an attempt if no process has it yet."""
        with self._lock:
            waiting = attempt in self._waiting
            if waiting:
                self._waiting.remove(attempt)
        return waiting

    def _drive(self, slot: _Slot) -> None:
        try:
            slot.process = self._new_process()
        except OSError as error:
            log.warning("cannot start a solver process: %s", error)
        while attempt := slot.inbox.get():
            outcome = self._solve(slot, attempt)
            with self._lock:
                if self._closed:
                    break
                if self._waiting:
                    self._served = max(self._served, self._waiting[0].turn)
                    slot.inbox.put(self._waiting.pop(0))
                else:
                    self._idle.append(slot)
            attempt.channel.outcomes.put((attempt.job.token, outcome))
        if slot.process:
            slot.process.close()

    def _solve(self, slot: _Slot, attempt: _Attempt) -> Outcome:
        job, channel = attempt.job, attempt.channel
        slot.study, slot.configuration = job.study, job.subproblem.configuration
        try:
            slot.process = slot.process or self._new_process()
            attempt.running = slot.process.name, time.monotonic()
            return slot.process.run(
                job,
                channel.problem,
                lambda: attempt.cancelled or self._closed,
                lambda: channel.limit_of(job),
                channel.parcel,
            )
        except Exception as error:  # such as no memory for a new process; the slot must live on
            log.debug("cannot run attempt %s", job.token, exc_info=True)
            return Outcome("failed", message=f"cannot run a solver process: {error}", solves=0)


class LocalChannel(Channel):
    lease_seconds = 0.0  # `alive` is never wrong here

    def __init__(self, dispatcher: LocalDispatcher, problem: Problem, priority: int) -> None:
        self.problem, self.parcel = encode_problem(problem), problem.pack()
        self.demand = Demand(priority)
        self.next_turn: float | None = None
        self.outcomes: queue.SimpleQueue[tuple[str, Outcome]] = queue.SimpleQueue()
        self._dispatcher = dispatcher
        self._attempts: dict[str, _Attempt] = {}
        self.limit_of: Callable[[Job], float | None] = lambda job: job.seconds

    def rank(self, owner: str, priority: int) -> None:
        self.demand.owner, self.demand.priority = owner, priority

    def limit(self, seconds: float | None) -> None:
        self.limit_of = lambda _: seconds

    def free_slots(self, in_flight: int) -> int:
        self.demand.share, jobs = self._dispatcher.share(self)
        return self.demand.offer(jobs, in_flight)

    def send(self, jobs: Sequence[Job]) -> None:
        self.demand.sent(len(jobs))
        for job in jobs:
            self._attempts[job.token] = _Attempt(job, self)
            self._dispatcher.submit(self._attempts[job.token])

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        self.demand.settle()
        try:
            arrived = [self.outcomes.get(timeout=max(0.0, timeout))]
        except queue.Empty:
            return []
        while not self.outcomes.empty():
            arrived.append(self.outcomes.get())
        for token, outcome in arrived:
            self.demand.note(outcome)
            self._attempts.pop(token, None)
        return arrived

    def alive(self, tokens: Collection[str]) -> set[str]:
        return self._attempts.keys() & set(tokens)

    def started(self, tokens: Collection[str]) -> dict[str, Start]:
        found = {token: self._attempts[token].running for token in self.alive(tokens)}
        now = time.monotonic()
        return {token: Start(each[0], now - each[1]) for token, each in found.items() if each}

    def cancel(self, tokens: Collection[str]) -> None:
        for token in self.alive(tokens):
            attempt = self._attempts[token]
            attempt.cancelled = True
            if self._dispatcher.withdraw(attempt):
                self.outcomes.put((token, Outcome("cancelled", solves=0)))

    def close(self) -> None:
        self.cancel(list(self._attempts))
        self._dispatcher.channels.discard(self)
