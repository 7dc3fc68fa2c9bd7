"""The Slurm job that a worker runs in: its cores, its memory, and when it will end."""

import logging
import math
import os
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from paretoq.core.errors import Fault, InputError
from paretoq.core.processes import usable_cores

log = logging.getLogger(__name__)

COMMAND_SECONDS = 30.0
SENTINEL_SECONDS = 2.0
MAIN_MB, SLOT_MB = 200, 64
"""What the worker needs besides its solvers."""
LEAST_CAP_MB = 400
"""With less for each solver, they are left to share the job's memory."""

_SENTINEL = "trap 'echo signalled; exit' TERM; read -r line"
"""It starts no process, since one that a signal missed would keep the job from ending."""


class Allocation:
    def __init__(self) -> None:
        if not (job := os.environ.get("SLURM_JOB_ID")):
            raise InputError(Fault("this is not within a Slurm job", "--slurm"))
        self.job = job
        self.cores = _number("SLURM_CPUS_PER_TASK") or _number("SLURM_CPUS_ON_NODE")
        self.cores = self.cores or usable_cores()
        self.ends = math.inf
        """By `time.monotonic`."""
        if ends := _number("SLURM_JOB_END_TIME"):
            self.ends = time.monotonic() + ends - time.time()
        self._sentinel: subprocess.Popen[bytes] | None = None
        self.ask()
        self.seconds = self.ends - time.monotonic()
        """All the time that the worker was given."""

    def memory_mb(self, slots: int) -> int | None:
        """For each slot's solver."""
        total = _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * self.cores
        share = (total - MAIN_MB) // slots - SLOT_MB
        return share if share >= LEAST_CAP_MB else None

    def ask(self) -> None:
        """Find the end anew. Preemption brings it forward, and an administrator may put it off."""
        with suppress(OSError, subprocess.SubprocessError, ValueError):
            listing = _run("squeue", "--noheader", "--format=%A %T %L", f"--jobs={self.job}")
            for job, state, left in map(str.split, listing.splitlines()):
                if job == self.job:
                    self.ends = time.monotonic() + (_seconds(left) if state == "RUNNING" else 0)

    def when_signalled(self, react: Callable[[], None]) -> None:
        """Slurm announces a preemption's grace time only to a job's steps, so one listens."""
        if "SLURM_STEP_ID" in os.environ:
            return
        step = ["--overlap", "--nodes=1", "--ntasks=1", "--mpi=none", "--export=ALL", "--quiet"]
        with suppress(OSError):
            self._sentinel = sentinel = subprocess.Popen(
                ["srun", *step, "/bin/sh", "-c", _SENTINEL],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )

            def listen() -> None:
                assert sentinel.stdout is not None
                if sentinel.stdout.readline() == b"signalled\n":
                    react()

            threading.Thread(target=listen, name="sentinel", daemon=True).start()

    def requeue(self) -> None:
        """Slurm does not do this by itself for a job that ends at its time limit."""
        try:
            if "Requeue=1" in _run("scontrol", "show", "job", self.job).split():
                log.info("the job goes back into Slurm's queue")
                _run("scontrol", "requeue", self.job)
        except (OSError, subprocess.SubprocessError) as error:
            log.warning("cannot requeue the job: %s", getattr(error, "stderr", None) or error)

    def close(self) -> None:
        if self._sentinel is not None:
            assert self._sentinel.stdin is not None
            self._sentinel.stdin.close()
            try:
                self._sentinel.wait(SENTINEL_SECONDS)
            except subprocess.TimeoutExpired:
                self._sentinel.terminate()


def _run(*command: str) -> str:
    options = {key: each for key, each in os.environ.items() if not key.startswith("SQUEUE_")}
    return subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=COMMAND_SECONDS, env=options
    ).stdout


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0


def _seconds(text: str) -> float:
    """Of [DAYS-][HOURS:]MINUTES:SECONDS. squeue says INVALID of a limit that has passed."""
    if text in ("UNLIMITED", "NOT_SET", "INVALID"):
        return 0.0 if text == "INVALID" else math.inf
    days, _, clock = text.rpartition("-")
    parts = reversed(clock.split(":"))
    return 86400 * int(days or 0) + sum(int(part) * 60**i for i, part in enumerate(parts))
