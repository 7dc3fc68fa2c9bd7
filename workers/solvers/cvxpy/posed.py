"""A program as a CVXPY problem whose numbers are parameters, so that it is compiled only once."""

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from paretoq.core.errors import WorkerUnfit
from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.conic import ConicModel
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.cvxpy import running
from paretoq.workers.solvers.cvxpy.integers import LARGEST_COST, Search
from paretoq.workers.solvers.program import Program

_TRUSTED = 1e-7  # how near its optimum a solver is taken to be, if it names no dual value
_WIDE = {"equilibrate_min_scaling": 1e-10, "equilibrate_max_scaling": 1e10}
_CLARABEL: tuple[dict[str, Any], ...] = (
    {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9} | _WIDE,
    {"max_iter": 500, "equilibrate_max_iter": 50, "max_step_fraction": 0.9},
    {"max_iter": 500, "equilibrate_enable": False, "static_regularization_constant": 1e-7},
)
"""By the number of the attempt."""
_OTHERS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000},
    "GUROBI": {"MIPGap": 0.0},
    "SCIP": {"scip_params": {"numerics/feastol": 1e-8}},
}


class Ending(NamedTuple):
    status: str
    """CVXPY's."""
    v: Vector | None = None
    bound: float = -np.inf
    """On the program's value."""
    on_rows: Vector | None = None
    is_stopped: bool = False
    """A search over integers was cut short, and this is the best point that it had."""


class Posed:
    """For all programs with so many rows, and with or without a t. `reach` bounds all variables."""

    def __init__(self, model: ConicModel, rows: int, has_step: bool, reach: float = np.inf) -> None:
        self._form, count = model.form, len(model.terms)
        self._cost, self._on_step = cp.Parameter(count, nonneg=True), cp.Parameter(nonneg=True)
        cost = sum(self._cost[i] * term for i, term in enumerate(model.terms))
        constraints = list(model.form.constraints)
        for term, worst in zip(model.terms, model.worst, strict=True):
            constraints += [term / (abs(worst) or 1.0) <= np.sign(worst)] if worst < np.inf else []
        for variable in model.form.variables if reach < np.inf else ():
            constraints += [-reach <= variable, variable <= reach]
        self._rows: Any = None
        if rows:
            self._matrix, self._limits = (
                cp.Parameter((rows, count), nonneg=True),
                cp.Parameter(rows),
            )
            self._steps = cp.Parameter(rows)
            sides = self._matrix @ cp.hstack([cp.reshape(term, (1,), "C") for term in model.terms])
            if has_step:
                t = cp.Variable()
                sides, cost = sides - self._steps * t, cost + self._on_step * t
            self._rows = sides <= self._limits
            constraints.append(self._rows)
        self._problem = cp.Problem(cp.Minimize(cost), constraints)
        self._solver = _solver(model, self._problem)
        self._is_searched = self._solver == cp.HIGHS and self._problem.is_mixed_integer()

    def solve(self, program: Program, sums: Matrix, attempt: int, budget: Budget) -> Ending:
        """The program is in these sums of the objectives."""
        frame, problem, options = program.frame, self._problem, self._options(attempt, budget)
        if self._rows is not None:
            self._matrix.value = program.rows / frame.scale @ sums
            self._limits.value = program.limits + program.rows @ (frame.origin / frame.scale)
            self._steps.value = 0 * program.limits if program.steps is None else program.steps

        def posed(factor: float) -> Any:
            self._cost.value, self._on_step.value = (
                factor * program.cost / frame.scale @ sums,
                factor,
            )
            return problem.get_problem_data(self._solver, solver_opts=options)

        self._form.clear()
        gap, is_stopped = _TRUSTED, False
        try:
            with warnings.catch_warnings(action="ignore"):
                data, chain, inverse = posed(1.0)
                if not _is_defined(data):
                    return Ending("a constant or a parameter is not a finite number")
                if (factor := _magnification(data, self._is_searched)) != 1:
                    data, chain, inverse = posed(factor)
                if self._is_searched:
                    raw, gap = (search := Search(data, attempt, budget)).run()
                    gap, is_stopped = gap / factor, search.is_stopped
                elif self._solver == cp.CLARABEL:
                    raw = running.clarabel(data, options, budget.should_stop)
                else:
                    raw = chain.solve_via_data(problem, data, solver_opts=options)
                if raw is None:
                    return Ending("HiGHS has no answer whose integers are whole")
                problem.unpack_results(raw, chain, inverse)
        except cp.SolverError as error:
            return Ending(str(error).partition(". Try")[0])
        has_dual = self._solver == cp.CLARABEL
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)[: 1 + has_dual]:
            return Ending(problem.status)
        gap = _gap(data, raw) / factor if has_dual else gap
        bound = (
            problem.solution.opt_val / factor - gap - program.cost @ (frame.origin / frame.scale)
        )
        duals = None if self._rows is None else self._rows.dual_value
        on_rows = None if duals is None else duals / factor
        return Ending(cp.OPTIMAL, self._form.take(), float(bound), on_rows, is_stopped)

    def _options(self, attempt: int, budget: Budget) -> dict[str, Any]:
        if self._solver == cp.CLARABEL:
            return dict(_CLARABEL[min(attempt, len(_CLARABEL)) - 1])
        has_limit = self._solver == cp.HIGHS and (seconds := budget.seconds_left()) < math.inf
        return _OTHERS.get(self._solver, {}) | ({"time_limit": seconds} if has_limit else {})


def _is_defined(data: dict[str, Any]) -> bool:
    """A limit may be infinite."""
    given = {key: data[key] for key in ("c", "A", "P", "b") if data.get(key) is not None}
    limits = given.pop("b", 0.0)
    factors = (each.data if sparse.issparse(each) else each for each in given.values())
    return all(np.isfinite(each).all() for each in factors) and not np.isnan(limits).any()


def _magnification(data: dict[str, Any], is_searched: bool) -> float:
    """A solver takes tiny costs for 0, and is thrown by huge ones."""
    costs = [np.abs(data[key]).max() for key in ("c", "q", "P") if data.get(key) is not None]
    largest = max(costs, default=0.0)
    if is_searched and largest:
        return LARGEST_COST / largest
    return 1.0 if largest == 0 or 1e-2 <= largest <= 1e4 else np.clip(largest, 1.0, 1e4) / largest


def _gap(data: dict[str, Any], raw: Any) -> float:
    """Clarabel's, and what the residual of its duals is worth at its own point."""
    x = np.array(raw.x)
    residual = data["c"] + data["A"].T @ np.array(raw.z) + (data["P"] @ x if "P" in data else 0.0)
    return abs(raw.obj_val - raw.obj_val_dual) + float(np.abs(residual) @ np.abs(x))


def _solver(model: ConicModel, problem: Any) -> str:
    if (named := model.form.solver) is not None:
        if named not in cp.installed_solvers():
            raise WorkerUnfit(f"CVXPY has no solver {named} here")
        return named
    if not problem.is_mixed_integer():
        return cp.CLARABEL
    return cp.HIGHS if problem.is_lp() else cp.SCIP
