"""The back end for dose problems with `D` or `V`: a descent through convex problems.

The first has tail means in their place. Each later one lets off the voxels that may miss a goal,
taken from the plan before it, and limits all others. That plan stays feasible, so none is worse.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Job, Lexicographic, Outcome, Solution, Vector
from paretoq.problems.base import Delivery, Traits
from paretoq.workers.models.base import Model
from paretoq.workers.models.variation import provisional_frame
from paretoq.workers.solvers.base import Backend, Budget
from paretoq.workers.solvers.local.continuation import continue_solve
from paretoq.workers.solvers.newton import Newton
from paretoq.workers.solvers.options import DOSE_SOLVER
from paretoq.workers.solvers.program import Controls, Iterate, Program

if TYPE_CHECKING:
    from paretoq.workers.models.radiotherapy.model import DoseModel

_ROUNDS = 30
_PROGRESS = 4e-3  # in y: a round that gains less is the last
_LESS_MISSED = 0.98  # and so is one that leaves more than this share of a violation
_TIE_BREAK = 1e-4  # the weight that keeps an objective from being only weakly efficient


class DoseVolume(Backend):
    SUITS = "dose problems with D or V"
    TAKES_IPOPT_OPTIONS = True

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        return traits.dose_volume

    def delivers(self, traits: Traits) -> Delivery:
        return Delivery(global_optimum=False, cuts=False)

    def solve(self, model: Any, job: Job, budget: Budget) -> Outcome:
        """From the neighbour's plan; and from the tail means, as a restart or for want of one."""
        asked, frame = job.subproblem.scalarization, job.subproblem.frame
        program = Program.of(asked, frame or provisional_frame(model, model.start))
        ties = np.full(
            len(program.cost), _TIE_BREAK * (frame is not None and job.subproblem.polish)
        )
        if isinstance(asked, Lexicographic):
            ties = ties * asked.then
        descent = _Descent(model, program, ties, job, budget)
        if job.start is not None and job.attempt == 1 and budget.take_solve():
            descent.run(model.lift(job.start.x))
        if (descent.best is None or job.subproblem.restarts) and budget.take_solve():
            descent.run(None)
        return descent.outcome()


@dataclass(frozen=True, eq=False)
class _Plan:
    v: Vector
    f: Vector
    merit: float
    normal: Vector


class _Descent:
    def __init__(
        self, model: "DoseModel", program: Program, ties: Vector, job: Job, budget: Budget
    ) -> None:
        self._model, self._asked = model, program
        self._program = replace(program, cost=program.cost + ties)
        self._controls = Controls(job.options, budget.should_stop)
        is_ipopt = job.options.get(DOSE_SOLVER) == "ipopt" or job.attempt > 2
        self._solver = Newton.fallback if is_ipopt else Newton()
        self.best: _Plan | None = None
        self._failure = Outcome("failed", message="no plan met the goals")

    def run(self, start: Vector | None) -> None:
        """From a plan, or else from the tail means."""
        from paretoq.workers.models.radiotherapy.restriction import Restriction

        model, program = self._model, self._program
        v = model.start if start is None else start
        restriction = Restriction(model, *_roles(program), v)
        convex = restriction.by_tail_means(v) if start is None else restriction.at(v)
        known: dict[str, Vector] = {}
        last, missed = np.inf, np.inf
        for _ in range(_ROUNDS):
            end = None if 0 < missed < np.inf else self._solve(convex, program, Iterate(v, known))
            if self._controls.should_stop() or self._failure.status == "unbounded":
                return
            if end is None:
                before, (end, missed) = missed, self._least_violation(convex, v)
                if end is None or not (before and missed < _LESS_MISSED * before):
                    return self._give_up(missed if end else 0.0)
                restriction.learn(v := end.v, end.multipliers)
                known, last = {}, np.inf
            else:
                v, known, missed = end.v, end.multipliers, np.inf
                value = self._note(end)
                if not restriction.learn(v, known) and value > last - _PROGRESS:
                    break
                last = value
            convex = restriction.at(v)
        if restriction.has_free_volumes:
            restriction.fix_volumes()
            if end := self._solve(restriction.at(v), program, Iterate(v)):
                self._note(end)

    def outcome(self) -> Outcome:
        if (best := self.best) is None or self._failure.status == "unbounded":
            return self._failure
        model, frame = self._model, self._asked.frame
        solution = Solution(model.variables(best.v), {}, model.details(best.v))
        bound = self._asked.value(frame.to_y(best.f))
        return Outcome("solved", best.f, best.normal / frame.scale, bound=bound, solution=solution)

    def _solve(self, model: Model, program: Program, start: Iterate) -> Iterate | None:
        """An optimum that has been checked. A warm start that fails is followed by a cold one."""
        for own in [start, Iterate(start.v)][: 1 + bool(start.multipliers)]:
            end = self._solver.minimize(model, program, own, self._controls)
            ending = continue_solve(model, program, own.v, end, True, self._minimize, False)
            if ending.keeps_falling and program.feasible_f(model, end.v) is not None:
                self._failure = Outcome("unbounded", message="plans have ever better values")
            if ending.optimum is not None:
                return end
            if end.status != "failed":
                break
            self._failure = replace(self._failure, message=end.message or self._failure.message)
        return None

    def _minimize(self, model: Model, program: Program, start: Iterate) -> Iterate:
        return self._solver.minimize(model, program, start, self._controls)

    def _least_violation(self, convex: Model, v: Vector) -> tuple[Iterate | None, float]:
        program = self._program
        rows, limits = program.rows[program.hard], program.limits[program.hard]
        relaxed = convex.relaxed(rows, limits, program.frame, v)
        end = self._solve(relaxed, Program.minimax(len(relaxed.objectives(v))), Iterate(v))
        missed = np.inf if end is None else float(relaxed.objectives(end.v).max())
        return end, missed if missed > FEASIBILITY / 10 else 0.0

    def _give_up(self, missed: float) -> None:
        """Only a violation that solves have stopped lowering speaks for infeasibility."""
        if missed > FEASIBILITY:
            message = f"the goals are missed by {missed:.3g} in the best plan found"
            self._failure = Outcome("infeasible", message=message)

    def _note(self, end: Iterate) -> float:
        """The plan's true value, which is inf if it misses a goal."""
        program, asked = self._program, self._asked
        if (f := program.feasible_f(self._model, end.v)) is None:
            return np.inf
        merit = program.value(program.frame.to_y(f))
        if self.best is None or merit < self.best.merit:
            normal = asked.cost + np.maximum(end.multipliers["rows"], 0.0) @ asked.rows
            self.best = _Plan(end.v, f, merit, normal)
        return merit


def _roles(program: Program) -> tuple[np.ndarray, Vector]:
    """Which objectives the program weighs in any way, and in f the plain limits of the others."""
    is_limit = program.hard & (np.count_nonzero(program.rows, axis=1) == 1)
    is_limit &= program.rows.max(axis=1) > 0
    limits = np.full(len(program.cost), np.inf)
    for row, limit in zip(program.rows[is_limit], program.limits[is_limit], strict=True):
        limits[row.argmax()] = min(limits[row.argmax()], limit / row.max())
    return (program.cost != 0) | program.rows[~is_limit].any(axis=0), program.frame.to_f(limits)
