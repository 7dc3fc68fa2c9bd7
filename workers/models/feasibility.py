"""Whether a point is feasible, judged from the model alone."""

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.scaling import largest_terms

_SOLVABLE = 1e-2  # times FEASIBILITY: the share of its largest term that a solver may miss a row by
_ROUNDING = 1e-14
_FAR = 1e3  # nearer than this, rounding is no excuse
_NEAR = 1e9  # natural units


def feasible_f(model: Model, v: Vector) -> Vector | None:
    """The true f at v, if v is feasible."""
    v = tightened(model, v)
    f = np.array(model.objectives(v))
    return f if np.isfinite(f).all() and violation(model, v) <= FEASIBILITY else None


def violation(model: Model, v: Vector) -> float:
    """The largest miss of a constraint, relative to its bound, its floor or its terms at v."""
    missed, sizes = misses(model, v)
    if not np.isfinite(missed).all():
        return np.inf
    worst = (missed / sizes).max(initial=0.0)
    if worst > FEASIBILITY and (missed.max() <= FEASIBILITY or np.abs(v).max(initial=0) > _FAR):
        terms = largest_terms(model, v, np.abs(v))
        sizes = np.maximum(sizes, np.clip(_SOLVABLE * terms, None, 1.0))
        worst = (missed / np.maximum(sizes, _ROUNDING / FEASIBILITY * terms)).max()
    return float(worst)


def misses(model: Model, v: Vector) -> tuple[Vector, Vector]:
    """By how much each constraint is missed, and what that is measured against."""
    values = model.constraints(v)
    nearest = np.clip(values, model.constraint_lower, model.constraint_upper)
    missed = np.where(values == nearest, 0.0, np.abs(values - nearest))
    return missed, np.maximum(model.floors, np.abs(nearest))


def tightened(model: Model, v: Vector) -> Vector:
    """v within its bounds and with tight auxiliaries, where the model has its true values."""
    return model.lift(model.variables(v.clip(model.lower, model.upper)))


def is_near(model: Model, v: Vector) -> bool:
    """Far out, rounding hides a conflict between constraints."""
    return not len(model.constraint_lower) or bool(np.abs(v).max(initial=0.0) < _NEAR)


def constant_miss(model: Model, v: Vector, elsewhere: Vector) -> float:
    """The most that a constraint is missed by, among those that no continuous variable moves.

    Such a constraint is on the integers alone, and has no allowance but for rounding.
    """
    missed, sizes = misses(model, v)
    if model.units is not None:
        bounds = np.abs([model.constraint_lower, model.constraint_upper]).min(axis=0)
        sizes = np.maximum(np.nan_to_num(model.units.constraints, nan=1.0), bounds)
    is_constant = missed > np.minimum(_ROUNDING * sizes, 0.25)
    if is_constant.any():
        is_constant &= misses(model, elsewhere)[0] == missed
    if is_constant.any():
        is_constant &= largest_terms(model, v, (model.lower < model.upper) * 1.0) == 0
    return float((missed / sizes)[is_constant].max(initial=0.0))
