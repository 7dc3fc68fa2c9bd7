"""What a point, multipliers or a ray prove about a linear model, whatever its units.

Each sum is judged against the size of its own terms. See Neumaier and Shcherbina, "Safe bounds in
linear and mixed-integer linear programming".
"""

from typing import NamedTuple

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.models.linear.model import LinearModel

CANCELLED = 1e-11
"""A sum that is this small beside its terms is 0 but for rounding."""

ROUGHLY_CANCELLED = 1e-8
"""The same, for duals that an ill-conditioned basis does not give any better."""

_NOISE = 1e-14  # beside the largest of all values, in natural units
_EPSILON = np.finfo(float).eps


def _reduced_costs(
    model: LinearModel, normal: Vector, multipliers: Vector, cancelled: float
) -> Vector:
    """The slopes of normal·f + multipliers·constraints. Those that cancel are exactly 0."""
    assert model.units is not None
    sizes, units = np.abs(multipliers), model.units.constraints
    costs, matrix, cost_magnitudes, magnitudes = model.transposed
    slopes = costs @ normal + matrix @ multipliers
    noise = _NOISE * (sizes * units).max(initial=0.0) * (sizes > 0) / units
    terms = cost_magnitudes @ np.abs(cancelled * normal) + magnitudes @ (cancelled * sizes + noise)
    return np.where(np.abs(slopes) > terms, slopes, 0.0)


def usable(model: LinearModel, multipliers: Vector) -> Vector:
    """Without those whose sign belongs to a side that the row does not have."""
    sides = np.where(multipliers > 0, model.constraint_upper, model.constraint_lower)
    return np.where(np.isfinite(sides), multipliers, 0.0)


class Gap(NamedTuple):
    """Every feasible f has normal·f ≥ normal·f(v) − size."""

    size: float
    rounding: float
    """The part of the size that allows for rounding."""
    slopes: Vector


def duality_gap(
    model: LinearModel,
    v: Vector,
    normal: Vector,
    multipliers: Vector,
    cancelled: float = CANCELLED,
    is_fixed: bool = False,
) -> Gap:
    """v need not be feasible itself. `is_fixed`: only among the points that have its integers."""
    form, slopes = model.form, _reduced_costs(model, normal, multipliers, cancelled)
    if is_fixed:
        slopes[form.is_integer] = 0.0
    moving, binding = slopes != 0, multipliers != 0
    room = (v - np.where(slopes > 0, form.lower, form.upper))[moving]
    slack = np.where(multipliers > 0, form.row_upper, form.row_lower) - model.constraints(v)
    terms = np.abs(multipliers) @ (model.magnitudes @ np.abs(v) + np.abs(form.offsets))
    terms += np.abs(normal) @ (model.cost_magnitudes @ np.abs(v) + np.abs(form.constants))
    size, rounding = slopes[moving] @ room + multipliers[binding] @ slack[binding], _EPSILON * terms
    return Gap(float(size + rounding), float(rounding), slopes)


def misses(model: LinearModel, v: Vector) -> Vector:
    """By how much each row that has variables is missed, where that is more than rounding."""
    assert model.units is not None
    form, values, is_integer = model.form, model.constraints(v), model.form.is_integer
    missed = np.abs(values - np.clip(values, form.row_lower, form.row_upper))
    units = np.where(is_integer, 0.0, model.units.variables)
    largest = np.abs(v / model.units.variables)[~is_integer].max(initial=0.0)
    terms = np.abs(v) * np.where(is_integer, 16 * _EPSILON, CANCELLED) + _NOISE * largest * units
    allowed = model.magnitudes @ terms + 16 * _EPSILON * np.abs(form.offsets)
    return np.where((missed > allowed) & (np.diff(form.matrix.indptr) > 0), missed, 0.0)


def is_endless(model: LinearModel, ray: Vector) -> bool:
    """Whether a feasible point stays so however far it moves this way."""
    form = model.form
    if np.isfinite(np.where(ray > 0, form.upper, form.lower)[ray != 0]).any():
        return False
    rates = form.matrix @ ray
    moves = np.abs(rates) > CANCELLED * (model.magnitudes @ np.abs(ray))
    return not np.isfinite(np.where(rates > 0, form.row_upper, form.row_lower)[moves]).any()
