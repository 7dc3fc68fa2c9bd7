"""An attempt with SCIP: a local solve, the search for a proof, and a second stage.

SCIP's points are evaluated again and finished locally. Its dual bound is taken on trust, unless one
of those points lies below it.
"""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Frame, Job, Outcome, Solution, Vector
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.models.variation import provisional_frame
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.local.unbounded import falls_on_ray
from paretoq.workers.solvers.program import Program
from paretoq.workers.solvers.scip.model import FormulaModel
from paretoq.workers.solvers.scip.points import Points
from paretoq.workers.solvers.scip.search import Ending, Search
from paretoq.workers.solvers.scip.space import space_around
from paretoq.workers.solvers.scip.translation import Space

_GAP = 1e-4  # in y: a search goes on until it is this close
_BOX_GAP = 1e-2  # and this close in units of the step, which matters for a small box
_FINE_GAP = RESOLUTION / 10  # for this it gets `_SPARE_NODES`
_SPARE_NODES = 300
_SECOND_NODES = 2000
_REFUTED = 10 * RESOLUTION
_FLOOR, _PROVISIONAL_FLOOR = -1e9, -1e4  # a search looks no further down
_FRAMES = 8
_EXCLUSIONS = 30
_SHARE = 0.9  # of the time limit that the search may take


