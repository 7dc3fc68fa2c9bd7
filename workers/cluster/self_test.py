"""A solve that cannot fail, unless the worker is broken."""

import uuid
from collections.abc import Callable

import numpy as np

from paretoq.core import codec
from paretoq.core.subproblem import Frame, Job, Subproblem, WeightedSum
from paretoq.workers.process import SolverProcess

STUDY = "self-test"
SECONDS = 120.0

_PROBLEM = {
    "kind": "algebraic",
    "variables": [{"name": "x", "lower": 0, "upper": 1}],
    "objectives": [{"name": "a", "minimize": "x^2"}, {"name": "b", "minimize": "(x - 1)^2"}],
}


def self_test(process: SolverProcess, cancelled: Callable[[], bool]) -> str | None:
    """What is wrong with the worker, if anything is."""
    subproblem = Subproblem(WeightedSum(np.ones(2)), frame=Frame(np.zeros(2), np.ones(2)))
    token = uuid.uuid4().hex
    job = Job(token, STUDY, subproblem, True, max_solves=3, seconds=SECONDS, backend="ipopt")
    outcome = process.run(job, codec.dumps(_PROBLEM), cancelled, lambda: SECONDS)
    return f"it fails a test solve: {outcome.message}" if outcome.status == "failed" else None
