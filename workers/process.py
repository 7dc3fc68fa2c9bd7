"""A solver in a process of its own, which can crash, hang or be killed at no cost to its owner."""

import dataclasses
import math
import mmap
import socket
import time
from collections import OrderedDict
from collections.abc import Callable
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from paretoq.core import codec
from paretoq.core.processes import cause_of_death, start_module
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Problem

EXECUTOR = "paretoq.workers.executor:Executor"

TICK_SECONDS = 0.1
"""How often the owner is asked whether a running job is cancelled."""
CANCEL_GRACE_SECONDS = 2.0
"""How long a cancelled job has to stop by itself, which keeps the process and its models."""
OVERRUN_GRACE_SECONDS = 5.0
"""How long after `Job.seconds` the solver's own time limit has to take effect."""
REMEMBERED_STUDIES = 64
MEGABYTE = 2**20


def encode_problem(problem: Problem) -> str:
    return codec.dumps(problem.model_dump())


class SolverProcess:
    """Runs one job at a time, and replaces its process whenever that dies or must be killed.

    Linux ends the process when the thread that started it ends, so one thread must create and
    use this object. `memory_mb` caps the process's own resident memory, which is looked at each
    tick. A limit on its address space would count mapped cases, and make libraries hang or abort.
    """

    def __init__(
        self, cases_root: Path, executor: str = EXECUTOR, memory_mb: int | None = None
    ) -> None:
        self._memory_mb = memory_mb
        self._arguments = [str(cases_root), executor]
        self._start()

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        self._ready = False
        self._studies: OrderedDict[str, None] = OrderedDict()
        with theirs:
            self._process = start_module("paretoq.workers.child", theirs.fileno(), *self._arguments)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()

    def kill(self) -> None:
        """End the job in hand at once. Unlike the rest, any thread may call this."""
        self._process.kill()

    def run(
        self,
        job: Job,
        problem: Callable[[], str],
        cancelled: Callable[[], bool],
        parcel: bytes | None = None,
    ) -> Outcome:
        """Solve a job. `problem` gives `encode_problem`'s text; `cancelled` is asked each tick.

        `parcel` is a Python model that this very process has packed, never one from elsewhere.
        """
        if self._process.poll() is not None or self._outgrown():
            self.close()
            self._start()
        worker = f"{socket.gethostname()}:{self._process.pid}"
        began = time.monotonic()
        try:
            outcome = self._exchange(job, problem, cancelled, parcel)
        except (EOFError, ConnectionError):
            cause = cause_of_death(self._process.wait())
            outcome = Outcome("failed", message=f"the solver process {cause}")
        if self._process.poll() is not None:
            outcome = dataclasses.replace(outcome, seconds=time.monotonic() - began)
        return dataclasses.replace(outcome, worker=worker)

    def _exchange(
        self,
        job: Job,
        problem: Callable[[], str],
        cancelled: Callable[[], bool],
        parcel: bytes | None,
    ) -> Outcome:
        while not self._ready:
            if self._connection.poll(TICK_SECONDS):
                self._connection.recv_bytes()
                self._ready = True
            elif cancelled():
                return Outcome("cancelled", solves=0)
        request = self._request(job, problem)
        request["parcel"] = parcel is not None and "problem" in request
        self._connection.send_bytes(codec.dumps(request).encode())
        if parcel is not None and request["parcel"]:
            self._connection.send_bytes(parcel)

        limit = math.inf if job.seconds is None else job.seconds
        deadline = time.monotonic() + limit + OVERRUN_GRACE_SECONDS
        stopping = False
        while not self._connection.poll(TICK_SECONDS):
            if cancelled() and not stopping:
                stopping = True
                self._connection.send_bytes(b"")
                deadline = min(deadline, time.monotonic() + CANCEL_GRACE_SECONDS)
            if time.monotonic() > deadline and not self._connection.poll():
                self.close()
                if stopping:
                    return Outcome("cancelled")
                return Outcome("failed", message=f"the solve overran its limit of {limit:g} s")
            if self._outgrown():
                self.close()
                cause = f"the solve needed more than the worker's {self._memory_mb} MB of memory"
                return Outcome("failed", message=cause)
        return codec.loads(self._connection.recv_bytes())

    def _outgrown(self) -> bool:
        cap = self._memory_mb
        return cap is not None and _own_bytes(self._process.pid) > cap * MEGABYTE

    def _request(self, job: Job, problem: Callable[[], str]) -> dict[str, Any]:
        request: dict[str, Any] = {"job": job}
        if job.study not in self._studies:
            request["problem"] = problem()
            self._studies[job.study] = None
            if len(self._studies) > REMEMBERED_STUDIES:
                request["forget"], _ = self._studies.popitem(last=False)
        self._studies.move_to_end(job.study)
        return request


def _own_bytes(pid: int) -> int:
    """A process's resident memory, less the files that it has mapped. 0 if that is unknown."""
    try:
        _, resident, shared, *_ = map(int, Path(f"/proc/{pid}/statm").read_text().split())
    except (OSError, ValueError):
        return 0
    return (resident - shared) * mmap.PAGESIZE
