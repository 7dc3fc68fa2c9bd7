"""The second stage of a solve, which turns a weakly efficient optimum into an efficient one."""

import numpy as np

from paretoq.core.subproblem import (
    FLAT,
    RESOLUTION,
    Lexicographic,
    Matrix,
    PascolettiSerafini,
    Scalarization,
    Vector,
    WeightedSum,
)
from paretoq.workers.models.base import Model
from paretoq.workers.solvers.local.optimality import Optimum, sensitivity
from paretoq.workers.solvers.local.pinning import Pinning
from paretoq.workers.solvers.local.refinement import refined_point
from paretoq.workers.solvers.program import Iterate, Minimize, Program

NEGLECTED = 1e-6
"""An objective with less than this share of the weight is not being minimized."""

SLACK = RESOLUTION / 10
"""What a second stage may lose on the first."""

_INFLATED = 100  # a scale this many times an objective's variation


def is_needed(model: Model, asked: Scalarization, first: Program, optimum: Optimum) -> bool:
    """Whether an objective without weight may improve at no cost to the others."""
    rows, weights = None, optimum.normal
    match asked:  # in another order, its rows are the objectives
        case Lexicographic(own, then) if not _is_axes(own[None]):
            rows, weights = np.array([own, then]), np.array([1.0, 0.0])
        case PascolettiSerafini() if not _is_axes(first.rows):
            rows, weights = first.rows, optimum.iterate.multipliers["rows"]
    total = weights.sum()
    neglected = weights < NEGLECTED * total
    if not neglected.any():
        return False
    found = sensitivity(model, first, optimum, rows)
    return found is None or bool(found[neglected].max() * total >= FLAT)


def cost(asked: Scalarization, first: Program) -> Vector:
    """What it minimizes, as weights on y."""
    if isinstance(asked, Lexicographic):
        return asked.then
    if isinstance(asked, PascolettiSerafini) and not _is_axes(first.rows):
        return first.rows.sum(axis=0)
    return np.ones(len(first.cost))


def program(
    asked: Scalarization, first: Program, f: Vector, sizes: Vector | None = None
) -> Program:
    """Among the points that are as good for the first stage as its optimum f.

    `sizes` are the objectives' variations there.
    """
    frame, weights, y = first.frame, cost(asked, first), first.frame.to_y(f)
    if isinstance(asked, Lexicographic):
        rows = asked.first[None]
        if sizes is not None and _is_axes(rows):
            # A weakly efficient anchor may have inflated the scale, and with it the slack.
            own = asked.first @ (sizes / frame.scale)
            rows = rows / own if 0 < own < 1 / _INFLATED else rows
    elif isinstance(asked, PascolettiSerafini) and not _is_axes(first.rows):
        rows = first.rows
    else:
        return Program.of(WeightedSum(weights, y + SLACK), frame)
    return Program(frame, weights, rows, rows @ y + SLACK)


def solve(
    model: Model, second: Program, start: Iterate, before: Vector, minimize: Minimize, convex: bool
) -> tuple[Vector, Vector] | None:
    """A point that improves on the first stage's f, with its own. It need not be optimal."""
    own, to_y = model, second.frame.to_y
    if convex or not model.is_rescalable:
        end = minimize(model, second, start)
    else:
        end = (pinning := Pinning(model, second, minimize)).begin(start)
        if pinning.is_needed(end):
            own, end = pinning.finish(start, end) or (own, end)
    v = refined_point(own, second, end, minimize) if model.is_rescalable else end.v
    f = second.feasible_f(model, v)
    return None if f is None or second.value(to_y(f)) >= second.value(to_y(before)) else (v, f)


def _is_axes(rows: Matrix) -> bool:
    """Whether each row bounds one objective from above, as in the usual order."""
    return bool(np.all(rows >= 0) and np.all(np.count_nonzero(rows, axis=1) == 1))
