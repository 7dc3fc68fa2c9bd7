"""An executor that does what a job's tag says, to test how workers bear each kind of solve."""

import ctypes
import os
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import psutil

from paretoq.core.subproblem import Job, Outcome, Solution, Subproblem, WeightedSum
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.workers.solvers.base import Budget
from tests.support.servers import wait_for

EXECUTOR = "tests.support.scripted:ScriptedExecutor"

PROBLEM = AlgebraicProblem(
    variables=[{"name": "x"}],
    objectives=[{"name": "a", "minimize": "x^2"}, {"name": "b", "minimize": "(x - 1)^2"}],
)


def job(study, act="echo", *, seconds=None, configuration=None, start=None, **tag):
    subproblem = Subproblem(WeightedSum(np.ones(2)), configuration, {"act": act, **tag})
    return Job(uuid.uuid4().hex, study, subproblem, convex=True, seconds=seconds, start=start)


def collect(channel, jobs):
    """Wait for these jobs' outcomes. None may come twice, and no other may come."""
    outcomes = {}

    def all_arrived():
        for token, outcome in channel.receive(0.5):
            assert token not in outcomes
            outcomes[token] = outcome
        return len(outcomes) >= len(jobs)

    wait_for(all_arrived, "the outcomes")
    assert outcomes.keys() == {job.token for job in jobs}
    return [outcomes[job.token] for job in jobs]


def solve(channel, job):
    channel.send([job])
    return collect(channel, [job])[0]


def started(marks, count):
    """Wait until this many jobs have left a mark, and return the process ids of all that have."""
    wait_for(lambda: marks.exists() and marks.read_text().count("\n") >= count, "jobs to start")
    return [int(line) for line in marks.read_text().split()]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_helpers(marks, megabytes=0):
    """As a simulator might: one through a shell that is soon gone, one in a session of its own."""
    program = (
        f"import os, time; held = b'x' * {megabytes} * 2**20; "
        f"print(os.getpid(), file=open({marks!r}, 'a'), flush=True); time.sleep(600)"
    )
    subprocess.run(["sh", "-c", '"$@" &', "sh", sys.executable, "-Sc", program])
    subprocess.Popen([sys.executable, "-Sc", program], start_new_session=True)


class ScriptedExecutor:
    """`mark` names a file that gets a line with the process id each time the job starts."""

    def __init__(self, cases):
        self.cases = cases

    def run(self, problem, job, cancelled):
        tag = job.subproblem.tag
        if "mark" in tag:
            with Path(tag["mark"]).open("a") as marks:
                marks.write(f"{os.getpid()}\n")
        if "helpers" in tag:
            start_helpers(**tag["helpers"])
        details = {"objective": problem.objectives[0].name}
        match tag.get("act"):
            case "print":
                os.write(1, b"a library's banner\n")
            case "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            case "hang":
                ctypes.PyDLL(None).sleep(600)  # in C, holding the GIL
            case "wait":
                while not Path(tag["until"]).exists():
                    if cancelled():
                        return Outcome("cancelled")
                    time.sleep(0.01)
            case "budget":
                budget = Budget(job, cancelled)
                while not Path(tag["until"]).exists():
                    if budget.should_stop():
                        return Outcome("failed", message=f"stopped at {job.seconds}")
                    time.sleep(0.01)
            case "threads":
                details["threads"] = os.environ["OPENBLAS_NUM_THREADS"]
            case "case":
                details["has_case"] = self.cases.has(problem.case)
        x = job.start.x if job.start else {}
        solution = Solution(x, details=details)
        return Outcome("solved", f=np.zeros(2), solution=solution, seconds=tag.get("took", 0.0))
