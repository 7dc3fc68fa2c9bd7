"""The real executor behind a gate, so that a test decides what is running when a fault strikes.

A test and its workers talk through files in the folder that GATE names.
"""

import ctypes
import json
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

from paretoq.core.subproblem import Outcome
from paretoq.workers.cluster.self_test import STUDY
from paretoq.workers.executor import Executor

EXECUTOR = "tests.support.gated:GatedExecutor"

FREE_SUBPROBLEMS = 8
"""Each study gets this far while the gate is shut."""
PACE_SECONDS = 0.03
POISONED = 0.125
"""In a study that has a poison, a solve suffers it if the second objective comes out at this."""


class GatedExecutor:
    """With HOLDS set, a worker keeps one job of each study, and hands the others back.

    With BROKEN set, it fails all but its own test.
    """

    def __init__(self, cases):
        self.real = Executor(cases)
        self.gate = Path(os.environ["GATE"])
        self.delivered = []

    def run(self, problem, job, cancelled):
        if "BROKEN" in os.environ and job.study != STUDY:
            return Outcome("failed", message="a bit has flipped")
        if job.subproblem.id > FREE_SUBPROBLEMS and not self.wait(job, cancelled):
            return Outcome("cancelled", solves=0)
        time.sleep(PACE_SECONDS)
        outcome = self.real.run(problem, job, cancelled)
        outcome = replace(outcome, seconds=outcome.seconds + PACE_SECONDS)
        if (poison := self.gate / f"poison-{job.study}").exists() and is_poisoned(outcome):
            (self.gate / "suffering").write_text(f"{os.getpid()}\n")
            suffer(poison.read_text())
        if (self.gate / "twice").exists():
            self.deliver_again(job, outcome)
        return outcome

    def wait(self, job, cancelled):
        is_open, held = (self.gate / "open").exists, self.gate / f"held-{job.study}"
        if "HOLDS" in os.environ and not is_open():
            try:
                held.symlink_to(json.dumps([job.subproblem.id, job.token, os.getpid()]))
            except FileExistsError:
                time.sleep(0.3)
                return False
        with (self.gate / "starts").open("a") as starts:
            starts.write(f"{job.study} {job.subproblem.id}\n")
        while not is_open():
            if cancelled():
                if "HOLDS" in os.environ:
                    held.unlink()
                return False
            time.sleep(0.05)
        return True

    def deliver_again(self, job, outcome):
        """Once just before the slot does, and once more when it has long been stored."""
        from paretoq.workers.cluster.job_queue import JobQueue

        queue = JobQueue(os.environ["PARETOQ_BROKER"])
        self.delivered = [*self.delivered[-2:], (job, outcome)]
        for each in (self.delivered[0], self.delivered[-1]):
            queue.finish(*each)
        queue.close()


def is_poisoned(outcome):
    return outcome.f is not None and abs(outcome.f[1] - POISONED) < 1e-3


def suffer(poison):
    match poison:
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        case "hang":
            ctypes.PyDLL(None).sleep(600)  # in C, holding the GIL
        case "memory":
            hoard = []
            for _ in range(50):  # a gigabyte at most, should the cap fail
                hoard.append(b"x" * 20_000_000)
                time.sleep(0.01)
            time.sleep(5)
