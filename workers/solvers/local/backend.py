"""The course of a local back end's attempt: a first stage, a fallback, and a second stage."""

from abc import abstractmethod
from functools import partial

import numpy as np

from paretoq.core.subproblem import Job, Lexicographic, Outcome, Scalarization, Solution
from paretoq.problems.base import Delivery, Traits
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened
from paretoq.workers.models.scaling import unscaled_multipliers
from paretoq.workers.models.variation import variation_at_anchor
from paretoq.workers.solvers.base import Backend, Budget
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.first_stage import FirstStage
from paretoq.workers.solvers.local.optimality import Optimum, sensitivity
from paretoq.workers.solvers.program import Controls, Iterate, Program


class LocalBackend(Backend):
    """It finds stationary points with their multipliers. Each is checked before it is believed."""

    TAKES_IPOPT_OPTIONS = True

    fallback: "LocalBackend | None" = None
    """It solves once from the cold start if this one finds nothing."""

    @abstractmethod
    def minimize(
        self, model: Model, program: Program, start: Iterate, controls: Controls
    ) -> Iterate:
        """One nonlinear solve. It is warm if the start has multipliers."""

    def delivers(self, traits: Traits) -> Delivery:
        return Delivery(global_optimum=traits.convex, cuts=traits.convex)

    def solve(self, model: Model, job: Job, budget: Budget) -> Outcome:
        controls, first = Controls(job.options, budget.should_stop), FirstStage(model, job, budget)
        backend, optimum = self, first.solve(partial(self._minimize, controls))
        if optimum is None and self.fallback and not first.least_violation:
            backend = self.fallback
            optimum = first.solve_cold(partial(backend._minimize, controls))
        # One start may rest at a stationary point while another shows that there is no minimum.
        if optimum is None or first.is_unbounded:
            return first.failure()

        model, program, asked = first.model_at(optimum), first.program, job.subproblem.scalarization
        v, f, frame, sensitivities = optimum.iterate.v, optimum.f, program.frame, None
        if job.subproblem.frame is None:
            sensitivities = sensitivity(model, program, optimum)
        elif job.subproblem.polish and second_stage.is_needed(model, asked, program, optimum):
            second, start = backend.pose_second_stage(model, asked, program, optimum)
            if budget.take_solve():
                minimize = partial(backend._minimize, controls)
                v, f = second_stage.solve(model, second, start, f, minimize, job.convex) or (v, f)

        model = first.model
        v, normal = tightened(model, v), optimum.normal / frame.scale
        multipliers = unscaled_multipliers(model, optimum.iterate.multipliers) | {"normal": normal}
        del multipliers["rows"]
        return Outcome(
            "solved",
            f,
            normal=normal,
            gap=float(optimum.normal @ frame.to_y(f) - optimum.offset),
            bound=optimum.bound,
            give=None if sensitivities is None else sensitivities * frame.scale**2,
            solution=Solution(model.variables(v), multipliers, model.details(v)),
            minima=first.minima,
            is_smooth=first.is_smooth,
        )

    def pose_second_stage(
        self, model: Model, asked: Scalarization, program: Program, first: Optimum
    ) -> tuple[Program, Iterate]:
        """Its program and its start."""
        v, sizes = first.iterate.v, None
        if isinstance(asked, Lexicographic):
            sizes = variation_at_anchor(model, model.variables(v), program.cost)
        return second_stage.program(asked, program, first.f, sizes), Iterate(v)

    def _minimize(
        self, controls: Controls, model: Model, program: Program, start: Iterate
    ) -> Iterate:
        if np.all(model.lower == model.upper):
            return _only_point(model, program)
        return self.minimize(model, program, start, controls)


def _only_point(model: Model, program: Program) -> Iterate:
    """The solution of a program in which no variable is free."""
    v = model.lower
    rows = np.zeros(len(program.limits))
    if program.steps is not None:
        slack = program.slack(program.frame.to_y(model.objectives(v)))
        tightest = np.where(program.hard, np.inf, slack).argmin()
        rows[tightest] = 1 / program.steps[tightest]
    bounds, constraints = np.zeros(len(v)), np.zeros(len(model.constraint_lower))
    multipliers = {"lower": bounds, "upper": bounds, "constraints": constraints, "rows": rows}
    return Iterate(v, multipliers, "optimal")
