"""The iteration: when it ends, and when it turns cautious.

It is an infeasible primal-dual interior-point method (Mehrotra, "On the implementation of a
primal-dual interior point method"; Wright, "Primal-dual interior-point methods").
"""

from functools import partial

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Vector
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.solvers.newton.approach import approach, is_worthwhile
from paretoq.workers.solvers.newton.curvature import Curvature
from paretoq.workers.solvers.newton.directions import Linearization
from paretoq.workers.solvers.newton.form import Form
from paretoq.workers.solvers.newton.point import Point, Standing
from paretoq.workers.solvers.newton.start import best_multiple, known_optimum, starting_point
from paretoq.workers.solvers.newton.step import take_step
from paretoq.workers.solvers.newton.system import Singular
from paretoq.workers.solvers.program import Controls, Iterate, Program, Status, amplified

_MAX_ITERATIONS = 150
_GAP = RESOLUTION / 10  # in y, for each unit of weight on the objectives
_VIOLATION = FEASIBILITY / 100
_ROUNDING = 1e-12  # of the program's size
_ACCEPTABLE = 10  # so many times both tolerances will do once double precision has stalled
_SINGLE_PIVOT = 1e-4  # below this, single precision is too coarse
_PATIENCE = 5  # iterations that may fail to halve the error before the short cuts are given up
_DEAR = 2  # in a large case, so many times more may before what makes steps dearer
_LATE = 0.01  # of the program's size: above this error, twice as many may
_HOPELESS = 40  # and so many before the solve is given up
_JAMMED = 8  # so many at an infeasible point mean that the multipliers are far too small
_SHORT_STEP = 0.15  # if their steps are mostly shorter than this
_FULL_STEP = 0.95  # two of these that fail to halve the error show that the Hessian is too rough
_RECENT = 4  # in a large case, all of the last so many
_BOOST = 30.0  # and the method starts again with them so much larger
_RESTARTS = 2


def minimize(model: DoseModel, program: Program, start: Iterate, controls: Controls) -> Iterate:
    """Warm if the start has multipliers. Of Ipopt's options, it heeds `max_iter`."""
    form = Form(model, program)
    if form.terms.is_large and (known := known_optimum(form, start, _GAP, _VIOLATION)):
        return known
    if not (form.is_careful or start.multipliers or len(form.limits)):
        v = best_multiple(form, start.v)
        if form.has_sharp_kinks(v):
            form, start = Form(model, program, is_careful=True), Iterate(v)
    is_far = not start.multipliers and is_worthwhile(form)
    nearer = approach(form, start, controls) if is_far else start
    try:
        form.terms.trust_estimates(_may_trust(form))
        point = starting_point(form, nearer, is_rough=nearer is not start)
        return _iterate(model, program, point, controls)
    finally:
        form.terms.trust_estimates(False)


def _may_trust(form: Form) -> bool:
    """A voxel that turns up late adds little to a penalty, but would upset a level."""
    return form.terms.is_screened and not any(each.term.has_level for each in form.voxelwise)


