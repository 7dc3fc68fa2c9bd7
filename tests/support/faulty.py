"""The real executor, on a worker that is slow or broken as its variables say."""

import os
import time
from dataclasses import replace

from paretoq.core.subproblem import Outcome
from paretoq.workers.cluster.self_test import STUDY
from paretoq.workers.executor import Executor

EXECUTOR = "tests.support.faulty:FaultyExecutor"


class FaultyExecutor(Executor):
    """While the file BROKEN exists, all fails but the worker's own test. PACE is in seconds."""

    def run(self, problem, job, cancelled):
        if os.path.exists(os.environ.get("BROKEN", "")) and job.study != STUDY:  # noqa: PTH110
            return Outcome("failed", message="a bit has flipped")
        time.sleep(pace := float(os.environ.get("PACE", 0)))
        outcome = super().run(problem, job, cancelled)
        return replace(outcome, seconds=outcome.seconds + pace)
