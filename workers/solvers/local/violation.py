"""Evidence for and against the feasibility of a program."""

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import misses, tightened, violation
from paretoq.workers.models.scaling import largest_terms
from paretoq.workers.solvers.program import Program

_ROUNDING = 1e-14
_NEAR = 1e9  # natural units


def feasible_f(model: Model, program: Program, v: Vector) -> Vector | None:
    """The true f at v, if v is feasible for the model and the program."""
    v = tightened(model, v)
    f = np.array(model.objectives(v))
    if not np.isfinite(f).all() or violation(model, v) > FEASIBILITY:
        return None
    return f if np.all(program.slack(program.frame.to_y(f)) >= -FEASIBILITY) else None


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