def _iterate(model: DoseModel, program: Program, point: Point, controls: Controls) -> Iterate:
    form, curvature = point.form, Curvature(np.float32)
    is_trusting = _may_trust(form)
    patience = _PATIENCE * (_DEAR if form.terms.is_large else 1)
    least_error, stalled, restarts = np.inf, 0, 0
    steps: list[float] = []
    iterations_left = controls.options.get("max_iter", _MAX_ITERATIONS)
    while True:
        if point.blocks:
            curvature.release()
        point.update_voxels()
        standing = Standing(point)
        error = standing.residual + point.mu * point.count
        least_error, stalled = (error, 0) if error < least_error / 2 else (least_error, stalled + 1)
        tolerance = _GAP * (1 + point.on_rows[: point.form.own_rows].sum()) + _ROUNDING * point.size
        leeway = _ACCEPTABLE if stalled >= _PATIENCE and curvature.precision is np.float64 else 1
        # On a flat face the gap can vanish at once, but only a small μ shows that it is flat.
        gap = max(standing.gap, point.mu * point.count / _ACCEPTABLE)
        is_optimal = gap <= leeway * tolerance and standing.violation <= leeway * _VIOLATION
        if is_trusting and (is_optimal or stalled >= _PATIENCE):
            form.terms.trust_estimates(is_trusting := False)
            continue
        if is_optimal:
            return _end(point, standing, "optimal")
        if controls.should_stop():
            return _end(point, standing, "stopped", "it was stopped")
        if standing.looks_infeasible():
            return _end(point, standing, "infeasible", "the constraints seem to conflict")
        if not iterations_left:
            return _end(point, standing, "failed", "it reached max_iter")
        if stalled >= _HOPELESS or not np.isfinite(error):
            return _end(point, standing, "failed", "it made no more progress")

        if stalled >= patience and not point.form.is_careful:
            careful = Form(model, program, is_careful=True)
            point = starting_point(careful, _end(point, standing, "failed"))
            least_error = np.inf
            continue
        is_jammed = stalled >= _JAMMED and bool(np.median(steps[-_JAMMED:]) < _SHORT_STEP)
        if is_jammed and point.form.terms.is_large:  # its first steps are short, and then recover
            is_jammed = stalled >= _DEAR * _JAMMED and max(steps[-_RECENT:]) < _SHORT_STEP
        if is_jammed and standing.violation > _VIOLATION and restarts < _RESTARTS:
            boosted = amplified(_end(point, standing, "failed").multipliers, _BOOST)
            point = starting_point(point.form, Iterate(point.v, boosted))
            least_error, restarts = np.inf, restarts + 1
            continue
        waited = stalled / (1 if error < _LATE * point.size else 2)
        if waited >= _PATIENCE:
            point.beamlets.may_leave = False
        if waited >= patience:
            curvature.precision = np.float64
        if stalled > 1 and min(steps[-2:], default=0.0) > _FULL_STEP:
            curvature.may_lag = False
        point.beamlets.admit(standing.force, point.mu)
        try:
            linear = Linearization(point, standing, curvature)
        except Singular:
            if curvature.precision is np.float64:
                return _end(point, standing, "failed", "it could not compute a step")
            curvature.precision = np.float64
            continue
        if linear.system.least_pivot < _SINGLE_PIVOT:
            curvature.precision = np.float64
        steps.append(take_step(point, standing, linear, tolerance / _ACCEPTABLE))
        iterations_left -= 1


def _end(point: Point, standing: Standing, status: Status, cause: str = "") -> Iterate:
    multipliers = point.form.parted(point.on_rows)
    multipliers["lower"] = np.maximum(standing.gradient, 0.0)
    multipliers["upper"] = np.maximum(-standing.gradient, 0.0) * np.isfinite(point.form.upper)
    if extremes := point.extremes:
        voxels = [extreme.source.first_voxel + extreme.voxels for extreme in extremes]
        multipliers["voxels"] = np.concatenate(voxels)
        multipliers["shares"] = np.concatenate([extreme.multipliers for extreme in extremes])
    message = cause and f"The Newton solver ended because {cause}"
    return Iterate(point.v, multipliers, status, message, partial(_sensitivity, point, standing))


def _sensitivity(point: Point, standing: Standing) -> Vector | None:
    """See `optimality.sensitivity`."""
    curvature = Curvature(np.float32 if point.form.terms.is_large else np.float64)
    try:
        linear = Linearization(point, standing, curvature, with_own_rows=False)
    except Singular:
        return None
    form = point.form
    slopes = np.where(form.is_needed[:, None], standing.slopes, form.all_terms.gradients(point.v))
    found = linear.compliances(form.on_y @ slopes)
    return found if np.isfinite(found).all() else None
