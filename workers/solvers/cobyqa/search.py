"""An attempt without derivatives: a sample, a descent from the best point, and all that it saw."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from paretoq.core.errors import ParetoqError
from paretoq.core.subproblem import (
    FEASIBILITY,
    Frame,
    Job,
    Lexicographic,
    Mixture,
    Outcome,
    Subproblem,
    Vector,
)
from paretoq.problems.counting import OutOfEvaluations
from paretoq.workers.models.base import Model
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.cobyqa.descent import Descent
from paretoq.workers.solvers.cobyqa.trials import Spent, Trial, Trials
from paretoq.workers.solvers.program import Program, unit_frame

EVALUATIONS = 30
"""Per variable, and once more, unless the subproblem says how many."""

_COLD, _WARM, _LEAST = 0.25, 0.1, 1e-4  # first radii, as shares of the variables' ranges
_UNEVEN = 30.0  # the most by which one radius exceeds another
_SETBACKS, _STALLED = 3, 0.05
_TIE_BREAK = 1e-3


def search(model: Model, job: Job, budget: Budget) -> Outcome:
    asked = job.subproblem
    if isinstance(asked.scalarization, Mixture):
        assert job.start is not None
        trial = (trials := Trials(model, 1)).at(model.lift(job.start.x))
        trials.slopes = next((each.multipliers.get("slopes") for each in job.restart_from), None)
        missed = Outcome("infeasible", message="the mixed solution is not feasible")
        return trials.outcome(trial) if trials.is_feasible(trial) else missed
    if not budget.take_solve():
        return Outcome("failed", message="no solve may start")
    trials, program, has_ended = Trials(model, 0), _program(asked), False
    trials.should_stop = budget.should_stop
    trials.most = asked.evaluations or (EVALUATIONS + (asked.restarts or 0)) * (
        len(trials.free) + 1
    )
    try:
        with suppress(Spent, OutOfEvaluations):
            _descend(trials, program, job)
            has_ended = True
    except ParetoqError:  # the model was interrupted, and its evaluations are too dear to drop
        if not budget.should_stop():
            raise
    return _outcome(trials, program, asked, has_ended)


def _program(asked: Subproblem) -> Program:
    """An objective without weight gets a little, which keeps the optimum efficient."""
    count = len(asked.frame.scale) if asked.frame else len(asked.scalarization.weights)  # type: ignore[union-attr]
    program = Program.of(asked.scalarization, asked.frame or unit_frame(count))
    then = asked.scalarization.then if isinstance(asked.scalarization, Lexicographic) else 1.0
    return replace(program, cost=program.cost + _TIE_BREAK * then)


def _descend(trials: Trials, program: Program, job: Job) -> None:
    asked, count = job.subproblem, len(program.cost)
    warm = None if job.start is None else trials.recall(job.start, count)
    if warm is None:
        trials.at(trials.model.start)
    if not len(trials.free):
        return
    for v in _sample(trials, job, warm):
        trials.at(v)
    if (start := _best_start(trials, program, asked)) is None:
        return
    trials.widen([start.v, *(trials.model.lift(each.x) for each in job.restart_from)])
    radii = np.full(len(trials.free), _COLD)
    if start is warm and (job.restart_from or not asked.restarts):
        if len(job.restart_from) == 2 and not asked.restarts:  # the two ends of a gap
            middle = trials.at(np.mean([trials.model.lift(e.x) for e in job.restart_from], axis=0))
            start = middle if middle.is_defined else start
        radii = _radii(trials, start, job)
    has_equations = (trials.model.constraint_lower == trials.model.constraint_upper).any()
    trials.is_patient = has_equations or not trials.feasible()
    _follow_valley(trials, program, asked, start, radii)


def _follow_valley(
    trials: Trials, program: Program, asked: Subproblem, start: Trial, radii: Vector
) -> None:
    """COBYQA stalls on a kink. So it starts again beyond its last two ends, which lie on that."""
    best, setbacks = start, 0
    while setbacks < _SETBACKS:
        Descent(trials, start, radii).run(program, asked.frame is not None)
        before, best = best, _best_start(trials, program, asked) or best
        stride = best.v - before.v
        if np.abs(stride[trials.free] / trials.widths / radii).max() > _STALLED:
            beyond = trials.at(best.v + 2 * stride)
            start = beyond if beyond.is_defined else best
        else:
            setbacks += 1
            start, radii = best, (radii * 3).clip(None, _COLD) if setbacks == 1 else radii / 20


def _radii(trials: Trials, start: Trial, job: Job) -> Vector:
    """As far as the nearest of the other solutions lies; further where a variable does little."""
    if not job.restart_from:
        return np.full(len(trials.free), _WARM)
    slopes = np.ones(len(trials.free)) if trials.slopes is None else trials.slopes
    slopes = slopes.clip(slopes.max() / _UNEVEN) if slopes.any() else slopes + 1
    shifts = [(trials.model.lift(each.x) - start.v)[trials.free] for each in job.restart_from]
    change = min(np.abs(shift / trials.widths * slopes).max() for shift in shifts)
    return np.clip(change / slopes, _LEAST, _COLD)


def _sample(trials: Trials, job: Job, warm: Trial | None) -> list[Vector]:
    """A Latin hypercube. Beside a warm start, each of its entries is tried alone."""
    model, free, rounds = trials.model, trials.free, job.subproblem.restarts or int(warm is None)
    if not rounds:
        return []
    count = rounds * (1 if warm else len(free) + 1)
    random = np.random.default_rng([job.seed, job.subproblem.id, job.attempt])
    shares = qmc.LatinHypercube(len(free), seed=random).random(count)
    lower = np.maximum(model.lower[free], model.start[free] - trials.widths / 2)
    lower = np.maximum(model.lower[free], np.minimum(lower, model.upper[free] - trials.widths))
    points = np.tile(model.start, (count, 1))
    points[:, free] = lower + shares * trials.widths
    ranges, far = (model.upper - model.lower)[free], slice(job.subproblem.id % 2, None, 2)
    is_wide = np.isfinite(ranges) & (ranges > trials.widths)  # perhaps only to be safe
    points[far, free[is_wide]] = model.lower[free[is_wide]] + shares[far, is_wide] * ranges[is_wide]
    if warm is None:
        return list(points)
    return [np.where(np.arange(len(v)) == i, v, warm.v) for v in points for i in free]


def _framed(program: Program, asked: Subproblem, found: list[Trial]) -> Program:
    """Without a frame, objectives count by how much they usually differ from their best."""
    if asked.frame is not None:
        return program
    f = np.array([trial.f for trial in found])
    usual = np.median(f - f.min(axis=0), axis=0)
    return replace(program, frame=Frame(f.min(axis=0), np.where(usual > 0, usual, 1.0)))


def _best_start(trials: Trials, program: Program, asked: Subproblem) -> Trial | None:
    """The best of those that miss the constraints and the program's rows the least."""
    if not (found := [trial for trial in trials.all.values() if trial.is_defined]):
        return None
    program, misses = _framed(program, asked, found), np.array(list(map(trials.misses, found)))
    usual = np.where(misses.any(axis=0), misses.mean(axis=0), 1.0)

    def rank(place: int) -> tuple[float, float, float]:
        y, trial = program.frame.to_y(found[place].f), found[place]
        missed = 0.0 if trials.is_feasible(trial) else (misses[place] / usual).sum()
        return missed, -program.slack(y)[program.hard].min(initial=0.0), program.value(y)

    return found[min(range(len(found)), key=rank)]


