"""The first stage of a solve: a warm start, a cold retry, restarts, and the least violation.

A solver that gives up proves nothing. The program that minimizes the violation is always feasible,
so a positive lower bound on its value shows that a convex problem has no feasible point.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Frame, Job, Outcome, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import constant_miss, is_near
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.models.variation import nearby, provisional_frame
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.continuation import Ending, continue_solve
from paretoq.workers.solvers.local.optimality import DISTINCT, Optimum
from paretoq.workers.solvers.local.pinning import Pinning
from paretoq.workers.solvers.local.restarts import restart_points
from paretoq.workers.solvers.local.starts import defined_start, random_start, warm_start
from paretoq.workers.solvers.program import Iterate, Minimize, Program

_FRUITLESS = 3  # so many starts that run into max_iter, and no further one is tried
_LARGE = 100  # free variables; with fewer, restarts are cheap and all of them are run
_TRIES = 3  # per restart that is to agree, since some fail
_ROUNDING = 1e-12  # a smaller violation may come from rounding the problem's data


class FirstStage:
    """The solves of one `program` on the `model` in its natural units, and what they have shown."""

    def __init__(self, model: Model, job: Job, budget: Budget) -> None:
        self.model, self._job, self._budget = in_natural_units(model), job, budget
        self._random = np.random.default_rng([job.seed, job.subproblem.id, job.attempt])
        frame = job.subproblem.frame or provisional_frame(self.model, self._cold)
        self.program = Program.of(job.subproblem.scalarization, frame)
        self.minima, self.is_smooth = 1, True
        is_large = np.sum(model.lower < model.upper) > _LARGE
        self._enough, self._restarts = job.subproblem.enough_restarts if is_large else None, 0
        if (
            model.is_dear
            and not is_large
            and (enough := job.subproblem.enough_restarts) is not None
        ):
            self._enough = enough * (2 if job.subproblem.sets_scale else 1)
        self._optima: list[Optimum] = []
        self._pinnings: dict[Program, Pinning] = {}  # a program's starts share its cusps
        self._pinned: dict[Optimum, Model] = {}
        self._failures: list[Iterate] = []
        self._keeps_falling = self._is_feasible = False
        self.least_violation = 0.0
        """Above 0 once the program is found to be infeasible."""
        if model.has_integers and len(model.constraint_lower):
            points = self._cold, nearby(self.model, self._cold)
            own = (model.lift(self.model.variables(v)) for v in points)
            self.least_violation = constant_miss(model, *own)

    def solve(self, minimize: Minimize) -> Optimum | None:
        """The best optimum over the starts."""
        model, job = self.model, self._job
        if self.least_violation:
            return None
        if job.start is not None and job.attempt == 1:
            self._solve(minimize, warm_start(model, self.program, job.start, self._random))
        if not self._optima and not any(end.status == "infeasible" for end in self._failures):
            # The same start would fail in the same way again.
            start = self._cold if job.attempt <= 2 else random_start(model, self._random)
            self._solve(minimize, Iterate(start))
        self._restart(minimize)
        if not (self._optima and self._is_feasible) and not self.is_unbounded:
            self._solve_from_feasible(minimize)
        return self._best() if self._optima and not self.least_violation else None

    def solve_cold(self, minimize: Minimize) -> Optimum | None:
        return self._solve(minimize, Iterate(self._cold))

    def model_at(self, optimum: Optimum) -> Model:
        """With the variables fixed that lie at a cusp there."""
        return self._pinned.get(optimum, self.model)

    @property
    def is_unbounded(self) -> bool:
        return self._keeps_falling and self._is_feasible

    def failure(self) -> Outcome:
        if self.is_unbounded:
            return Outcome("unbounded", message="feasible points have ever lower values")
        if self.least_violation:
            message = f"the constraints are missed by {self.least_violation:.3g} at best"
            return Outcome("infeasible", message=message, is_smooth=self.is_smooth)
        causes = (end.message for end in reversed(self._failures) if end.message)
        return Outcome("failed", message=next(causes, "the answer is infeasible or not optimal"))

    @cached_property
    def _cold(self) -> Vector:
        return defined_start(self.model, self.model.start, self._random)

    def _restart(self, minimize: Minimize) -> None:
        model, program, job, random = self.model, self.program, self._job, self._random
        count = min(job.subproblem.restarts or 0, job.max_solves - self._budget.solves)
        named = job.restart_from[:count] if job.attempt == 1 else ()
        if self._have_agreed():
            return
        for solution in named:
            self._solve(minimize, warm_start(model, program, solution, random))
        count -= len(named)
        if self._enough is not None:
            # Starts of all kinds are among the first few only if these are chosen as a lot.
            count -= (first := min(count, self._enough))
            if not self._restart_anew(minimize, first):
                return
        self._restart_anew(minimize, count)

    def _restart_anew(self, minimize: Minimize, count: int) -> bool:
        """Whether further restarts may be of use."""
        model, program, job, stop = self.model, self.program, self._job, self._budget.should_stop
        for v in restart_points(model, program, job, self._random, count, self._least, stop):
            self._solve(minimize, Iterate(v))
            self._restarts += 1
            stalled = sum("max_iter" in end.message for end in self._failures)
            is_hopeless = stalled >= _FRUITLESS and not self._optima
            if self.is_unbounded or is_hopeless or self._have_agreed():
                return False
        return True

    def _have_agreed(self) -> bool:
        values = [optimum.value for optimum in self._optima]
        if self._enough is None or not values or np.ptp(values) > DISTINCT:
            return False
        agreeing = min(len(values) - 1, self._restarts)
        return agreeing >= self._enough or self._restarts >= _TRIES * self._enough

    def _solve_from_feasible(self, minimize: Minimize) -> None:
        """Minimize the violation; if it vanishes, solve again from there."""
        model, program, job, misses = self.model, self.program, self._job, []
        rows, limits = program.rows[program.hard], program.limits[program.hard]
        if not len(model.constraint_lower) and not len(rows):
            return
        for index in range(1 + (job.subproblem.restarts or 0)):
            start = random_start(model, self._random) if index else self._cold
            relaxed = model.relaxed(rows, limits, program.frame, start)
            greatest = Program.minimax(len(relaxed.objectives(relaxed.start)))
            least = self._checked(minimize, relaxed, greatest, Iterate(relaxed.start)).optimum
            if least is not None and least.bound > FEASIBILITY:
                misses.append(least.value)
            elif least is not None:
                v = least.iterate.v[: len(model.lower)]
                self._is_feasible |= program.feasible_f(model, v) is not None
                optimum = self._solve(minimize, Iterate(v))
                may_conflict = job.subproblem.sets_scale or (model.has_integers and not len(rows))
                if optimum is None and job.convex and may_conflict:
                    self.least_violation = self._small_violation(minimize, relaxed, greatest, least)
                return
        # A solve that gave up at a feasible point refutes a merely local minimum of the violation.
        if not self._is_feasible:
            self.least_violation = min(misses, default=0.0)

    def _small_violation(
        self, minimize: Minimize, relaxed: Model, greatest: Program, least: Optimum
    ) -> float:
        """One that a feasible point is allowed, but that leaves a solver no point at all."""
        if not (least.value > _ROUNDING and relaxed.is_rescalable):
            return 0.0
        frame = Frame(greatest.frame.origin, least.value * greatest.frame.scale)
        finer = replace(greatest, frame=frame)
        proof = self._checked(minimize, relaxed, finer, Iterate(least.iterate.v)).optimum
        bound = 0.0 if proof is None or proof.bound < proof.value / 2 else proof.bound * least.value
        return bound if bound > _ROUNDING else 0.0

    def _solve(self, minimize: Minimize, start: Iterate) -> Optimum | None:
        """The program itself, with a note of what that shows."""
        model, program = self.model, self.program
        ending = self._checked(minimize, model, program, start)
        if ending.optimum is not None:
            self._optima.append(ending.optimum)
            self._is_feasible |= is_near(model, ending.optimum.iterate.v)
        elif ending.end is not None:
            self._failures.append(ending.end)
        self._keeps_falling |= ending.keeps_falling
        self._is_feasible = self._is_feasible or any(
            is_near(model, v) and program.feasible_f(model, v) is not None for v in ending.visited
        )
        return ending.optimum

    def _checked(
        self, minimize: Minimize, model: Model, program: Program, start: Iterate
    ) -> Ending:
        """One solve to its end, if another may start."""
        if self.is_unbounded or not self._budget.take_solve():
            return Ending(None)
        convex = self._job.convex
        pinning = None
        if model.is_rescalable and not convex:
            pinning = self._pinnings.setdefault(program, Pinning(model, program, minimize))
        end = (
            pinning.begin(start, bool(self._optima)) if pinning else minimize(model, program, start)
        )
        is_restart = self._is_feasible and not convex
        ending = continue_solve(model, program, start.v, end, convex, minimize, is_restart)
        if pinning and (answer := self._at_cusps(pinning, start, end, ending)):
            pinned, last = answer
            again = continue_solve(pinned, program, start.v, last, convex, minimize, is_restart)
            if ending.optimum is None or _value(again) <= _value(ending):
                ending = again
                self._pinned |= {again.optimum: pinned} if again.optimum else {}
        if ending.optimum is not None:
            self.is_smooth &= model.is_smooth_at(model.variables(ending.optimum.iterate.v))
        return replace(ending, visited=(start.v, end.v))

    def _at_cusps(
        self, pinning: Pinning, start: Iterate, end: Iterate, ending: Ending
    ) -> tuple[Model, Iterate] | None:
        if ending.keeps_falling or self._budget.should_stop():
            return None
        if ending.optimum is None:
            return pinning.finish(start, end)
        last = ending.optimum.iterate
        return pinning.finish(start, last) if pinning.is_needed(last) else None

    def _least(self) -> float:
        return min((optimum.value for optimum in self._optima), default=np.inf)

    def _best(self) -> Optimum:
        values = np.sort([optimum.value for optimum in self._optima])
        self.minima += int((np.diff(values) > DISTINCT).sum())
        best, asked, slack = self._optima[0], self._job.subproblem.scalarization, second_stage.SLACK
        then = second_stage.cost(asked, self.program) / self.program.frame.scale
        for optimum in self._optima:
            # Beside another minimizer, the first may be only weakly efficient.
            is_tied = optimum.value <= values[0] + slack
            is_better = is_tied and then @ (best.f - optimum.f) > DISTINCT
            if optimum.value < best.value - slack or is_better:
                best = optimum
        return best


def _value(ending: Ending) -> float:
    return np.inf if ending.optimum is None else ending.optimum.value
