"""One solve to its end, however far from its start that lies.

Ipopt's tolerances are absolute, so it stops early or fails once the variables have outgrown their
units. The solve then goes on from there, in the units of that point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paretoq.study.units import as_units
from paretoq.subproblem import RESOLUTION, Frame, Vector
from paretoq.workers.ipopt import combine
from paretoq.workers.models.base import Model
from paretoq.workers.optimality import Optimum, certify
from paretoq.workers.program import Iterate, Program
from paretoq.workers.scaling import Scaled, row_units, unscaled_multipliers
from paretoq.workers.unbounded import falls_at_bound, falls_on_ray, keeps_falling
from paretoq.workers.violation import feasible_f, misses

Minimize = Callable[[Model, Program, Iterate], Iterate]

_ROUNDS = 8
_OUTGROWN = 1e3  # times its unit
_SLIGHT = 1e-5  # a slope in y, per radius
_DISTINCT = 1e-3  # values further apart belong to different local minima
_STRICT = 1e-5  # as a floor, it keeps Ipopt from giving the constraints room
_WIDE_GAP = 100 * RESOLUTION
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
) -> Ending:
    """From a solver's first answer on. Without `minimize`, that answer is only judged."""
    units, kept = np.ones(len(start)), None
    sizes: list[float] = []
    values: list[float] = []
    for number in range(_ROUNDS):
        optimum = certify(model, program, end, convex) if end.status == "optimal" else None
        v = end.v if optimum is None or optimum.beyond is None else optimum.beyond
        ratios = np.maximum(1, np.abs(v)) / np.maximum(1, units)
        has_moved = bool(np.any((ratios > _OUTGROWN) | (ratios < 1 / _OUTGROWN)))
        if optimum is not None and optimum.beyond is None:
            is_last = minimize is None or (number > 0 and not has_moved)
            if not is_last and _is_inexact(model, optimum):
                kept = optimum
            elif is_last or not _is_too_slight(model, optimum, program):
                is_worse = kept is not None and optimum.value > kept.value + _DISTINCT
                return Ending(end, kept if is_worse else optimum)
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
        elif optimum is None and number > 0:
            break  # what it misses is no matter of units
        start, end = v, _minimize_rescaled(rescaled, program, v / units, minimize, bool(optimum))
        end = replace(end, v=end.v * units)
    return Ending(end, kept)


def _is_inexact(model: Model, optimum: Optimum) -> bool:
    """Whether its gap is wide, or the little by which it misses constraints has bought it much."""
    end = optimum.iterate
    bought = np.abs(end.multipliers["constraints"]) @ misses(model, end.v)[0]
    return bool(bought > RESOLUTION or optimum.value - optimum.bound > _WIDE_GAP)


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
