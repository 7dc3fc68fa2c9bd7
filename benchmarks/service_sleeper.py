"""The solver of the service's benchmarks: it sleeps, and answers in closed form."""

import os
import random
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.oracles import Ellipsoid
from paretoq.core.subproblem import Job, Outcome, Solution


class Sleeper:
    """An executor for `service_rig.ball`. It notes when each of its sleeps began and is to end."""

    def __init__(self, _cases: object) -> None:
        self._sleeps = Path(os.environ["SLEEPS"])

    def run(self, problem: Any, job: Job, _cancelled: object) -> Outcome:
        if seconds := random.uniform(*problem.parameters["sleep"]):
            with self._sleeps.open("a") as sleeps:
                sleeps.write(f"{job.study} {time.time()} {time.time() + seconds}\n")
            time.sleep(seconds)
        outcome = Ellipsoid(np.ones(len(problem.objectives)))(job.subproblem)
        return replace(outcome, solution=Solution({"x": outcome.f}), seconds=seconds)
