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
from paretoq.workers.solvers.local.optimality import Optimum, give
from paretoq.workers.solvers.program import Iterate, Program

NEGLECTED = 1e-6
"""An objective with less than this share of the weight is not being minimized."""

SLACK = RESOLUTION / 10
"""What a second stage may lose on the first."""

_INFLATED = 100  # a scale this many times an objective's variation
_PRESSURE = 1e4  # about the greatest multiplier that `SLACK` leaves a second stage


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
    slopes = give(model, first, optimum, rows)
    return slopes is None or bool(slopes[neglected].max() * total >= FLAT)


def cost(asked: Scalarization, first: Program) -> Vector:
    """What it minimizes, as weights on y."""
    if isinstance(asked, Lexicographic):
        return asked.then
    if isinstance(asked, PascolettiSerafini) and not _is_axes(first.rows):
        return first.rows.sum(axis=0)
    return np.ones(len(first.cost))


def program(asked: Scalarization, first: Program, y: Vector, variation: Vector | None) -> Program:
    """Among the points that are as good for the first stage as its optimum y."""
    frame, weights = first.frame, cost(asked, first)
    if isinstance(asked, Lexicographic):
        rows = asked.first[None]
        if variation is not None and _is_axes(rows):
            # A weakly efficient anchor may have inflated the scale, and with it the slack.
            own = asked.first @ (variation / frame.scale)
            rows = rows / own if 0 < own < 1 / _INFLATED else rows
    elif isinstance(asked, PascolettiSerafini) and not _is_axes(first.rows):
        rows = first.rows
    else:
        return Program.of(WeightedSum(weights, y + SLACK), frame)
    return Program(frame, weights, rows, rows @ y + SLACK)


def pressed(second: Program, first: Optimum) -> Iterate:
    """The first stage's optimum as a start for the second, whose rows have huge multipliers.

    An interior method lowers a multiplier in a few steps, but takes very many to raise one.
    """
    known, factor = first.iterate.multipliers, _PRESSURE / np.abs(first.normal).sum()
    rows = np.maximum(np.linalg.lstsq(second.rows.T, first.normal)[0], 0.0)
    scaled = {name: factor * known[name] for name in ("lower", "upper", "constraints")}
    return Iterate(first.iterate.v, known | scaled | {"rows": factor * rows})


def _is_axes(rows: Matrix) -> bool:
    """Whether each row bounds one objective from above, as in the usual order."""
    return bool(np.all(rows >= 0) and np.all(np.count_nonzero(rows, axis=1) == 1))
