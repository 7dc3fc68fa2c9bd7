"""One attempt at a subproblem: the back end's outcome, and what is the same for all of them."""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Job, Mixture, Outcome, Solution
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened, violation
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.models.variation import variation_at_anchor
from paretoq.workers.solvers import backend_named
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.program import Program, unit_frame


def attempt(model: Model, job: Job, budget: Budget) -> Outcome:
    subproblem = job.subproblem
    if isinstance(subproblem.scalarization, Mixture):
        assert job.start is not None
        return _evaluate(in_natural_units(model), job.start)
    outcome = backend_named(job.backend).solve(model, job, budget)
    if outcome.solution is None or outcome.f is None:
        if budget.cancelled():
            return Outcome("cancelled")
        if outcome.status != "unbounded" and budget.should_stop():
            return Outcome("failed", message=f"the solve ran past {job.seconds:g} seconds")
    elif subproblem.sets_scale:
        cost = Program.of(subproblem.scalarization, unit_frame(len(outcome.f))).cost
        sizes = variation_at_anchor(in_natural_units(model), outcome.solution.x, cost)
        return replace(outcome, variation=sizes)
    return outcome


def _evaluate(model: Model, mixed: Solution) -> Outcome:
    v = tightened(model, np.clip(model.lift(mixed.x), model.lower, model.upper))
    f = np.array(model.objectives(v))
    if not np.isfinite(f).all() or violation(model, v) > FEASIBILITY:
        return Outcome("failed", message="the mixed solution is not feasible")
    return Outcome("solved", f, solution=Solution(model.variables(v), {}, model.details(v)))
