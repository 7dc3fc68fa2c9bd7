"""Whether a point is feasible, judged from the model alone."""

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.scaling import largest_terms

_SOLVABLE = 1e-2  # times FEASIBILITY: the share of its largest term that a solver may miss a row by
_ROUNDING = 1e-14
_FAR = 1e3  # nearer than this, rounding is no excuse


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
    """v with its auxiliaries tight, where the model's values are the true ones."""
    return model.lift(model.variables(v))
