"""The only evidence that a program has no minimum: feasible points whose values keep falling.

They must fall as fast as a logarithm at least, and out to sizes far beyond all that the problem
holds. A value that is merely very low shows nothing, since the frame may be a poor guess.
"""

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened, violation
from paretoq.workers.solvers.program import Program

_HORIZON = 1e30  # natural units
_RAY = (1.0, 2.0, 1e2, 1e10, 1e20, 1e40, 1e60)  # in lengths of the way that a solve has come
_SIDEWAYS = 1e-6  # variables that moved less than this share of the others are on no ray
_STEADY = 0.9  # of the fall per decade that must remain
_OVERFLOW = 1e100
_AT_BOUND = 1e-6


def falls_steadily(sizes: list[float], values: list[float]) -> bool:
    """Of feasible points that lie ever further out."""
    if len(sizes) < 3 or sizes[-1] < _HORIZON:
        return False
    earlier, last = -np.diff(values[-3:]) / np.diff(np.log(sizes[-3:]))
    return bool(0 < _STEADY * earlier <= last and values[-1] < min(values[:-1]) - 1)


def falls_on_ray(model: Model, program: Program, start: Vector, end: Vector) -> bool:
    """Whether the way that a solve has taken leads on without end."""
    way = end - start
    way[np.isfinite(np.where(way > 0, model.upper, model.lower))] = 0.0
    length = np.abs(way).max(initial=0.0)
    if not 0 < length < np.inf:
        return False
    way[np.abs(way) < _SIDEWAYS * length] = 0.0
    sizes: list[float] = []
    values: list[float] = []
    for distance in _RAY:
        v = tightened(model, end + distance * way)
        if len(model.constraint_lower) and violation(model, v) > FEASIBILITY:
            return False
        value = _value(model, program, v)
        if values and values[-1] < -_OVERFLOW and not value > values[-1]:
            continue  # an exponential, which can be followed no further
        if not value < (values[-1] if values else np.inf):
            return False
        sizes.append(distance * length)
        values.append(value)
    return values[-1] < -_OVERFLOW or falls_steadily(sizes, values)


def falls_at_bound(model: Model, program: Program, end: Vector) -> bool:
    """Whether the value is −∞ at the bounds that a solve has neared, as log x is at 0."""
    v = np.where(end - model.lower < _AT_BOUND, model.lower, end)
    v = tightened(model, np.where(model.upper - v < _AT_BOUND, model.upper, v))
    if not np.isneginf(model.objectives(v)).any() or violation(model, v) > FEASIBILITY:
        return False
    return _value(model, program, v) < -_OVERFLOW


def _value(model: Model, program: Program, v: Vector) -> float:
    """NaN where it is undefined or a row is missed. An objective without weight may overflow."""
    y = np.clip(program.frame.to_y(model.objectives(v)), -1e300, 1e300)
    return program.value(y) if np.all(program.slack(y)[program.hard] >= -FEASIBILITY) else np.nan
