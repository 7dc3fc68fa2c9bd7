"""Mixed-integer programs. Points are checked here; HiGHS's dual bound is taken on trust.

HiGHS takes 1e-6 for 0, which beside a big M can buy a whole unit of something. So the integers of
its answer are rounded, and the rest is solved for again. If that is infeasible or worse, the
search branches on the integer that was to blame.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.models.linear import duality
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.highs.found import Found, NoPoint
from paretoq.workers.solvers.highs.lp import Simplex, meets_rows
from paretoq.workers.solvers.highs.posing import Posed, Scaled
from paretoq.workers.solvers.highs.session import ENDLESS, STOPPED, Session, Status
from paretoq.workers.solvers.program import Program

_RESOLVED = 2.0**-10  # what the resolution is to be at least, in HiGHS's own objective
_GREATEST_COST = 1e9
_NODES = 200
_TOLERANCES = 1e-6, 1e-8  # at 1e-9, HiGHS misses one optimum in a hundred among large numbers
_NOISE = 1e-9
_PRESOLVABLE = 1e5  # beside a larger coefficient, presolve takes a missed row for met


class BranchAndBound:
    def __init__(self, scaled: Scaled) -> None:
        self._scaled, self._model = scaled, scaled.model
        self._session, self._simplex = Session(scaled, with_integers=True), Simplex(scaled)
        self._integers = np.flatnonzero(self._model.form.is_integer)
        self._largest = (
            np.append(abs(scaled.matrix).max(axis=0).toarray(), 0.0) if scaled.matrix.nnz else 0.0
        )
        self._may_presolve = True

    def vary(self, attempt: int) -> None:
        """A later attempt takes another way."""
        self._session.highs.setOptionValue("random_seed", attempt - 1)
        self._may_presolve = attempt == 1

    def solve(
        self, program: Program, budget: Budget, resolution: float, start: Vector | None
    ) -> Found:
        """To a gap of `resolution` in the program's value. Raises NoPoint."""
        session, posed = self._session, Posed.of(self._scaled, program)
        affordable = _GREATEST_COST * posed.factor / (np.abs(posed.cost).max() or 1.0)
        posed = Posed.of(self._scaled, program, min(_RESOLVED / resolution, affordable))
        session.pose(posed)
        session.highs.setOptionValue("mip_abs_gap", resolution * posed.factor)
        largest = np.maximum(self._largest, np.abs(posed.rows.toarray()).max(axis=0, initial=0.0))
        presolves = self._may_presolve and largest[self._integers].max() < _PRESOLVABLE
        session.highs.setOptionValue("presolve", "choose" if presolves else "off")
        best = None if start is None else self._checked(program, start)
        bounds, sides = session.limits()
        nodes, leaves, is_stopped = [(bounds, -np.inf, _TOLERANCES[0])], [], False
        for _ in range(_NODES):
            if not nodes or is_stopped:
                break
            bounds, floor, tolerance = nodes.pop()
            session.set_limits(bounds, sides)
            known = self._within(posed, best, bounds)
            status = self._run(budget, tolerance, known)
            if status in ENDLESS:
                self._check_unbounded(program, budget)
            if status == Status.kInfeasible and known is None:
                continue
            if not (is_stopped := status in STOPPED) and status != Status.kOptimal:
                raise NoPoint("failed", session.describe(status))
            floor = max(floor, posed.value(session.highs.getInfo().mip_dual_bound))
            solution, children = session.highs.getSolution(), []
            if solution.value_valid:
                u = np.array(solution.col_value)
                found = self._completed(program, u, budget.cancelled)
                best = min(filter(None, (found, best)), key=lambda each: each.value, default=None)
                if not is_stopped and (best is None or best.value > floor + 4 * resolution):
                    children = self._branch(
                        largest + np.abs(posed.cost), u, bounds, tolerance, found
                    )
                is_one_point = self._model.is_discrete and np.array_equal(
                    *bounds[:, self._integers]
                )
                if is_one_point and found is None:
                    continue
            nodes += [(child, floor, finer) for child, finer in children]
            leaves += [] if children else [floor]
        leaves += [floor for _, floor, _ in nodes]
        if best is None and not leaves:
            raise NoPoint("infeasible", "HiGHS finds that no integers meet its constraints")
        if best is None:
            raise NoPoint("failed", "HiGHS's answers are infeasible once their integers are whole")
        pruned = _TOLERANCES[0] / posed.factor  # so much better a node has to be, to be searched
        bound = min([best.value, *leaves]) - (pruned if pruned > resolution / 100 else 0.0)
        return replace(best, bound=bound, is_stopped=is_stopped)

    def _run(self, budget: Budget, tolerance: float, start: Vector | None) -> Status:
        """Presolve can lose a feasible point, so one that is known is a reason to do without."""
        highs = self._session.highs
        highs.setOptionValue("mip_feasibility_tolerance", tolerance)
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", start is None)
        highs.clearSolver()
        status = self._session.run(budget.should_stop, budget.seconds_left, start)
        if status == Status.kSolveError or (status == Status.kInfeasible and start is not None):
            _, before = highs.getOptionValue("presolve")
            highs.setOptionValue("presolve", "off")
            status = self._session.run(budget.should_stop, budget.seconds_left, start)
            highs.setOptionValue("presolve", before)
        return status

    def _within(self, posed: Posed, best: Found | None, bounds: np.ndarray) -> Vector | None:
        """The best known point in HiGHS's columns, if it lies in this node."""
        if best is None:
            return None
        u, program = np.append(best.v / self._scaled.columns, 0.0), posed.program
        if program.steps is not None:
            u[-1] = program.step(program.frame.to_y(best.f)) * posed.factor / posed.cost[-1]
        return u if np.all((bounds[0] <= u) & (u <= bounds[1])) else None

    def _checked(self, program: Program, v: Vector) -> Found | None:
        model, f = self._model, self._model.objectives(v)
        is_within = np.all((model.lower <= v) & (v <= model.upper))
        if (
            not (is_within and meets_rows(self._scaled, program, v, f))
            or duality.misses(model, v).any()
        ):
            return None
        return Found(v, f, program.value(program.frame.to_y(f)), -np.inf)

    def _completed(self, program: Program, u: Vector, stop: Callable[[], bool]) -> Found | None:
        """The best point that has these integers."""
        model, v = self._model, u[:-1] * self._scaled.columns
        if model.is_discrete:
            return self._checked(program, model.lift(model.variables(v)))
        try:
            vertex = self._simplex.solve(program, stop, np.rint(v[self._integers]))
        except NoPoint as error:
            if error.status == "unbounded":
                raise
            return self._checked(program, model.lift(model.variables(v)))
        return Found(vertex.v, vertex.f, vertex.value, -np.inf)

    def _branch(
        self, reach: Vector, u: Vector, bounds: np.ndarray, tolerance: float, found: Found | None
    ) -> list[tuple[np.ndarray, float]]:
        """The children's bounds and tolerances. The last is solved first.

        `reach` is each column's largest coefficient, and `found` what came of rounding u.
        """
        free = self._integers[bounds[0, self._integers] < bounds[1, self._integers]]
        blame = np.abs(u - np.rint(u))[free] * reach[free]
        if blame.max(initial=0.0) < _NOISE:  # so it is a row that was missed
            if tolerance > _TOLERANCES[1]:
                return [(bounds, _TOLERANCES[1])]
            if found is not None or not len(free):
                return []
            blame = reach[free]
        column = free[blame.argmax()]
        (lower, upper), whole, children = bounds[:, column], np.rint(u[column]), []
        for ends in ((lower, whole - 1), (whole + 1, upper), (whole, whole)):
            if ends[0] <= ends[1]:
                children.append((child := bounds.copy(), tolerance))
                child[:, column] = ends
        return children

    def _check_unbounded(self, program: Program, budget: Budget) -> None:
        """With a feasible point, a ray of the relaxation is one of the problem. Raises NoPoint."""
        if program.steps is not None or program.cost.any():
            self.solve(program.without_cost(), budget, 1.0, None)
            self._simplex.solve(program, budget.should_stop)
        raise NoPoint("failed", "HiGHS finds it unbounded or infeasible, but it is neither")
