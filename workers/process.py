"""A solver in a process of its own, which can crash, hang or be killed at no cost to its owner."""

import math
import os
import pkgutil
import socket
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from paretoq.core import codec
from paretoq.core.descendants import Descendants, Guard
from paretoq.core.processes import Child, ChildDied
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Problem
from paretoq.problems.kinds import AnyProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore

EXECUTOR = "paretoq.workers.executor:Executor"

TICK_SECONDS = 0.1
"""How often the owner is asked whether a running job is cancelled."""
CANCEL_GRACE_SECONDS = 2.0
"""How long a cancelled job has to stop by itself, which keeps the process and its models."""
OVERRUN_GRACE_SECONDS = 5.0
"""How long after `Job.seconds` the solver's own time limit has to take effect."""
REMEMBERED_STUDIES = 64
MEGABYTE = 2**20


class Start(NamedTuple):
    """Of an attempt that a worker has taken."""

    worker: str
    seconds_ago: float


def encode_problem(problem: Problem) -> str:
    return codec.dumps(problem.model_dump())


def overrun(job: Job) -> Outcome:
    return Outcome("failed", message=f"the solve overran its limit of {job.seconds:g} s")


class SolverProcess:
    """Runs one job at a time, and replaces its process whenever that dies or must be killed.

    Linux ends the process when the thread that started it ends, so one thread must create and
    use this object. What the process starts ends with it. `memory_mb` caps the resident memory of
    them all, which is looked at each tick. A limit on the address space would count mapped cases,
    and make libraries hang or abort.
    """

    def __init__(
        self, cases_root: Path, executor: str = EXECUTOR, memory_mb: int | None = None
    ) -> None:
        self._memory_mb = memory_mb
        self._arguments = [str(cases_root), executor]
        self._start()

    def _start(self) -> None:
        theirs, ours = os.pipe()
        self._limits = os.fdopen(ours, "wb", buffering=0)
        with os.fdopen(theirs):
            arguments = *self._arguments, str(theirs)
            self._child = Child(f"{__name__}:_start_solver", *arguments, inherit=[theirs])
        self._descendants = Descendants(self._child.process.pid)
        try:
            self._guard = Guard(self._child.process.pid)
        except OSError:
            self._child.close()
            raise
        self._studies: OrderedDict[str, None] = OrderedDict()

    @property
    def name(self) -> str:
        return f"{socket.gethostname()}:{self._child.process.pid}"

    def close(self) -> None:
        self._guard.close()
        self._child.close()
        self._limits.close()

    def kill(self) -> None:
        """End the job in hand at once. Unlike the rest, any thread may call this."""
        self._child.process.kill()

    def run(
        self,
        job: Job,
        problem: str,
        cancelled: Callable[[], bool],
        limit: Callable[[], float | None],
        parcel: bytes | None = None,
    ) -> Outcome:
        """Solve a job. `problem` is `encode_problem`'s text.

        `cancelled` is asked each tick, and so is `limit`, which gives `Job.seconds` as it now is.
        `parcel` is a Python model that this very process has packed, never one from elsewhere.
        """
        if not self._child.is_alive or self._outgrown():
            self.close()
            self._start()
        began, is_ready = time.monotonic(), False
        try:
            outcome = Outcome("cancelled", solves=0)
            if is_ready := self._wait_until_ready(cancelled):
                self._ask(job, problem, parcel)
                outcome = self._wait_for_outcome(job, cancelled, limit)
        except ChildDied as death:
            self.close()
            cause = f"the solver process {death}"
            outcome = Outcome("failed", message=cause, unfit="" if is_ready else "broken")
        if not self._child.is_alive:
            outcome = replace(outcome, seconds=time.monotonic() - began)
        return replace(outcome, worker=self.name)

    def _wait_until_ready(self, cancelled: Callable[[], bool]) -> bool:
        while not self._child.is_ready(TICK_SECONDS):
            if cancelled():
                return False
        return True

    def _ask(self, job: Job, problem: str, parcel: bytes | None) -> None:
        """A problem goes along only if the process does not remember it."""
        if job.study in self._studies:
            self._studies.move_to_end(job.study)
            self._child.ask(job)
        else:
            self._studies[job.study] = None
            if len(self._studies) > REMEMBERED_STUDIES:
                self._studies.popitem(last=False)
            self._child.ask(job, problem, parcel, list(self._studies))

    def _wait_for_outcome(
        self, job: Job, cancelled: Callable[[], bool], limit: Callable[[], float | None]
    ) -> Outcome:
        began, stopping = time.monotonic(), False
        deadline = began + (job.seconds or math.inf) + OVERRUN_GRACE_SECONDS
        while not self._child.has_answer(TICK_SECONDS):
            if not self._child.is_alive and not self._child.has_answer():  # a fork has its pipe
                raise ChildDied(self._child.process.wait())
            if (seconds := limit()) != job.seconds and not stopping:
                job = replace(job, seconds=seconds)
                with suppress(OSError):
                    self._limits.write(f"{job.token} {seconds or 0}\n".encode())
                ends = max(began + (seconds or math.inf), time.monotonic())
                deadline = ends + OVERRUN_GRACE_SECONDS
            if cancelled() and not stopping:
                stopping = True
                self._child.interrupt()
                deadline = min(deadline, time.monotonic() + CANCEL_GRACE_SECONDS)
            if time.monotonic() > deadline and not self._child.has_answer():
                self.close()
                return Outcome("cancelled") if stopping else overrun(job)
            if self._outgrown():
                self.close()
                cause = f"the solve needed more than the worker's {self._memory_mb} MB of memory"
                return Outcome("failed", message=cause)
        return self._child.answer()

    def _outgrown(self) -> bool:
        cap = self._memory_mb
        return cap is not None and self._descendants.exceed(cap * MEGABYTE)


def _start_solver(
    cancelled: Callable[[], bool], cases_root: str, executor_name: str, descriptor: str
) -> Callable[..., Outcome]:
    """The child's side."""
    executor = pkgutil.resolve_name(executor_name)(CaseStore(Path(cases_root)))
    adapter: TypeAdapter[Problem] = TypeAdapter(AnyProblem)
    problems: dict[str, Problem] = {}
    os.set_blocking(int(descriptor), False)
    limits = os.fdopen(int(descriptor), "rb", buffering=0)

    def is_cancelled(job: Job) -> bool:
        """Solvers ask this often, so it also gives the job the time limit that it now has."""
        for token, seconds in map(bytes.split, (limits.read() or b"").splitlines()):
            if token.decode() == job.token:
                vars(job)["seconds"] = float(seconds) or None
        return cancelled()

    def run(
        job: Job, problem: str = "", parcel: bytes | None = None, remembered: Collection[str] = ()
    ) -> Outcome:
        if problem:
            for study in problems.keys() - remembered:
                del problems[study]
            problems[job.study] = adapter.validate_python(codec.loads(problem))
        if parcel is not None:
            problems[job.study].unpack(parcel)
        return executor.run(problems[job.study], job, lambda: is_cancelled(job))

    return run
