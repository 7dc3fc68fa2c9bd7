"""One attempt at a subproblem: the back end's outcome, and what is the same for all of them."""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import Job, Matrix, Mixture, Outcome, Solution, summing
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import feasible_f, tightened
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.models.variation import variation_at_anchor
from paretoq.workers.solvers import backend_named
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.program import Program, unit_frame


def attempt(model: Model, job: Job, budget: Budget) -> Outcome:
    """The model has the study's own objectives, and so have the outcome's `f` and `normal`."""
    if job.subproblem.groups is None:
        return _solve(model, job, budget)
    sums = summing(job.subproblem.groups)
    outcome = _solve(model.summed(sums), _with_summed_start(job, sums), budget)
    return _in_own_objectives(outcome, model, sums)


def _in_own_objectives(outcome: Outcome, model: Model, sums: Matrix) -> Outcome:
    others = tuple(_in_own_objectives(other, model, sums) for other in outcome.others)
    if outcome.solution is None:
        return replace(outcome, others=others)
    normal = None if outcome.normal is None else outcome.normal @ sums
    f = model.objectives(model.lift(outcome.solution.x))
    return replace(outcome, f=f, normal=normal, others=others)


def _with_summed_start(job: Job, sums: Matrix) -> Job:
    """A neighbour may have been solved before the objectives were merged."""
    start = job.start
    if start is None or len(start.multipliers.get("normal", ())) != sums.shape[1]:
        return job
    normal = sums @ start.multipliers["normal"] / sums.sum(axis=1)
    return replace(job, start=replace(start, multipliers=start.multipliers | {"normal": normal}))


def _solve(model: Model, job: Job, budget: Budget) -> Outcome:
    subproblem, backend = job.subproblem, backend_named(job.backend)
    if isinstance(subproblem.scalarization, Mixture) and backend.USES_DERIVATIVES:
        assert job.start is not None
        return _evaluate(in_natural_units(model), job.start)
    outcome = backend.solve(model, job, budget)
    if outcome.solution is None or outcome.f is None:
        if budget.cancelled():
            return Outcome("cancelled")
        if outcome.status != "unbounded" and budget.should_stop():
            return Outcome("failed", message=f"the solve ran past {job.seconds:g} seconds")
    elif subproblem.sets_scale and backend.USES_DERIVATIVES:
        cost = Program.of(subproblem.scalarization, unit_frame(len(outcome.f))).cost
        sizes = variation_at_anchor(in_natural_units(model), outcome.solution.x, cost)
        outcome = replace(outcome, variation=sizes)
        if subproblem.frame is None:
            f = model.objectives(tightened(model, model.start))
            outcome = replace(outcome, at_start=np.where(np.isfinite(f), f, np.inf))
    return outcome


def _evaluate(model: Model, mixed: Solution) -> Outcome:
    v = tightened(model, model.lift(mixed.x))
    if (f := feasible_f(model, v)) is None:
        return Outcome("failed", message="the mixed solution is not feasible")
    return Outcome("solved", f, solution=Solution(model.variables(v), {}, model.details(v)))
