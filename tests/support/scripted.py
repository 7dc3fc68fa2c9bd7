"""An executor that does what a job's tag says, to test how workers bear each kind of solve."""

import ctypes
import os
import signal
import time
import uuid
from pathlib import Path

import numpy as np

from paretoq.study.problem import AlgebraicProblem
from paretoq.subproblem import Job, Outcome, Solution, Subproblem, WeightedSum

EXECUTOR = "tests.support.scripted:ScriptedExecutor"

PROBLEM = AlgebraicProblem(
    variables=[{"name": "x"}],
    objectives=[{"name": "a", "minimize": "x^2"}, {"name": "b", "minimize": "(x - 1)^2"}],
)


def job(study, act="echo", *, seconds=None, configuration=None, start=None, **tag):
    subproblem = Subproblem(WeightedSum(np.ones(2)), configuration, {"act": act, **tag})
    return Job(uuid.uuid4().hex, study, subproblem, convex=True, seconds=seconds, start=start)


class ScriptedExecutor:
    """`mark` names a file that gets a line with the process id each time the job starts."""

    def __init__(self, cases):
        self.cases = cases

    def run(self, problem, job, cancelled):
        tag = job.subproblem.tag
        if "mark" in tag:
            with Path(tag["mark"]).open("a") as marks:
                marks.write(f"{os.getpid()}\n")
        details = {"objective": problem.objectives[0].name}
        match tag["act"]:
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
            case "threads":
                details["threads"] = os.environ["OPENBLAS_NUM_THREADS"]
            case "case":
                details["has_case"] = self.cases.has(problem.case)
        x = job.start.x if job.start else {}
        return Outcome("solved", f=np.zeros(2), solution=Solution(x, details=details))
