"""A primal-dual Newton method on dense BLAS, the back end for convex dose problems."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.core.subproblem import Job, Lexicographic, Outcome, Scalarization, Subproblem
from paretoq.problems.base import Traits
from paretoq.workers.models.base import Model
from paretoq.workers.models.variation import provisional_frame
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.backend import LocalBackend
from paretoq.workers.solvers.local.optimality import Optimum
from paretoq.workers.solvers.options import DOSE_SOLVER
from paretoq.workers.solvers.program import Controls, Iterate, Program, amplified, unit_frame

_ATTEMPTS = 2  # later attempts are Ipopt's alone
_SECOND_MULTIPLIER = 1e4  # about the greatest that `second_stage.SLACK` leaves
_TILT = 1e-3  # the weight of a large second stage's own cost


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
        if (anchor := _lit_anchor(model, job.subproblem)) is None:
            return super().solve(model, job, budget)
        outcome = super().solve(model, replace(job, subproblem=anchor), budget)
        return outcome if outcome.f is None else replace(outcome, is_tilted=True)

    def minimize(self, model: Any, program: Program, start: Iterate, controls: Controls) -> Iterate:
        from paretoq.workers.solvers.newton import form, method

        solver = method if form.Form(model, program).is_convex else self.fallback
        return solver.minimize(model, program, start, controls)

    def pose_second_stage(
        self, model: Any, asked: Scalarization, program: Program, first: Optimum
    ) -> tuple[Program, Iterate]:
        """With huge multipliers: the method lowers one in a few steps, but raises it slowly."""
        if model.terms.is_large and not len(program.limits):
            return _tilted(model, asked, program, first)
        second = second_stage.program(asked, program, first.f)
        known = first.iterate.multipliers | {"rows": second.row_multipliers(first.normal)}
        factor = _SECOND_MULTIPLIER / np.abs(first.normal).sum()
        return second, Iterate(first.iterate.v, amplified(known, factor))


def _tilted(
    model: Model, asked: Scalarization, program: Program, first: Optimum
) -> tuple[Program, Iterate]:
    """A second stage as one more weighted sum. The little that it loses counts in the gap."""
    then = second_stage.cost(asked, program)
    start = first.iterate if first.iterate.v.any() else Iterate(model.start)
    return replace(program, cost=program.cost + _TILT * program.cost.sum() * then), start


def _lit_anchor(model: Any, asked: Subproblem) -> Subproblem | None:
    """In place of a large anchor without a frame, if its first stage would be no fluence at all.

    That plan would inflate the scale, and all anchors would have to be solved once more.
    """
    from paretoq.workers.solvers.newton import form, start

    if asked.frame is not None or not model.terms.is_large or len(model.constants) == 1:
        return None
    program = Program.of(asked.scalarization, unit_frame(len(model.constants)))
    if not start.known_optimum(form.Form(model, program), Iterate(model.start), 0.0, 0.0):
        return None
    both = Lexicographic(program.cost, 1.0 * (program.cost == 0))
    frame = provisional_frame(model, model.start)
    return replace(asked, scalarization=both, frame=frame, polish=True)
