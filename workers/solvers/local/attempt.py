"""One attempt at a subproblem: a warm solve, a cold retry, restarts, and a second stage."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import (
    FEASIBILITY,
    Frame,
    Job,
    Lexicographic,
    Mixture,
    Outcome,
    Solution,
    Vector,
)
from paretoq.workers.models.base import Model
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.scaling import (
    in_natural_units,
    scaled_multipliers,
    unscaled_multipliers,
)
from paretoq.workers.solvers import epigraph, ipopt, newton
from paretoq.workers.solvers.local import second_stage, starts
from paretoq.workers.solvers.local.feasibility import least_violation
from paretoq.workers.solvers.local.following import follow, refined_point
from paretoq.workers.solvers.local.optimality import Optimum, give
from paretoq.workers.solvers.local.restarts import restart_points
from paretoq.workers.solvers.local.variation import nearby, variation, variation_at_anchor
from paretoq.workers.solvers.local.violation import constant_miss, feasible_f, tightened, violation
from paretoq.workers.solvers.options import DOSE_SOLVER
from paretoq.workers.solvers.program import Controls, Iterate, Program

_DISTINCT = 1e-3  # optimal values further apart than this belong to different local minima
_FRUITLESS = 3  # so many starts that run into max_iter, and no further one is tried
_NEAR = 1e9  # natural units
_SLIGHTEST = 1e-12  # a smaller violation may come from rounding the problem's data
_NEWTON_ATTEMPTS = 2  # later attempts at a dose problem are Ipopt's alone


class Attempt:
    """`solves` counts the nonlinear solves started, also when `run` raises."""

    def __init__(self, model: Model, job: Job, cancelled: Callable[[], bool]) -> None:
        self.solves = 0
        self._given, self._model = model, in_natural_units(model)
        self._job, self._cancelled = job, cancelled
        self._deadline = time.monotonic() + (job.seconds or np.inf)
        self._controls = Controls(job.options, self._should_stop, job.convex)
        self._random = np.random.default_rng([job.seed, job.subproblem.id, job.attempt])
        self._ends: list[Iterate] = []  # of the solves that gave no optimum
        self._least_violation = 0.0
        self._is_endless = self._is_feasible = False
        self._minima, self._is_smooth = 1, True
        self._by_newton = (
            isinstance(model, DoseModel)
            and job.convex
            and job.attempt <= _NEWTON_ATTEMPTS
            and job.options.get(DOSE_SOLVER) != "ipopt"
        )

    def run(self) -> Outcome:
        model, subproblem = self._model, self._job.subproblem
        if isinstance(subproblem.scalarization, Mixture):
            return self._evaluate()
        frame = subproblem.frame or _provisional_frame(model, self._cold)
        program = Program.of(subproblem.scalarization, frame)
        self._least_violation = self._constant_miss()
        optimum = None if self._least_violation else self._first_stage(program)
        # One start may rest at a stationary point while another shows that there is no minimum.
        if optimum is None or self._is_unbounded:
            return self._failure(program)

        v, f, slopes, sizes = optimum.iterate.v, optimum.f, None, None
        if self._is_anchor:
            sizes = variation_at_anchor(model, tightened(model, v), int(program.cost.argmax()))
        if subproblem.frame is None:
            slopes = give(model, program, optimum)
        elif subproblem.polish and second_stage.is_needed(
            model, subproblem.scalarization, program, optimum
        ):
            v, f = self._second_stage(program, optimum, sizes) or (v, f)
            if sizes is not None and v is not optimum.iterate.v:
                sizes = variation_at_anchor(model, tightened(model, v), int(program.cost.argmax()))
        v = tightened(model, v)
        multipliers = unscaled_multipliers(model, optimum.iterate.multipliers)
        multipliers["normal"] = optimum.normal / frame.scale
        del multipliers["rows"]
        return Outcome(
            "solved",
            f,
            normal=optimum.normal / frame.scale,
            gap=float(optimum.normal @ frame.to_y(f) - optimum.offset),
            bound=optimum.bound,
            give=None if slopes is None else slopes * frame.scale**2,
            variation=sizes,
            solution=Solution(model.variables(v), multipliers, model.details(v)),
            minima=self._minima,
            is_smooth=self._is_smooth,
        )

    @cached_property
    def _cold(self) -> Vector:
        return starts.defined_start(self._model, self._model.start, self._random)

    def _evaluate(self) -> Outcome:
        model = self._model
        assert self._job.start is not None
        v = tightened(model, np.clip(model.lift(self._job.start.x), model.lower, model.upper))
        f = np.array(model.objectives(v))
        if not np.isfinite(f).all() or violation(model, v) > FEASIBILITY:
            return Outcome("failed", message="the mixed solution is not feasible")
        return Outcome("solved", f, solution=Solution(model.variables(v), {}, model.details(v)))

    def _constant_miss(self) -> float:
        """Of a constraint on the integers alone."""
        given = self._given
        has_integers = self._job.subproblem.configuration and not isinstance(given, DoseModel)
        if not has_integers or not len(given.constraint_lower):
            return 0.0
        v, elsewhere = self._cold, nearby(self._model, self._cold)
        return constant_miss(given, *(given.lift(self._model.variables(u)) for u in (v, elsewhere)))

    def _first_stage(self, program: Program) -> Optimum | None:
        """The best optimum over the starts."""
        model, job = self._model, self._job
        found = []
        if job.start is not None and job.attempt == 1:
            found.append(self._solve(model, program, self._warm_start(program, job.start)))
        if not any(found) and not any(end.status == "infeasible" for end in self._ends):
            # The same start would fail in the same way again.
            start = self._cold if job.attempt <= 2 else starts.random_start(model, self._random)
            found.append(self._solve(model, program, Iterate(start)))
        restarts = min(job.subproblem.restarts or 0, job.max_solves - self.solves)
        named = job.restart_from[:restarts] if job.attempt == 1 else ()
        for solution in named:
            found.append(self._solve(model, program, self._warm_start(program, solution)))

        def least() -> float:
            return min((optimum.value for optimum in filter(None, found)), default=np.inf)

        for v in restart_points(
            model, program, job, self._random, restarts - len(named), least, self._should_stop
        ):
            found.append(self._solve(model, program, Iterate(v)))
            stalled = sum("max_iter" in end.message for end in self._ends)
            if self._is_unbounded or (stalled >= _FRUITLESS and not any(found)):
                break
        if not (any(found) and self._is_feasible) and not self._is_unbounded:
            found.append(self._solve_from_feasible(program))
            if self._least_violation:
                return None
        if not any(found) and self._by_newton:
            self._by_newton = False
            found.append(self._solve(model, program, Iterate(self._cold)))
        values = np.sort([optimum.value for optimum in filter(None, found)])
        self._minima += int((np.diff(values) > _DISTINCT).sum())
        best, then = (
            None,
            second_stage.cost(job.subproblem.scalarization, program) / program.frame.scale,
        )
        for optimum in filter(None, found):
            if best is None or optimum.value < best.value - second_stage.SLACK:
                best = optimum
            elif (
                optimum.value <= values[0] + second_stage.SLACK
                and then @ (best.f - optimum.f) > _DISTINCT
            ):
                best = optimum  # another minimizer, beside which the first is only weakly efficient
        return best

    def _warm_start(self, program: Program, start: Solution) -> Iterate:
        """The neighbour's point, and its multipliers rescaled to this program."""
        model, known = self._model, start.multipliers
        v = np.clip(model.lift(start.x), model.lower, model.upper)
        v = starts.defined_start(model, v, self._random)
        fits = [len(known.get(name, ())) for name in ("lower", "normal")] == [
            len(v),
            len(program.cost),
        ]
        if not fits or len(known["constraints"]) != len(model.constraint_lower):
            return Iterate(v)
        normal = known["normal"] * program.frame.scale
        rows = np.maximum(np.linalg.lstsq(program.rows.T, normal)[0], 0.0)
        if program.steps is not None:
            unit = rows @ program.steps
        else:
            own = normal @ program.cost / (program.cost @ program.cost)
            unit = own if len(rows) else np.abs(normal).sum() / np.abs(program.cost).sum()
        if not unit > second_stage.NEGLECTED * np.abs(normal).sum():
            return Iterate(v)
        multipliers = {name: known[name] / unit for name in ("lower", "upper", "constraints")}
        multipliers = scaled_multipliers(model, multipliers)
        voxels = {name: known[name] for name in ("voxels", "shares") if name in known}
        return Iterate(v, multipliers | voxels | {"rows": rows / unit})

    def _solve_from_feasible(self, program: Program) -> Optimum | None:
        """Minimize the violation; if it vanishes, solve again from there."""
        model, misses = self._model, []
        if not len(model.constraint_lower) and not program.hard.any():
            return None
        for index in range(1 + (self._job.subproblem.restarts or 0)):
            start = starts.random_start(model, self._random) if index else self._cold
            relaxed, greatest_miss, start = least_violation(model, program, start)
            least = self._solve(relaxed, greatest_miss, Iterate(start))
            if least is not None and least.bound > FEASIBILITY:
                misses.append(least.value)
            elif least is not None:
                v = least.iterate.v[: len(model.lower)]
                self._is_feasible |= feasible_f(model, program, v) is not None
                optimum = self._solve(model, program, Iterate(v))
                if optimum is None and self._job.convex and self._is_anchor:
                    self._least_violation = self._slight_violation(relaxed, greatest_miss, least)
                return optimum
        # A solve that gave up at a feasible point refutes a merely local minimum of the violation.
        if not self._is_feasible:
            self._least_violation = min(misses, default=0.0)
        return None

    def _slight_violation(self, relaxed: Model, miss: Program, least: Optimum) -> float:
        """One that a feasible point is allowed, but that leaves a solver no point at all."""
        if not least.value > _SLIGHTEST or isinstance(relaxed, DoseModel):
            return 0.0
        finer = replace(miss, frame=Frame(miss.frame.origin, least.value * miss.frame.scale))
        proof = self._solve(relaxed, finer, Iterate(least.iterate.v))
        bound = 0.0 if proof is None or proof.bound < proof.value / 2 else proof.bound * least.value
        return bound if bound > _SLIGHTEST else 0.0

    def _second_stage(
        self, program: Program, first: Optimum, sizes: Vector | None
    ) -> tuple[Vector, Vector] | None:
        """A point that is as good for the first stage and better otherwise, with its f."""
        frame, y = program.frame, program.frame.to_y(first.f)
        asked = self._job.subproblem.scalarization
        second = second_stage.program(asked, program, y, None if self._by_newton else sizes)
        start = second_stage.pressed(second, first) if self._by_newton else Iterate(first.iterate.v)
        end = self._minimize(self._model, second, start)
        if end is not None and not isinstance(self._model, DoseModel):
            end = refined_point(self._model, second, end, self._run_solver)
        # Only the point is used, so it need not be optimal.
        f = None if end is None else feasible_f(self._model, second, end.v)
        if end is None or f is None or second.value(frame.to_y(f)) >= second.value(y):
            return None
        return end.v, f

    def _solve(self, model: Model, program: Program, start: Iterate) -> Optimum | None:
        """Of the attempt's own model, or of the one that measures its violation."""
        end = None if self._is_unbounded else self._minimize(model, program, start)
        if end is None:
            return None
        again = None if isinstance(model, DoseModel) else self._run_solver
        is_restart = self._is_feasible and not self._job.convex
        ending = follow(model, program, start.v, end, self._job.convex, again, is_restart)
        if ending.optimum is not None:
            self._is_smooth &= self._given.is_smooth_at(model.variables(ending.optimum.iterate.v))
        if model is not self._model:
            return ending.optimum
        if ending.optimum is None:
            self._ends.append(ending.end)
        elif _is_near(model, ending.optimum.iterate.v):
            self._is_feasible = True
        self._is_endless |= ending.is_endless
        for v in (start.v, end.v):
            self._is_feasible = self._is_feasible or _proves_feasible(model, program, v)
        return ending.optimum

    def _minimize(self, model: Model, program: Program, start: Iterate) -> Iterate | None:
        """One nonlinear solve, if the attempt may still start one."""
        if self.solves >= self._job.max_solves or self._should_stop():
            return None
        self.solves += 1
        return self._run_solver(model, program, start)

    def _run_solver(self, model: Model, program: Program, start: Iterate) -> Iterate:
        if np.all(model.lower == model.upper):
            return _only_point(model, program)
        if isinstance(model, DoseModel):
            if self._by_newton and newton.suits(model, program):
                return newton.minimize(model, program, start, self._controls)
            if model.terms.extremes:
                return epigraph.minimize(model, program, start, self._controls)
        return ipopt.minimize(model, program, start, self._controls)

    @property
    def _is_anchor(self) -> bool:
        subproblem = self._job.subproblem
        return subproblem.frame is None or isinstance(subproblem.scalarization, Lexicographic)

    @property
    def _is_unbounded(self) -> bool:
        return self._is_endless and self._is_feasible

    def _failure(self, program: Program) -> Outcome:
        if self._cancelled():
            return Outcome("cancelled")
        if self._is_unbounded:
            return Outcome("unbounded", message="feasible points have ever lower values")
        if self._should_stop():
            return Outcome("failed", message=f"the solve ran past {self._job.seconds:g} seconds")
        if self._least_violation:
            least = f"{self._least_violation:.3g}"
            message = f"the constraints are missed by {least} at best"
            return Outcome("infeasible", message=message, is_smooth=self._is_smooth)
        causes = [end.message for end in self._ends if end.message]
        return Outcome(
            "failed", message=causes[-1] if causes else "the answer is infeasible or not optimal"
        )

    def _should_stop(self) -> bool:
        return time.monotonic() > self._deadline or self._cancelled()


def _is_near(model: Model, v: Vector) -> bool:
    """Far out, rounding hides a conflict between constraints."""
    return not len(model.constraint_lower) or bool(np.abs(v).max(initial=0.0) < _NEAR)


def _proves_feasible(model: Model, program: Program, v: Vector) -> bool:
    return _is_near(model, v) and feasible_f(model, program, v) is not None


def _provisional_frame(model: Model, v: Vector) -> Frame:
    sizes = variation(model, v)
    origin = np.nan_to_num(model.objectives(v), nan=0.0, posinf=0.0, neginf=0.0)
    return Frame(origin, np.where(sizes > 0, sizes, 1.0))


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