class Attempt:
    def __init__(self, model: FormulaModel, job: Job, budget: Budget) -> None:
        self._model, self._job, self._budget = model, job, budget
        self._layout, natural = model.family.layout, in_natural_units(model)
        self._pose(job.subproblem.frame or provisional_frame(natural, natural.start))
        self._floor = _FLOOR if job.subproblem.frame else _PROVISIONAL_FLOOR
        start = self._layout.flat(model.variables(model.start))
        self._start = np.where(self._layout.is_integer, np.rint(start), start)
        self._is_stopped = False

    def _pose(self, frame: Frame) -> None:
        self._program = program = Program.of(self._job.subproblem.scalarization, frame)
        self._points = Points(self._model, program, self._job, self._budget)
        self._pace = 1.0 if program.steps is None else float(program.steps.max())
        """How much y moves with a unit of the program's value."""

    def outcome(self) -> Outcome:
        if not self._budget.take_solve():
            return Outcome("failed", message="no solve was left for it")
        bound, points, job = self._first_stage(), self._points, self._job
        if self._budget.cancelled():
            return Outcome("cancelled")
        if points.is_unbounded:
            return Outcome("unbounded", message="feasible points have ever lower values")
        if points.best is None and bound == np.inf:
            return Outcome("infeasible", message="SCIP finds that no point meets its constraints")
        if points.best is None:
            return Outcome("failed", message="SCIP found no point that is feasible")
        if bound == -np.inf and job.subproblem.sets_scale:
            cause = "SCIP proves no lower bound; give each variable a `lower` and an `upper`"
            return Outcome("failed", message=cause + ", and more time" * self._budget.should_stop())
        if self._needs_second_stage() and self._budget.take_solve():
            self._second_stage()
        return self._solved(bound)

    def _first_stage(self) -> float:
        """The bound. A frame that was only a guess is widened if the values leave it far behind."""
        job = self._job
        starts = [job.start or Solution(self._layout.named(self._start)), *job.restart_from]
        for _ in range(_FRAMES):
            points, frame = self._points, self._program.frame
            for start in starts:
                points.solve_from(start)
            is_settled = points.is_unbounded or self._is_at_floor()
            bound = -np.inf if is_settled else self._proved_bound()
            if points.is_unbounded or not self._is_at_floor():
                return bound
            points.is_unbounded = self._falls_without_end()
            if points.is_unbounded or job.subproblem.frame or points.best is None:
                break
            starts = [Solution(self._layout.named(points.best.x))]
            self._pose(Frame(frame.origin, frame.scale * -points.best.value))
        return -np.inf

    def _is_at_floor(self) -> bool:
        return self._points.best is not None and self._points.best.value < self._floor / 2

    def _solved(self, bound: float) -> Outcome:
        program, best = self._program, self._points.best
        assert best is not None
        bound = min(bound, *(point.value for point in self._points.all))
        normal, gap = best.local.normal if best.local else None, 0.0
        if not len(program.limits) and bound > -np.inf:
            normal, gap = program.cost / program.frame.scale, best.value - bound
        return Outcome(
            "solved",
            best.f,
            normal=normal,
            gap=gap,
            bound=bound if bound > -np.inf else None,
            solution=best.local.solution if best.local else Solution(self._layout.named(best.x)),
            is_stopped=self._is_stopped and self._should_stop(),
        )

    def _proved_bound(self) -> float:
        """A search that its own points refute, or that gave none, is repeated more strictly."""
        found = -np.inf
        for is_strict in (False, True):
            bound, best = self._bound_over_integers(is_strict), self._points.best
            if self._is_at_floor():
                break
            if best is None:
                is_sure = bound == np.inf and not self._job.subproblem.sets_scale
                if is_sure or is_strict or self._is_stopped:
                    return bound
            elif bound <= best.value + _REFUTED / self._pace * max(1.0, abs(best.value)):
                found = max(found, bound)
                if self._is_stopped or self._is_close(bound):
                    break
        return found

    def _bound_over_integers(self, is_strict: bool) -> float:
        """SCIP takes 1e-6 for 0, which beside a big M can buy much. So integers whose point is
        worse than it says get a search of their own, and are left out of the next one."""
        excluded: list[Vector] = []
        settled, rest = np.inf, -np.inf
        while True:
            ending = self._search(self._space(is_strict), excluded, is_strict)
            rest = max(rest, ending.bound)  # a search that is cut short may prove less
            is_last = self._is_stopped or len(excluded) == _EXCLUSIONS or ending.x is None
            is_last |= ending.bound == -np.inf
            if is_last or not self._model.has_free_integers or self._is_close(ending.bound):
                return min(settled, rest)
            assert ending.x is not None
            excluded.append(ending.x)
            settled = min(settled, max(self._bound_with(ending.x, is_strict), rest))

    def _bound_with(self, integers: Vector, is_strict: bool) -> float:
        """Where they leave a convex problem, a local solve is the more exact proof."""
        x = self._layout.named(integers)
        if not self._model.family.allows(x):
            return np.inf
        if self._layout.is_integer.all():
            point = self._points.add(integers)
            return np.inf if point is None else point.value
        local = self._points.solve_from(Solution(x)) if self._job.convex else None
        if local is not None and local.status in ("solved", "infeasible"):
            return np.inf if local.bound is None else local.bound
        return self._search(self._space(is_strict, integers), [], is_strict).bound

    def _space(self, is_strict: bool, integers: Vector | None = None) -> Space:
        best, whole = self._points.best, self._layout.is_integer
        x = self._start if best is None else best.x
        space = space_around(self._model, self._program, x, is_strict)
        if integers is None:
            return space
        lower, upper = np.where(whole, integers, [space.lower, space.upper])
        return replace(space, lower=lower, upper=upper)

    def _search(self, space: Space, excluded: list[Vector], is_strict: bool) -> Ending:
        best, how = self._points.best, (self._job.attempt - 1, is_strict, self._floor)
        with Search(self._model, self._program, space, excluded, *how) as search:
            if best is not None and np.all((space.lower <= best.x) & (best.x <= space.upper)):
                search.start_from(best.x, best.value)
            ending = search.run(self._gap(), self._should_stop)
            self._is_stopped |= ending.is_stopped
            is_open = not ending.is_stopped and np.isfinite(ending.bound)
            if is_open and self._wants_finer(ending.bound):
                finer = search.run(_FINE_GAP / self._pace, self._should_stop, _SPARE_NODES)
                ending = finer if finer.bound >= ending.bound else ending
        self._finish(ending.x)
        return ending

    def _finish(self, x: Vector | None) -> None:
        if x is not None and not any(np.allclose(x, p.x, 1e-12, 0) for p in self._points.all):
            self._points.solve_from(Solution(self._layout.named(x)))

    def _gap(self) -> float:
        """In the program's value. Among integers alone, nothing less than the optimum will do."""
        gap = min(_GAP / self._pace, _BOX_GAP)
        steps = self._model.family.steps @ self._model.sums.T / self._program.frame.scale
        if self._model.has_free_integers and steps.any():
            gap = min(gap, steps[steps > 0].min() / 8 / self._pace)
        return _FINE_GAP / self._pace if self._layout.is_integer.all() else gap

    def _is_close(self, bound: float) -> bool:
        best = self._points.best
        return best is not None and best.value - bound <= 2 * self._gap() + RESOLUTION / self._pace

    def _wants_finer(self, bound: float) -> bool:
        """A scale rests on the anchors, and a verdict on the sign of a step."""
        return self._program.steps is None or -self._gap() <= bound <= 0

    def _should_stop(self) -> bool:
        spare = (1 - _SHARE) * (self._job.seconds or 0.0)
        return self._budget.cancelled() or self._budget.seconds_left() <= spare

    def _falls_without_end(self) -> bool:
        """Along the way that the search has come. Whole multiples of it keep the integers whole."""
        best, model = self._points.best, in_natural_units(self._model)
        assert best is not None
        end, *starts = (
            model.lift(self._layout.named(x))
            for x in (best.x, self._start, *(point.x for point in self._points.all))
        )
        return any(falls_on_ray(model, self._program, start, end) for start in starts)

    def _needs_second_stage(self) -> bool:
        """A local one does not see other integers, nor other valleys."""
        best, program, asked = self._points.best, self._program, self._job.subproblem
        assert best is not None
        if self._is_stopped or asked.frame is None or not asked.polish:
            return False
        if program.steps is None:
            return not program.cost.min() > 0
        if best.local is None or best.local.normal is None:
            return True
        weights = best.local.normal * program.frame.scale
        return bool(weights.min() < second_stage.NEGLECTED * weights.sum())

    def _second_stage(self) -> None:
        best, asked, model = self._points.best, self._job.subproblem, self._model
        assert best is not None
        second = second_stage.program(asked.scalarization, self._program, best.f)
        if self._program.steps is None and len(self._program.limits):  # among all of its optima
            rows = np.vstack([self._program.rows, self._program.cost])
            limits = np.append(self._program.limits, best.value + second_stage.SLACK)
            second = replace(second, rows=rows, limits=limits)
        nodes = None if self._layout.is_integer.all() else _SECOND_NODES
        with Search(model, second, space_around(model, second, best.x)) as search:
            search.start_from(best.x, second.value(second.frame.to_y(best.f)))
            x = search.run(self._gap() * self._pace, self._should_stop, nodes).x
        self._finish(x)
