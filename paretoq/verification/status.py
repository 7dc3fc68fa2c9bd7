"""That the status is the stored one, and that the outcomes bear out what it says."""

import re

import numpy as np

from paretoq.coordinator.methods.defaults import default_tolerance
from paretoq.verification import bounds, categories, configurations
from paretoq.verification.quality import anchored
from paretoq.verification.record import Record, Refuted
from paretoq.verification.region import Scope, hole_among_points
from paretoq.verification.space import SLACK, Space

_TOLD_BOUND = re.compile(r"The error is at most (\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_ROUNDED = 0.99


def check(record: Record) -> str:
    status, outcomes = record.result.status, {solve.outcome.status for solve in record.solves}
    confirmed: str = status
    if status == "converged":
        confirmed += _check_converged(record)
    elif status == "infeasible":
        _check_infeasible(record, "infeasible" in outcomes)
    elif status == "unbounded" and "unbounded" not in outcomes:
        raise Refuted("it is unbounded, but no solve was")
    if status != record.summary.status:
        raise Refuted(f"it is {status} in result.json, but {record.summary.status} in the database")
    _check_message(record)
    return confirmed


def _check_message(record: Record) -> None:
    bound = record.result.quality.error_bound
    told = _TOLD_BOUND.search(record.result.message)
    if told and (bound is None or float(told[1]) < _ROUNDED * bound):
        given = "null" if bound is None else f"{bound:.3g}"
        raise Refuted(
            f"its message says that the error is at most {told[1]}, but the bound is {given}"
        )


def _check_converged(record: Record) -> str:
    quality, options, method = record.result.quality, record.options, record.plan.method
    if not record.returned or quality.scale is None:
        raise Refuted("it is converged, but there are no points or no scale")
    if method == "categories":
        if "?" in record.details(categories.Details).verdicts:
            raise Refuted("it is converged, but some cells are unknown")
        return ", and every cell is decided"
    if method == "adaptive" or options.points is not None or quality.guarantee == "none":
        return ""
    space = Space(record)
    tolerance = options.tolerance or default_tolerance(method, space.count)
    if options.stop == "box_size":
        _check_box_size(record, space, tolerance)
        return f", and no box is larger than {tolerance:g}"
    if quality.error_bound is None or quality.error_bound > tolerance + SLACK:
        raise Refuted(f"it is converged, but the error bound is not within {tolerance:g}")
    return f", and the error bound is within {tolerance:g}"


def _check_box_size(record: Record, space: Space, tolerance: float) -> None:
    """A box with all edges above the tolerance has its lower corner that far under the cut-off."""
    scope, limit = bounds.scope(record, space), tolerance + space.slack
    top = scope.upper
    if record.options.box is None:
        method = anchored(record)
        assert method is not None and method.setting.anchors is not None
        top = space.frame.to_y(method.setting.frame.to_f(method.setting.anchors.max(axis=0)))
        top = np.where(top > limit, top, np.inf)
    points = space.y(record.returned)
    if hole := hole_among_points(space.region(), points, Scope(scope.lower, top - limit), limit):
        place = space.describe(hole.place)
        raise Refuted(f"it is converged, but a box larger than {tolerance:g} is open at {place}")


def _check_infeasible(record: Record, is_refused: bool) -> None:
    """The verdicts and the pruning are checked on their own."""
    method = record.plan.method
    if method == "categories" and record.solved:
        if set(record.details(categories.Details).verdicts) - set("uU"):
            raise Refuted("it is infeasible, but not every cell is unattainable")
    elif method == "configurations":
        if record.returned or (configurations.candidates(record) and not record.options.range):
            raise Refuted("it is infeasible, but not every configuration was found to be")
    elif record.solved:
        raise Refuted(f"it is infeasible, but the stored solution {min(record.solved)} is feasible")
    elif not is_refused:
        raise Refuted("it is infeasible, but no solve has shown that")
