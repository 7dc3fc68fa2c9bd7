"""Solving again around an answer, in finer units, if the model's were too coarse there."""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Vector
from paretoq.core.units import as_units
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import misses
from paretoq.workers.models.scaling import Scaled, row_units, unscaled_multipliers
from paretoq.workers.solvers.local.descent import Lagrangian
from paretoq.workers.solvers.local.optimality import Optimum, certify
from paretoq.workers.solvers.program import Iterate, Minimize, Program, combine

OUTGROWN = 1e3  # times its unit

_STRICT = 1e-5  # as a floor, it keeps Ipopt from giving the constraints room
_REFINEMENTS = 3
_MAX_GAIN = 10 * RESOLUTION  # of a point, by missing constraints


def refined_optimum(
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
        end = minimize_strictly(_centred(model, end.v, units), program, end.v, minimize)
        if end.status != "optimal":
            break
        found = certify(model, program, end, convex, units)
        if found is None or found.beyond is not None:
            continue
        if optimum is not None and found.error > optimum.error / 2:
            return optimum
        best = optimum = found
        if best.error <= 1:
            break
    return best


def refined_point(model: Model, program: Program, end: Iterate, minimize: Minimize) -> Vector:
    """For a solve whose point is all that is used: it must gain nothing by missing constraints."""
    if not (end.multipliers and np.isfinite(end.v).all()):
        return end.v
    is_steep = steepness(model, program, end.v).max(initial=0.0) > OUTGROWN
    for _ in range(_REFINEMENTS):
        gain = np.abs(end.multipliers["constraints"]) @ misses(model, end.v)[0]
        if end.status == "stopped" or not (is_steep or gain > _MAX_GAIN):
            break
        units = _finer_units(model, program, end)
        units = np.maximum(1, np.abs(end.v)) if units is None else units
        finer = minimize_strictly(_centred(model, end.v, units), program, end.v, minimize)
        if not finer.multipliers or program.feasible_f(model, finer.v) is None:
            break
        is_steep, end = bool(np.any(np.abs(finer.v - end.v) > OUTGROWN * units)), finer
    return end.v


def steepness(model: Model, program: Program, v: Vector) -> Vector:
    """Of the objectives that the program uses, in y."""
    weights = (np.abs(program.cost) + np.abs(program.rows).sum(axis=0)) / program.frame.scale
    return combine(weights, np.abs(model.gradients(v)))


def minimize_strictly(model: Scaled, program: Program, v: Vector, minimize: Minimize) -> Iterate:
    """From v. That and the answer are in the units of the model that this one restates."""
    model.floors = _STRICT
    end = minimize(model, program, Iterate(model.scaled(v)))
    multipliers = unscaled_multipliers(model, end.multipliers)
    return replace(end, v=model.restored(end.v), multipliers=multipliers)


def _centred(model: Model, v: Vector, units: Vector) -> Scaled:
    return Scaled(model, units, row_units(model, v, units), centre=v)


def _finer_units(model: Model, program: Program, end: Iterate) -> Vector | None:
    """If the model's own are far too coarse there for the objectives, or for a constraint."""
    if not (end.multipliers and np.isfinite(end.v).all()):
        return None
    slopes = np.fmax(steepness(model, program, end.v), Lagrangian(model, program, end).magnitudes)
    missed, sizes = misses(model, end.v)
    if end.status == "optimal" and (is_missed := missed > FEASIBILITY * sizes).any():
        rows, columns = model.jacobian_structure
        entries = np.abs(model.jacobian(end.v)) * (is_missed / np.maximum(missed, sizes))[rows]
        np.fmax.at(slopes, columns, entries)
    is_steep = (slopes > OUTGROWN) & (slopes < np.inf) & (model.lower < model.upper)
    if not is_steep.any():
        return None
    own = np.maximum(1, np.abs(end.v))
    return as_units(np.where(slopes < np.inf, 1 / np.maximum(slopes, 1 / own), own))
