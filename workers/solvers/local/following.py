"""One solve to its end, however far from its start that lies.

Ipopt's tolerances are absolute, so it stops early or fails once the variables have outgrown their
units. The solve then goes on from there, in the units of that point. If they are too coarse
instead, its answer is inexact, and is refined in finer units around that point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Frame, Vector
from paretoq.core.units import as_units
from paretoq.workers.models.base import Model
from paretoq.workers.models.scaling import Centred, Scaled, row_units, unscaled_multipliers
from paretoq.workers.solvers.ipopt import combine
from paretoq.workers.solvers.local.descent import Lagrangian
from paretoq.workers.solvers.local.optimality import Optimum, certify
from paretoq.workers.solvers.local.unbounded import falls_at_bound, falls_on_ray, keeps_falling
from paretoq.workers.solvers.local.violation import feasible_f, misses
from paretoq.workers.solvers.program import Iterate, Program

Minimize = Callable[[Model, Program, Iterate], Iterate]

_ROUNDS = 8
_REFINEMENTS = 3
_OUTGROWN = 1e3  # times its unit
_SLIGHT = 1e-5  # a slope in y, per radius
_DISTINCT = 1e-3  # values further apart belong to different local minima
_STRICT = 1e-5  # as a floor, it keeps Ipopt from giving the constraints room
_WIDE_GAP = 100 * RESOLUTION
_BOUGHT = 10 * RESOLUTION
_FAINTEST = 1e-14
_STRAIGHT = 0.75  # the share of the tangent's fall that shows there is no minimum nearby
_REACH = 1e6  # how far one round may go, in its own units


@dataclass(frozen=True, eq=False)
class Ending:
    end: Iterate
    optimum: Optimum | None = None
    is_endless: bool = False
    """The value falls without limit, provided that the problem is feasible at all."""


def follow(
    model: Model,
    program: Program,
    start: Vector,
    end: Iterate,
    convex: bool,
    minimize: Minimize | None,
    is_restart: bool = False,
) -> Ending:
    """From a solver's first answer on. Without `minimize`, that answer is only judged.

    A restart of a problem that has a feasible point is not followed while it is infeasible.
    """
    units, kept = np.ones(len(start)), None
    sizes: list[float] = []
    values: list[float] = []
    for number in range(_ROUNDS):
        optimum = certify(model, program, end, convex) if end.status == "optimal" else None
        v = end.v if optimum is None or optimum.beyond is None else optimum.beyond
        ratios = np.maximum(1, np.abs(v)) / np.maximum(1, units)
        has_moved = bool(np.any((ratios > _OUTGROWN) | (ratios < 1 / _OUTGROWN)))
        is_short = optimum is None or (optimum.beyond is None and _error(optimum) > 1)
        if minimize is not None and is_short and not has_moved:
            refined = _refined(model, program, end, optimum, convex, minimize)
            if refined is not None and (kept is None or not _is_no_better(refined, kept)):
                return Ending(refined.iterate, refined)
        if optimum is not None and optimum.beyond is None:
            is_last = minimize is None or (number > 0 and not has_moved)
            if kept is not None and _is_no_better(optimum, kept):
                return Ending(end, kept)
            if not is_last and _error(optimum) > 1:
                kept = optimum
            elif is_last or not _is_too_slight(model, optimum, program):
                return Ending(end, optimum)
        if optimum is not None and not convex:
            kept = optimum  # a local solve claims no more than this
        if end.status == "stopped":
            break
        if falls_on_ray(model, program, start if v is end.v else end.v, v):
            return Ending(end, is_endless=True)
        if not convex and falls_at_bound(model, program, v):
            return Ending(end, is_endless=True)
        is_worth_more = has_moved or optimum or (number == 0 and end.status == "optimal")
        if minimize is None or not is_worth_more or not np.isfinite(v).all():
            break

        units = _units_at(model, program, v)
        rescaled = Scaled(model, units, row_units(model, v, units))
        if (f := feasible_f(rescaled, program, v / units)) is not None:
            sizes.append(float(np.abs(v).max()))
            values.append(program.value(program.frame.to_y(f)))
            if keeps_falling(sizes, values):
                return Ending(end, is_endless=True)
        elif optimum is None and (number > 0 or is_restart):
            break  # what it misses is no matter of units
        start, end = v, _minimize_rescaled(rescaled, program, v / units, minimize, bool(optimum))
        end = replace(end, v=end.v * units)
    return Ending(end, kept)


def refined_point(model: Model, program: Program, end: Iterate, minimize: Minimize) -> Iterate:
    """For a solve whose point is all that is used: it must gain nothing by missing constraints."""
    if not (end.multipliers and np.isfinite(end.v).all()):
        return end
    is_steep = _slopes(model, program, end.v).max(initial=0.0) > _OUTGROWN
    for _ in range(_REFINEMENTS):
        bought = np.abs(end.multipliers["constraints"]) @ misses(model, end.v)[0]
        if end.status == "stopped" or not (is_steep or bought > _BOUGHT):
            break
        units = _finer_units(model, program, end)
        units = np.maximum(1, np.abs(end.v)) if units is None else units
        finer = _minimize_around(model, program, end.v, units, minimize)
        if not finer.multipliers or feasible_f(model, program, finer.v) is None:
            break
        is_steep, end = bool(np.any(np.abs(finer.v - end.v) > _OUTGROWN * units)), finer
    return end


def _minimize_around(
    model: Model, program: Program, v: Vector, units: Vector, minimize: Minimize
) -> Iterate:
    """Strictly, with v as the origin and in these units."""
    centred = Centred(model, v)
    rescaled = Scaled(centred, units, row_units(model, v, units), _STRICT)
    end = minimize(rescaled, program, Iterate(centred.start))
    multipliers = unscaled_multipliers(rescaled, end.multipliers)
    return replace(end, v=centred.restored(end.v * units), multipliers=multipliers)


def _finer_units(model: Model, program: Program, end: Iterate) -> Vector | None:
    """If the model's own are far too coarse there for the objectives, or for a constraint."""
    if not (end.multipliers and np.isfinite(end.v).all()):
        return None
    slopes = np.fmax(_slopes(model, program, end.v), Lagrangian(model, program, end).magnitudes)
    missed, sizes = misses(model, end.v)
    if end.status == "optimal" and (is_missed := missed > FEASIBILITY * sizes).any():
        rows, columns = model.jacobian_structure
        steepness = np.abs(model.jacobian(end.v)) * (is_missed / np.maximum(missed, sizes))[rows]
        np.fmax.at(slopes, columns, steepness)
    is_steep = (slopes > _OUTGROWN) & (slopes < np.inf) & (model.lower < model.upper)
    if not is_steep.any():
        return None
    own = np.maximum(1, np.abs(end.v))
    return as_units(np.where(slopes < np.inf, 1 / np.maximum(slopes, 1 / own), own))


