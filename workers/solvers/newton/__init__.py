"""A primal-dual Newton method on dense BLAS, the back end for convex dose problems."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.subproblem import Job, Outcome, Scalarization
from paretoq.problems.base import Traits
from paretoq.workers.models.base import Model
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.backend import LocalBackend
from paretoq.workers.solvers.local.optimality import Optimum
from paretoq.workers.solvers.options import DOSE_SOLVER
from paretoq.workers.solvers.program import Controls, Iterate, Program, amplified

_ATTEMPTS = 2  # later attempts are Ipopt's alone
_SECOND_MULTIPLIER = 1e4  # about the greatest that `second_stage.SLACK` leaves


class Newton(LocalBackend):
    SUITS = "convex dose problems"

    fallback: Ipopt = Ipopt()

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        return traits.dose and traits.convex and options.get(DOSE_SOLVER) != "ipopt"

    def solve(self, model: Model, job: Job, budget: Budget) -> Outcome:
        from paretoq.workers.models.radiotherapy.model import DoseModel

        traits = Traits(dose=isinstance(model, DoseModel), convex=job.convex)
        if job.attempt > _ATTEMPTS or not self.takes(traits, job.options):
            return self.fallback.solve(model, job, budget)
        if isinstance(model, DoseModel) and model.terms.is_large:
            from paretoq.workers.solvers.newton.large import Large

            return Large().solve(model, job, budget)
        return super().solve(model, job, budget)

    def minimize(self, model: Any, program: Program, start: Iterate, controls: Controls) -> Iterate:
        from paretoq.workers.solvers.newton import form, method

        solver = method if form.Form(model, program).is_convex else self.fallback
        return solver.minimize(model, program, start, controls)

    def pose_second_stage(
        self, model: Any, asked: Scalarization, program: Program, first: Optimum
    ) -> tuple[Program, Iterate]:
        """With huge multipliers: the method lowers one in a few steps, but raises it slowly."""
        second = second_stage.program(asked, program, first.f)
        known = first.iterate.multipliers | {"rows": second.row_multipliers(first.normal)}
        factor = _SECOND_MULTIPLIER / np.abs(first.normal).sum()
        return second, Iterate(first.iterate.v, amplified(known, factor))
