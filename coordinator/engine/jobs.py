"""Turning a subproblem into the job for one attempt at it."""

import uuid
from collections.abc import Callable

import numpy as np

from paretoq.core.subproblem import Job, Mixture, Recheck, Solution, Subproblem
from paretoq.study.schema import Plan

_FALLBACK_SOLVES = 4  # a cold retry, a feasibility solve, a solve from its point, a second stage
_LOCAL_RESTARTS = 2


def default_restarts(plan: Plan) -> int:
    if plan.study.method.restarts is not None:
        return plan.study.method.restarts
    return 0 if plan.is_global else _LOCAL_RESTARTS


def full_allowance(subproblem: Subproblem) -> int:
    """The most solves that one attempt can use."""
    if isinstance(subproblem.scalarization, Mixture | Recheck):
        return 0
    return 1 + 2 * (subproblem.restarts or 0) + _FALLBACK_SOLVES


def make_job(
    study: str,
    plan: Plan,
    subproblem: Subproblem,
    solution: Callable[[int], Solution],
    attempt: int = 1,
    solves_left: int | None = None,
) -> Job:
    """`solution` looks up a solved subproblem by its id."""
    start = None
    max_solves = full_allowance(subproblem)
    if isinstance(mixture := subproblem.scalarization, Mixture):
        start = _mix([solution(parent) for parent in mixture.parents], mixture.weights)
    elif subproblem.neighbour is not None:
        start = _start(solution(subproblem.neighbour))
    return Job(
        token=uuid.uuid4().hex,
        study=study,
        subproblem=subproblem,
        convex=plan.convex,
        start=start,
        options=plan.study.solver,
        seed=plan.study.seed,
        attempt=attempt,
        max_solves=max_solves if solves_left is None else min(max_solves, solves_left),
        seconds=plan.study.limits.solve_seconds,
        restart_from=tuple(_start(solution(key)) for key in subproblem.restart_from),
        backend=subproblem.backend or plan.backend,
    )


def _start(solution: Solution) -> Solution:
    return Solution(solution.x, solution.multipliers)


def _mix(parents: list[Solution], weights: np.ndarray) -> Solution:
    return Solution(
        {
            name: np.tensordot(weights, [parent.x[name] for parent in parents], axes=1)
            for name in parents[0].x
        }
    )
