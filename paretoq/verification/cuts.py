"""The stored cuts, on which every global claim rests: against all points, and by duality."""

import time

import numpy as np
from scipy.optimize import Bounds, minimize

from paretoq.cases.store import CaseStore
from paretoq.study.configurations import is_discrete
from paretoq.subproblem import Solution, Vector
from paretoq.verification.record import Record, Refuted, counted, reading
from paretoq.verification.space import CONTRADICTION, Cut, Space
from paretoq.workers.models import build_family, model_for
from paretoq.workers.models.base import Model
from paretoq.workers.scaling import in_natural_units, scaled_multipliers

SECONDS = 20.0
"""Of CPU time for the multipliers. The cuts that are left by then are not examined."""

_EVALUATIONS = 12  # of each Lagrangian


def check_against_points(record: Record) -> str | None:
    if not _relies_on_cuts(record):
        return None
    space, count = Space(record), 0
    for configuration, solves in space.by_configuration.items():
        y = space.y(solves)
        for cut in space.cuts(configuration):
            depths = cut.offset - y @ cut.normal
            if not (cut.gap >= -space.slack and depths.max() <= CONTRADICTION * space.slack):
                raise Refuted(
                    f"the stored solution {solves[depths.argmax()].id} lies {depths.max():.3g} "
                    f"under the cut of solve {cut.solve.id}, which no convex problem allows"
                )
            count += 1
    return f"no stored solution lies under any of {counted(count, 'cut')}"


def check_against_multipliers(record: Record) -> str | None:
    """A cut follows from its multipliers only if their Lagrangian is nowhere below it."""
    if not _relies_on_cuts(record):
        return None
    space, family = Space(record), build_family(record.problem, CaseStore())
    cuts = [cut for owner in list(space.by_configuration) for cut in space.cuts(owner)]
    deadline, examined = time.process_time() + SECONDS, 0
    for cut in cuts:
        if time.process_time() > deadline:
            break
        with reading(record.folder):
            solution = record.store.solution(record.study, cut.solve.id)
        with np.errstate(all="ignore"):
            model = in_natural_units(model_for(family, cut.solve.asked))
            shortfall = _shortfall(model, cut, solution)
        if shortfall > CONTRADICTION * space.slack:
            raise Refuted(
                f"the multipliers of solve {cut.solve.id} do not prove its cut: their Lagrangian "
                f"falls {shortfall:.3g} below it"
            )
        examined += 1
    share = (
        "" if examined == len(cuts) else f"; there was no time for {len(cuts) - examined:,} more"
    )
    return f"they bear out {counted(examined, 'cut')}, by the solver's own derivatives{share}"


def _relies_on_cuts(record: Record) -> bool:
    is_claimed = record.result.quality.guarantee == "global"
    return is_claimed and bool(record.solved) and not is_discrete(record.plan.study.problem)


def _shortfall(model: Model, cut: Cut, solution: Solution) -> float:
    """How far below the cut a short descent gets, within the variables' natural sizes."""
    normal, on_rows = cut.solve.outcome.normal, solution.multipliers.get("constraints")
    if normal is None or on_rows is None or np.shape(on_rows) != model.constraint_lower.shape:
        raise Refuted(f"the multipliers of solve {cut.solve.id} do not fit the problem")
    on_rows = scaled_multipliers(model, {"constraints": on_rows})["constraints"]
    start = model.lift(solution.x)
    model = model.smooth_at(solution.multipliers)
    limits = np.where(on_rows > 0, model.constraint_upper, model.constraint_lower)
    binding = np.isfinite(limits) & (on_rows != 0)
    on_rows, used = np.where(binding, on_rows, 0.0), normal != 0
    rows, columns = model.jacobian_structure
    radius, lowest = np.maximum(1.0, np.abs(start)), np.inf

    def lagrangian(step: Vector) -> tuple[float, Vector]:
        nonlocal lowest
        v = np.clip(start + step * radius, model.lower, model.upper)
        value = normal[used] @ (model.objectives(v) - cut.solve.f)[used]
        value += on_rows[binding] @ (model.constraints(v) - limits)[binding]
        slope = normal[used] @ model.gradients(v)[used]
        slope = slope + np.bincount(columns, on_rows[rows] * model.jacobian(v), len(v))
        if np.isfinite(value):
            lowest = min(lowest, cut.factor * value)
        return cut.factor * value, cut.factor * slope * radius

    box = Bounds(*np.clip((np.array([model.lower, model.upper]) - start) / radius, -1.0, 1.0))
    if np.any(box.lb < box.ub):
        options = {"maxfun": _EVALUATIONS, "maxls": _EVALUATIONS}
        minimize(lagrangian, 0 * start, method="L-BFGS-B", jac=True, bounds=box, options=options)
    return -cut.gap - lowest
