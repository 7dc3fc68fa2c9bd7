"""The course of an attempt at a clinical size, where each solve that can be spared counts.

A second stage is one more weighted sum, *tilted* by a small weight on what had none. The little
that it loses on the first stage counts in the gap.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.core.subproblem import (
    Frame,
    Job,
    Outcome,
    Scalarization,
    Solution,
    Vector,
    WeightedSum,
)
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.variation import provisional_frame
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.backend import LocalBackend
from paretoq.workers.solvers.local.optimality import Optimum
from paretoq.workers.solvers.newton import Newton
from paretoq.workers.solvers.newton.form import Form
from paretoq.workers.solvers.program import Iterate, Program, unit_frame

_TILT = 1e-3
_VARIATIONS = 30  # an objective's range is at least about so many times its variation
_PROOF = "constraints", "voxels", "shares"  # the multipliers that a cut follows from
_NEAR_FLOOR = 3e-3  # of the way from the floor to the start's value


class Large(Newton):
    def solve(self, model: Any, job: Job, budget: Budget) -> Outcome:
        asked = job.subproblem
        program = Program.of(asked.scalarization, unit_frame(len(model.constants)))
        if not (len(program.limits) or program.cost.all()):
            if asked.frame is None and _has_floor(model, program.cost):
                return self._tilted_first(model, job, budget, program)
            if asked.frame is not None and asked.polish and _ignores_the_body(model, program):
                return self._tilted_first(model, job, budget, program)
        return LocalBackend.solve(self, model, job, budget)

    def pose_second_stage(
        self, model: Any, asked: Scalarization, program: Program, first: Optimum
    ) -> tuple[Program, Iterate]:
        if len(program.limits):
            return super().pose_second_stage(model, asked, program, first)
        start = first.iterate if first.iterate.v.any() else Iterate(model.start)
        return replace(program, cost=_tilted(asked, program)), start

    def _tilted_first(
        self, model: DoseModel, job: Job, budget: Budget, program: Program
    ) -> Outcome:
        """The first stage's plan would be absurd in what it ignores. Only its cut is needed."""
        asked, cost = job.subproblem, program.cost
        frame = coarse = asked.frame or provisional_frame(model, model.start)
        if asked.frame is None:
            coarse = replace(frame, scale=_VARIATIONS * frame.scale)

        def solve(weights: Vector, frame: Frame, start: Solution | None) -> Outcome:
            own = replace(asked, scalarization=WeightedSum(weights), frame=frame, polish=False)
            return LocalBackend.solve(
                self, model, replace(job, subproblem=own, start=start), budget
            )

        if job.max_solves < 2:
            return LocalBackend.solve(self, model, job, budget)
        tilted = solve(_tilted(asked.scalarization, program), coarse, job.start)
        if tilted.f is None or tilted.solution is None:
            return tilted
        normal, known = cost / frame.scale, tilted.solution.multipliers
        if asked.frame is None and _is_near_floor(model, normal, tilted.f):
            least, proof = normal @ model.constants, {"constraints": 0 * known["constraints"]}
        else:
            first = solve(cost, frame, tilted.solution)
            if first.f is None or first.solution is None:
                return first
            least, theirs = normal @ first.f - first.gap, first.solution.multipliers
            proof = {key: theirs[key] for key in _PROOF if key in theirs}
        return replace(
            tilted,
            normal=normal,
            gap=max(float(normal @ tilted.f - least), 0.0),
            bound=float(least - normal @ frame.origin),
            solution=replace(tilted.solution, multipliers=known | proof),
            is_tilted=True,
        )


def _tilted(asked: Scalarization, program: Program) -> Vector:
    return program.cost + _TILT * program.cost.sum() * second_stage.cost(asked, program)


def _ignores_the_body(model: DoseModel, program: Program) -> bool:
    """Whether only objectives without weight depend on a structure of that size."""
    return model.terms.is_screened and not Form(model, program).terms.is_screened


def _is_near_floor(model: DoseModel, normal: Vector, f: Vector) -> bool:
    """Whether the sum's constant is a good enough lower bound. With no dose it may be exact."""
    own, unlit, start = (
        normal @ (values - model.constants)
        for values in (f, model.objectives(0 * model.start), model.objectives(model.start))
    )
    return bool(unlit == 0 or own <= _NEAR_FLOOR * start)


def _has_floor(model: DoseModel, cost: Vector) -> bool:
    """Whether no constraint asks for dose, and this sum is never below its constant.

    No dose function is negative.
    """
    values = model.constraints(0 * model.start)
    is_free = np.all((model.constraint_lower <= values) & (values <= model.constraint_upper))
    return bool(is_free and np.all(cost @ model.objective_weights >= 0))
