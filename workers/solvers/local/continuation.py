"""One solve to its end, however far from its start that lies.

A solver's tolerances are absolute, so it stops early or fails once the variables have outgrown
their units. The solve then goes on from there, in the units of that point.
"""

from dataclasses import dataclass, replace

import numpy as np

from paretoq.core.subproblem import Frame, Vector
from paretoq.core.units import as_units
from paretoq.workers.models.base import Model
from paretoq.workers.models.scaling import Scaled, row_units
from paretoq.workers.solvers.local.optimality import DISTINCT, Optimum, certify
from paretoq.workers.solvers.local.refinement import (
    OUTGROWN,
    minimize_strictly,
    refined_optimum,
    steepness,
)
from paretoq.workers.solvers.local.unbounded import falls_at_bound, falls_on_ray, falls_steadily
from paretoq.workers.solvers.program import Iterate, Minimize, Program, amplified, combine

_ROUNDS = 8
_GENTLE = 1e-5  # a slope in y, per radius
_LEAST_SLOPE = 1e-14
_STRAIGHT = 0.75  # the share of the tangent's fall that shows there is no minimum nearby
_REACH = 1e6  # how far one round may go, in its own units


@dataclass(frozen=True, eq=False)
class Ending:
    end: Iterate | None
    """None if the solve could not start."""
    optimum: Optimum | None = None
    keeps_falling: bool = False
    """The value falls without limit, provided that the problem is feasible at all."""
    visited: tuple[Vector, ...] = ()
    """The start and the solver's first answer, which may show that it is."""


def continue_solve(
    model: Model,
    program: Program,
    start: Vector,
    end: Iterate,
    convex: bool,
    minimize: Minimize,
    is_restart: bool,
) -> Ending:
    """From a solver's first answer on. If the model is not rescalable, that is only judged.

    A restart of a problem that has a feasible point is not continued while it is infeasible.
    """
    units, kept = np.ones(len(start)), None
    sizes: list[float] = []
    values: list[float] = []
    for number in range(_ROUNDS):
        # Accept the answer, if need be after refining it.
        optimum = certify(model, program, end, convex) if end.status == "optimal" else None
        v = end.v if optimum is None or optimum.beyond is None else optimum.beyond
        ratios = np.maximum(1, np.abs(v)) / np.maximum(1, units)
        has_moved = bool(np.any((ratios > OUTGROWN) | (ratios < 1 / OUTGROWN)))
        is_inexact = optimum is None or (optimum.beyond is None and optimum.error > 1)
        if model.is_rescalable and is_inexact and not has_moved:
            refined = refined_optimum(model, program, end, optimum, convex, minimize)
            if refined is not None and (kept is None or not _is_no_better(refined, kept)):
                return Ending(refined.iterate, refined)
        if optimum is not None and optimum.beyond is None:
            is_last = not model.is_rescalable or (number > 0 and not has_moved)
            if kept is not None and _is_no_better(optimum, kept):
                return Ending(end, kept)
            if not is_last and optimum.error > 1:
                kept = optimum
            elif is_last or not _is_too_gentle(model, optimum, program):
                return Ending(end, optimum)
        if optimum is not None and not convex:
            kept = optimum  # a local solve claims no more than this

        # Give up if there is no minimum, or no hope of one.
        if end.status == "stopped":
            break
        if falls_on_ray(model, program, start if v is end.v else end.v, v):
            return Ending(end, keeps_falling=True)
        if not convex and falls_at_bound(model, program, v):
            return Ending(end, keeps_falling=True)
        is_worth_more = has_moved or optimum or (number == 0 and end.status == "optimal")
        if not (model.is_rescalable and is_worth_more and np.isfinite(v).all()):
            break

        # Solve again from v, in its units.
        units = _units_at(model, program, v)
        rescaled = Scaled(model, units, row_units(model, v, units))
        if (f := program.feasible_f(rescaled, v / units)) is not None:
            sizes.append(float(np.abs(v).max()))
            values.append(program.value(program.frame.to_y(f)))
            if falls_steadily(sizes, values):
                return Ending(end, keeps_falling=True)
        elif optimum is None and (number > 0 or is_restart):
            break  # what it misses is no matter of units
        start, end = v, _minimize_rescaled(rescaled, program, v, minimize, bool(optimum))
    return Ending(end, kept)


def _is_no_better(later: Optimum, earlier: Optimum) -> bool:
    """Whether it is a higher local minimum, or the same one and less exact."""
    if later.value < earlier.value - DISTINCT:
        return False
    if later.error > max(1.0, earlier.error):
        return True
    return later.value > earlier.value + DISTINCT + earlier.violation_gain


def _units_at(model: Model, program: Program, v: Vector) -> Vector:
    """Each variable's size there. Below 1 only for one that the objectives are very steep in."""
    slopes = steepness(model, program, v)
    least = np.where((slopes > OUTGROWN) & (slopes < np.inf), 1 / np.maximum(slopes, 1), 1.0)
    return as_units(np.maximum(least if np.abs(v).max(initial=0) < OUTGROWN else 1, np.abs(v)))


def _is_too_gentle(model: Model, optimum: Optimum, program: Program) -> bool:
    """Whether the objective falls on, too gently for a solver to follow along a constraint."""
    v, weights = optimum.iterate.v, optimum.normal / program.frame.scale
    if not len(model.constraint_lower):
        return False
    gradient = combine(weights, model.gradients(v))
    moved = np.clip(v - np.sign(gradient) * np.maximum(1, np.abs(v)), model.lower, model.upper)
    if not 0 < np.abs(gradient * np.maximum(1, np.abs(v))).max(initial=0.0) < _GENTLE:
        return False
    fall = combine(weights, model.objectives(v) - model.objectives(moved))
    return bool(fall > _STRAIGHT * gradient @ (v - moved) > 0)


def _minimize_rescaled(
    model: Scaled, program: Program, v: Vector, minimize: Minimize, is_gentle: bool
) -> Iterate:
    """`minimize_strictly` within `_REACH`, and in a frame that suits the slopes out there."""
    slope = steepness(model, program, model.scaled(v)).max(initial=0.0)
    factor = float(as_units(np.array(max(slope, _LEAST_SLOPE if is_gentle else 1.0))))
    frame = Frame(program.frame.origin, program.frame.scale * factor)
    program = replace(program, frame=frame, limits=program.limits / factor)
    below, above = model.lower < -_REACH, model.upper > _REACH
    model.lower, model.upper = np.maximum(model.lower, -_REACH), np.minimum(model.upper, _REACH)
    end = minimize_strictly(model, program, v, minimize)
    if not end.multipliers:
        return end
    known = amplified(end.multipliers, factor) | {"rows": end.multipliers["rows"]}
    known["lower"][below] = known["upper"][above] = 0.0
    return replace(end, multipliers=known)
