"""The units of SCIP's variables: their natural ones, unless y is far steeper than that."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.core.units import as_units
from paretoq.workers.solvers.program import Program
from paretoq.workers.solvers.scip.model import FormulaModel
from paretoq.workers.solvers.scip.translation import Space

_STEEP = 1e3  # a change of y over one unit
_SHRINK = 32.0
_FAR = 1e3  # units from 0, beyond which a variable is measured from where it is
_FINEST = 1e-13  # of a variable's value


def space_around(
    model: FormulaModel, program: Program, x: Vector, is_strict: bool = False
) -> Space:
    """x is the best point known, or the start. It has the integers, unless those are free.

    Strictly, the units also suit each constraint that is near its bound there.
    """
    layout = model.family.layout
    is_own = ~layout.is_integer | model.has_free_integers
    lower, upper, units = x.copy(), x.copy(), np.ones(len(x))
    own = slice(int(is_own.sum()))
    lower[is_own], upper[is_own] = model.lower[own], model.upper[own]
    lower = np.where(layout.is_integer & is_own, layout.lower, lower)
    upper = np.where(layout.is_integer & is_own, layout.upper, upper)
    if model.units is not None:
        units[is_own] = model.units.variables[own]
    units = np.where(upper - lower < units / _SHRINK, as_units(upper - lower), units)
    moving = np.flatnonzero(~layout.is_integer & (lower < upper))
    inward = np.where(upper - x >= x - lower, 1.0, -1.0)
    inward *= np.random.default_rng(0).uniform(0.5, 1, len(x))  # an even step may follow a valley
    used = (program.cost != 0) | program.rows.any(axis=0)

    values = model.constraints(model.lift(layout.named(x)))
    ends = np.array([model.constraint_lower, model.constraint_upper])
    sizes = np.where(np.abs(values - ends) < np.abs(ends), np.abs(ends), np.inf).min(axis=0)
    scale = np.append(program.frame.scale[used], sizes if is_strict else sizes + np.inf)

    def f_at(point: Vector) -> Vector:
        v = model.lift(layout.named(point.clip(lower, upper)))
        return np.append(model.objectives(v)[used], model.constraints(v))

    def is_steep(variables: np.ndarray | int) -> bool:
        moved = x.copy()
        moved[variables] += (inward * units)[variables]
        return bool((np.abs(f_at(moved) - f) > _STEEP * scale).any())

    f = f_at(x)
    for index in moving.tolist() if is_steep(moving) else ():
        while units[index] > max(_FINEST * abs(x[index]), 1e-100) and is_steep(index):
            units[index] /= _SHRINK
    units[layout.is_integer] = 1.0
    is_far = (np.abs(x) > _FAR * units) | (layout.is_integer & (np.abs(x) > 2 * (upper - lower)))
    return Space(lower, upper, np.where(is_far, x, 0.0), units)
