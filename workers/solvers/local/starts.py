"""Start points: warm ones, random ones, and moving one at which a function is undefined."""

import numpy as np

from paretoq.core.subproblem import Solution, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened
from paretoq.workers.models.scaling import scaled_multipliers
from paretoq.workers.solvers.local.second_stage import NEGLECTED
from paretoq.workers.solvers.program import Iterate, Program, amplified

_MOVES = np.geomspace(1e-2, 1e2, 200)  # in radii
_WIDE = 1e4  # bounds further apart than this many radii are there only to be safe


def warm_start(
    model: Model, program: Program, start: Solution, random: np.random.Generator
) -> Iterate:
    """A stored point, and its multipliers rescaled to this program."""
    v = defined_start(model, np.clip(model.lift(start.x), model.lower, model.upper), random)
    known = start.multipliers
    sizes = {
        "lower": len(v),
        "normal": len(program.cost),
        "constraints": len(model.constraint_lower),
    }
    if any(len(known.get(name, ())) != size for name, size in sizes.items()):
        return Iterate(v)
    normal = known["normal"] * program.frame.scale
    rows = program.row_multipliers(normal)
    if program.steps is not None:
        unit = rows @ program.steps
    else:
        own = normal @ program.cost / (program.cost @ program.cost)
        unit = own if len(rows) else np.abs(normal).sum() / np.abs(program.cost).sum()
    if not unit > NEGLECTED * np.abs(normal).sum():
        return Iterate(v)
    return Iterate(v, amplified(scaled_multipliers(model, known) | {"rows": rows}, 1 / unit))


def random_start(model: Model, random: np.random.Generator) -> Vector:
    """Uniform within the bounds; around the model's start where those are absent.

    Where they are very wide, it is one or the other at random.
    """
    radius = np.maximum(1, np.abs(model.start))
    boxed = model.upper - model.lower <= _WIDE * radius
    finite = np.isfinite(model.upper - model.lower)
    if (finite & ~boxed).any() and random.random() < 0.5:  # wide bounds may be meant after all
        boxed = finite
    lower = np.where(boxed, model.lower, np.maximum(model.lower, model.start - 3 * radius))
    upper = np.where(boxed, model.upper, np.minimum(model.upper, model.start + 3 * radius))
    return defined_start(model, tightened(model, random.uniform(lower, upper)), random)


def defined_start(model: Model, v: Vector, random: np.random.Generator) -> Vector:
    """v, or a point ever further from it at which all functions and derivatives are finite."""
    moved = v
    for distance in _MOVES:
        if _is_defined(model, moved):
            return moved
        shift = random.normal(size=len(v))
        if random.random() < 0.5:
            shift = np.abs(shift)  # logarithms and roots of many variables want them all positive
        moved = tightened(model, v + distance * np.maximum(1, np.abs(v)) * shift)
    return v


def _is_defined(model: Model, v: Vector) -> bool:
    functions = (model.objectives, model.constraints, model.gradients, model.jacobian)
    return all(np.isfinite(function(v)).all() for function in functions)