def _refined(
    model: Model,
    program: Program,
    end: Iterate,
    optimum: Optimum | None,
    convex: bool,
    minimize: Minimize,
) -> Optimum | None:
    """The best that solves in finer units make of an answer that is inexact or was not accepted."""
    best = None
    for _ in range(_REFINEMENTS):
        if end.status == "stopped" or (units := _finer_units(model, program, end)) is None:
            break
        end = _minimize_around(model, program, end.v, units, minimize)
        if end.status != "optimal":
            break
        found = certify(model, program, end, convex, units)
        if found is None or found.beyond is not None:
            continue
        if optimum is not None and _error(found) > _error(optimum) / 2:
            return optimum
        best = optimum = found
        if _error(best) <= 1:
            break
    return best


def _is_no_better(later: Optimum, earlier: Optimum) -> bool:
    """Whether it is a higher local minimum, or the same one and less exact."""
    if later.value < earlier.value - _DISTINCT:
        return False
    if _error(later) > max(1.0, _error(earlier)):
        return True
    return later.value > earlier.value + _DISTINCT + earlier.bought


def _error(optimum: Optimum) -> float:
    """Above 1 if its gap is wide, or the little by which it misses constraints has bought much."""
    return max(optimum.bought / RESOLUTION, (optimum.value - optimum.bound) / _WIDE_GAP)


def _units_at(model: Model, program: Program, v: Vector) -> Vector:
    """Each variable's size there. Below 1 only for one that the objectives are very steep in."""
    slopes = _slopes(model, program, v)
    least = np.where((slopes > _OUTGROWN) & (slopes < np.inf), 1 / np.maximum(slopes, 1), 1.0)
    return as_units(np.maximum(least if np.abs(v).max(initial=0) < _OUTGROWN else 1, np.abs(v)))


def _slopes(model: Model, program: Program, v: Vector) -> Vector:
    """Of the objectives that the program uses, in y."""
    weights = (np.abs(program.cost) + np.abs(program.rows).sum(axis=0)) / program.frame.scale
    return combine(weights[None], np.abs(model.gradients(v)))[0]


def _is_too_slight(model: Model, optimum: Optimum, program: Program) -> bool:
    """Whether the objective falls on, too gently for a solver to follow along a constraint."""
    v, weights = optimum.iterate.v, optimum.normal / program.frame.scale
    if not len(model.constraint_lower):
        return False
    gradient = combine(weights[None], model.gradients(v))[0]
    moved = np.clip(v - np.sign(gradient) * np.maximum(1, np.abs(v)), model.lower, model.upper)
    if not 0 < np.abs(gradient * np.maximum(1, np.abs(v))).max(initial=0.0) < _SLIGHT:
        return False
    fall = combine(weights[None], (model.objectives(v) - model.objectives(moved))[:, None])[0, 0]
    return bool(fall > _STRAIGHT * gradient @ (v - moved) > 0)


def _minimize_rescaled(
    model: Scaled, program: Program, v: Vector, minimize: Minimize, is_slight: bool
) -> Iterate:
    """Strictly, within `_REACH`, and in a frame that suits the slopes out there."""
    slope = _slopes(model, program, v).max(initial=0.0)
    factor = float(as_units(np.array(max(slope, _FAINTEST if is_slight else 1.0))))
    frame = Frame(program.frame.origin, program.frame.scale * factor)
    model.floors = _STRICT
    below, above = model.lower < -_REACH, model.upper > _REACH
    model.lower, model.upper = np.maximum(model.lower, -_REACH), np.minimum(model.upper, _REACH)
    end = minimize(model, replace(program, frame=frame, limits=program.limits / factor), Iterate(v))
    if not end.multipliers:
        return end
    known = unscaled_multipliers(model, end.multipliers)
    multipliers = {
        "lower": np.where(below, 0.0, factor * known["lower"]),
        "upper": np.where(above, 0.0, factor * known["upper"]),
        "constraints": factor * known["constraints"],
        "rows": known["rows"],
    }
    return replace(end, multipliers=multipliers)
