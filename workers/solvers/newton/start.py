"""A point near the central path, from an even fluence or from a neighbour's optimum."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from paretoq.core.subproblem import Vector
from paretoq.workers.solvers.newton.beamlets import Beamlets
from paretoq.workers.solvers.newton.form import Form
from paretoq.workers.solvers.newton.pairs import Pairs
from paretoq.workers.solvers.newton.point import Point
from paretoq.workers.solvers.newton.tails import level_rows
from paretoq.workers.solvers.newton.voxels import PenaltyRows
from paretoq.workers.solvers.program import Iterate

_COLD_GAP = 0.1  # the first duality gap, as a share of the program's size
_ROUGH_GAP = 0.03  # after first-order steps; with less, the first Newton steps are short
_LEAST_GAP = 1e-4
_WARM_GAP = 0.05  # the same for a warm start, as a share of its error in this program
_LEAST_SIZE = 0.1  # in y, for functions that are flat at the start
_LEAST_FLUENCE = 0.01
_ROW_WEIGHT = 0.1  # per beamlet: so heavy a barrier keeps the path off the rows' curved edges
_ROW_RATE = 0.1
_MULTIPLES = 0.3, 1.0
_HELD = 0.3  # of a typical multiplier: a neighbour's beamlet with more starts at zero
_MOST_FREE = 0.75  # unless more than this share of the beamlets would be free all the same


def starting_point(form: Form, start: Iterate, is_rough: bool = False) -> Point:
    """Warm if the start has multipliers. A rough one comes from first-order steps."""
    terms, known, count = form.terms, start.multipliers, form.inequalities
    on_rows = form.joined(known) if known else np.zeros(len(form.limits))
    terms.keep_rows(start.v, form.is_needed & form.is_smooth)
    size, row_sizes = sizes(form, start.v, on_rows)
    gap = _COLD_GAP * size
    if is_rough:
        gap = _ROUGH_GAP * size
    elif known:
        error = _warm_error(form, start, on_rows, size / row_sizes)
        gap = float(np.clip(_WARM_GAP * error, _LEAST_GAP * size, gap))
    mu, bend = gap / terms.size, size / terms.size
    v = _fluence(form, start, mu, bend, 1.0 if is_rough else _MOST_FREE)

    slack = np.maximum(-form.excess(v), 0)
    if form.has_t and not known and any(each.is_tail for each in form.voxelwise):
        # A tail mean with next to no weight starts far too wide, and its weight rises slowly.
        soft = form.steps > 0
        on_rows[soft], slack[soft] = 1 / (soft.sum() * form.steps[soft]), 0.0
    rates = _ROW_RATE * row_sizes**2 / size
    lead = slack - rates * np.maximum(on_rows, 0)
    rows = Pairs.centred(lead[:count], rates[:count], mu, max(1.0, _ROW_WEIGHT * terms.size))
    point = Point(
        form,
        size,
        v,
        form.least_t(v),
        Beamlets(v, form.upper, mu, bend),
        rows,
        on_rows[count:],
        [level_rows(terms, each) for each in form.voxelwise if each.term.has_level],
        [PenaltyRows(terms, each) for each in form.voxelwise if not each.term.has_level],
    )
    for extreme in point.extremes:
        extreme.start(v, known, abs(point.weights[extreme.source.index]), mu)
    return point


def best_multiple(form: Form, v: Vector) -> Vector:
    """Of a fluence, for a weighted sum without constraints. Each trial costs next to nothing."""
    found = minimize_scalar(
        lambda factor: form.cost @ form.terms.values(factor * v),
        bounds=_MULTIPLES,
        options={"xatol": 0.02},
    )
    return found.x * v


def known_optimum(form: Form, start: Iterate, gap: float, violation: float) -> Iterate | None:
    """The start, or no fluence at all, if that is optimal as it stands. Anchors often are."""
    for own in [] if form.has_t else [start, unlit(form)]:
        if own.multipliers and form.excess(own.v).max(initial=0.0) <= violation:
            on_rows = form.joined(own.multipliers)
            if _warm_error(form, own, on_rows, np.zeros(len(on_rows))) <= gap:
                return replace(own, status="optimal", sensitivity=lambda: None)
    return None


def unlit(form: Form) -> Iterate:
    zeros = np.zeros(form.terms.size)
    return Iterate(
        zeros, form.parted(np.zeros(len(form.limits))) | {"lower": zeros, "upper": zeros}
    )


def sizes(form: Form, v: Vector, on_rows: Vector) -> tuple[float, Vector]:
    """How much the scalarization, and each row, change if the fluence doubles."""
    reach = np.abs(form.terms.gradients(v)) @ np.maximum(v, _LEAST_SIZE)
    row_reach = np.abs(form.rows) @ reach
    row_sizes = np.maximum(row_reach, _LEAST_SIZE)
    soft = form.steps > 0
    size = np.abs(form.cost) @ reach + (on_rows * row_reach * ~soft)[: form.own_rows].sum()
    if soft.any():
        size += np.mean(row_sizes[soft] / form.steps[soft])
    return max(float(size), _LEAST_SIZE), row_sizes


def _warm_error(form: Form, start: Iterate, on_rows: Vector, prices: Vector) -> float:
    """The duality gap of the start, and its violations at these prices."""
    slopes = form.terms.gradients(start.v)
    for extreme in form.terms.extremes:
        if extreme.shares(start.multipliers).any():
            slopes[extreme.index] = form.terms.tangent(extreme, start.multipliers)
    excess = form.excess(start.v)
    loss = form.loss(start.v, (form.cost + on_rows @ form.rows) @ slopes)
    return loss + np.abs(on_rows * excess).sum() + prices @ np.maximum(excess, 0)


def _fluence(form: Form, start: Iterate, mu: float, bend: float, most_free: float) -> Vector:
    """The start's, moved off its bounds or right down to zero."""
    known = start.multipliers
    if known:
        lead = start.v - known["lower"] / bend
        is_free = (lead > 0) | (known["lower"] < _HELD * np.sqrt(mu * bend))
        v = Pairs.centred(lead, 1 / bend, mu).slack
        if 0 < is_free.mean() < most_free:
            v *= is_free
    else:
        v = np.maximum(start.v, _LEAST_FLUENCE)
    if np.isfinite(form.upper):
        lead = form.upper - start.v - known.get("upper", 0.0) / bend
        v = form.upper * v / (v + Pairs.centred(lead, 1 / bend, mu).slack)
    return v
