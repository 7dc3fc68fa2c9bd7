"""The feasible points of one program. Each is evaluated here, and finished by a local solve."""

from dataclasses import dataclass, replace

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Job, Outcome, Solution, Vector
from paretoq.workers.models.feasibility import misses
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.program import Program
from paretoq.workers.solvers.scip.model import FormulaModel

_LOCAL_SOLVES = 5  # warm, cold, the least violation, from there, and the proof of a small one
_ROUNDING = 1e-10
_BOUGHT = 10 * RESOLUTION  # what a point of SCIP's may have gained by missing constraints


@dataclass(frozen=True, eq=False)
class Point:
    x: Vector
    f: Vector
    value: float
    local: Outcome | None = None
    """If a local solve has ended there."""


class Points:
    def __init__(self, model: FormulaModel, program: Program, job: Job, budget: Budget) -> None:
        self._model, self._program, self._budget = model, program, budget
        asked = replace(job.subproblem, frame=program.frame, restarts=0)
        self._job = replace(
            job, subproblem=asked, restart_from=(), attempt=1, max_solves=_LOCAL_SOLVES
        )
        self._then = second_stage.cost(asked.scalarization, program) / program.frame.scale
        self.all: list[Point] = []
        self.is_unbounded = False

    @property
    def best(self) -> Point | None:
        """Of those that tie, the most efficient, and then one that a local solve has finished."""
        if not self.all:
            return None
        least = min(point.value for point in self.all)
        tied = [p for p in self.all if p.value <= least + (_BOUGHT if p.local else RESOLUTION)]
        return min(tied, key=lambda p: self._then @ (p.f - tied[0].f) - 1e-2 * bool(p.local))

    def add(self, x: Vector) -> Point | None:
        family = self._model.family
        named = family.layout.named(x)
        model = in_natural_units(self._model.fixed_as(named))
        v = model.lift(named)
        if not family.allows(named) or (f := self._program.feasible_f(model, v)) is None:
            return None
        return self._keep(model.variables(v.clip(model.lower, model.upper)), f)

    def solve_from(self, start: Solution) -> Outcome | None:
        """A local solve with these integers. It is part of the search, and is not counted.

        The start itself is kept too, unless it owes something to missing a constraint.
        """
        model, job = self._model.fixed_as(start.x), replace(self._job, start=start)
        if not self._model.family.allows(start.x):
            return Outcome("infeasible")
        own = self.add(self._model.family.layout.flat(start.x))
        if not len(model.lower):
            return None
        outcome = Ipopt().solve(model, job, Budget(replace(job, seconds=None), self._should_stop))
        self.is_unbounded |= outcome.status == "unbounded"
        if outcome.solution is not None and outcome.f is not None:
            self._keep(outcome.solution.x, outcome.f, outcome)
        if own is not None and self._is_bought(*misses(model, model.lift(start.x)), outcome):
            self.all.remove(own)
        return outcome

    def _is_bought(self, missed: Vector, sizes: Vector, local: Outcome) -> bool:
        if local.solution is None:
            return self._job.convex and bool((missed > _ROUNDING * sizes).any())
        return bool(np.abs(local.solution.multipliers["constraints"]) @ missed > RESOLUTION)

    def _should_stop(self) -> bool:
        """Past the time limit, a point is finished only if there is no other."""
        return self._budget.should_stop() if self.all else self._budget.cancelled()

    def _keep(self, x: dict[str, np.ndarray], f: Vector, local: Outcome | None = None) -> Point:
        value = self._program.value(self._program.frame.to_y(f))
        self.all.append(Point(self._model.family.layout.flat(x), f, value, local))
        return self.all[-1]