def _outcome(trials: Trials, program: Program, asked: Subproblem, has_ended: bool) -> Outcome:
    feasible = trials.feasible()
    program = _framed(program, asked, feasible) if feasible else program
    to_y = program.frame.to_y
    within = [t for t in feasible if (program.slack(to_y(t.f)) >= -FEASIBILITY).all()]
    if not within:
        is_defined = any(trial.is_defined for trial in trials.all.values())
        cause = f"none of {trials.count} evaluations is {'feasible' if is_defined else 'a number'}"
        status = "infeasible" if has_ended and is_defined else "failed"
        return Outcome(status, message=cause, others=trials.others(None))  # type: ignore[arg-type]
    best = min(within, key=lambda trial: program.value(to_y(trial.f)))
    exact = Program.of(asked.scalarization, program.frame)
    normal = exact.cost.copy()
    if exact.steps is not None:  # there are no multipliers, so the rows count alike
        soft = ~exact.hard
        normal += (exact.rows[soft] / exact.steps[soft, None]).mean(axis=0)
    f = np.array([trial.f for trial in trials.all.values() if trial.is_defined])
    return replace(
        trials.outcome(best),
        normal=normal / program.frame.scale,
        bound=exact.value(to_y(best.f)),
        variation=np.median(np.abs(f - best.f), axis=0) if asked.sets_scale else None,
        others=trials.others(best),
    )
