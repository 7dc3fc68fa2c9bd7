"""A mixed-integer linear program that CVXPY has compiled for HiGHS.

HiGHS takes 1e-6 for 0, which beside a large coefficient can buy a whole unit of something. With a
finer tolerance it misses optima. So the integers of its answer are rounded and the rest is solved
for again, and if that is infeasible or worse, the search branches on the integer that was to blame.
"""

from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.cvxpy import running
from paretoq.workers.solvers.highs.big_m import shrink_big_m

_TOLERANCE = 1e-6
_GAP = 1e-5  # in a program whose largest cost is LARGEST_COST
_NOISE = 1e-9
_PRESOLVABLE = 1e5  # beside a larger coefficient, presolve takes a missed row for met
_SMALL = 1e-6  # a continuous variable with a smaller coefficient gets another unit
_NODES = 200
_STOPPED = ("kInterrupt", "kTimeLimit")

LARGEST_COST = 1e4


class Search:
    def __init__(self, data: dict[str, Any], attempt: int, budget: Budget) -> None:
        self._data, self._budget = data, budget
        self.is_stopped = False
        self._integers = np.array([*data["bool_vars_idx"], *data["int_vars_idx"]], int)
        (matrix := sparse.csr_array(data["A"], copy=True)).eliminate_zeros()
        sides = np.array([data["b"], data["b"]])
        sides[0, data["dims"].zero :] = -np.inf  # the first rows are equations
        is_integer = np.isin(np.arange(matrix.shape[1]), self._integers)
        self._bounds = _bounds(data, matrix, sides, is_integer)
        shrink_big_m(matrix, sides, self._bounds, is_integer, data["c"][None])
        self._units = units = _units(matrix, self._integers)
        self._scaled = {
            "A": matrix @ sparse.diags_array(units),
            "b": sides[1],
            "c": data["c"] * units,
        }
        columns = matrix[:, self._integers]
        largest = np.ravel(abs(columns).max(axis=0).toarray()) if columns.nnz else np.zeros(1)
        self._reach = largest + np.abs(data["c"][self._integers])
        self._options = {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": _TOLERANCE,
            "mip_feasibility_tolerance": _TOLERANCE,
            "small_matrix_value": 1e-12,
            "large_matrix_value": 1e30,
            "presolve": "choose" if attempt == 1 and largest.max() < _PRESOLVABLE else "off",
            "random_seed": attempt - 1,
        }

    def run(self) -> tuple[dict[str, Any] | None, float]:
        """The best answer or a verdict, if there is one, and how far below the optimum may lie."""
        nodes, leaves, best, empty = [(self._bounds, -np.inf)], [], None, None
        for _ in range(_NODES):
            if not nodes or self.is_stopped:
                break
            bounds, floor = nodes.pop()
            if floor > _value(best) - _GAP:
                leaves.append(floor)
                continue
            if (answer := self._within(bounds))["model_status"] == "kInfeasible":
                empty = answer
                continue
            self.is_stopped = answer["model_status"] in _STOPPED
            if self.is_stopped and not answer["solution"].value_valid:
                nodes.append((bounds, floor))
                break
            if answer["model_status"] != "kOptimal" and not self.is_stopped:
                is_endless = floor == -np.inf and "Unbounded" in answer["model_status"]
                return answer if is_endless else None, 0.0
            floor = max(floor, answer["info"].mip_dual_bound)
            z = np.array(answer["solution"].col_value)[self._integers]
            is_free = np.less(*bounds[:, self._integers])
            blame = np.abs(z - np.rint(z)) * self._reach * is_free
            self._options["mip_heuristic_run_feasibility_jump"] = False  # it is slow to start
            if (is_inexact := blame.max() > _NOISE) or self.is_stopped:
                answer = self._within(self._fixed(bounds, z), is_timed=False)
            best = min(best, answer, key=_value)
            self.is_stopped |= self._budget.cancelled()
            if is_inexact and _value(best) > floor + _GAP:
                nodes += [(child, floor) for child in self._split(bounds, z, blame.argmax())]
            else:
                leaves.append(floor)
        if best is None:
            return None if nodes or self.is_stopped else empty, 0.0
        floors = [_value(best), *leaves, *(floor for _, floor in nodes)]
        return best, _value(best) - min(floors) + _TOLERANCE

    def _within(self, bounds: Matrix, is_timed: bool = True) -> dict[str, Any]:
        lower, upper = bounds / self._units
        data = self._data | self._scaled | {"lower_bounds": lower, "upper_bounds": upper}
        budget = self._budget
        if is_timed:
            answer = running.highs(data, self._options, budget.should_stop, budget.seconds_left)
        else:
            answer = running.highs(data, self._options, budget.cancelled, lambda: np.inf)
        if (solution := answer["solution"]).value_valid:
            solution.col_value = solution.col_value * self._units
        return answer

    def _fixed(self, bounds: Matrix, z: Vector) -> Matrix:
        (fixed := bounds.copy())[:, self._integers] = np.rint(z)
        return fixed

    def _split(self, bounds: Matrix, z: Vector, place: Any) -> list[Matrix]:
        """Below, above and at the nearest integer. The last is solved first."""
        column, whole, children = self._integers[place], np.rint(z[place]), []
        lower, upper = bounds[:, column]
        for ends in ((lower, whole - 1), (whole + 1, upper), (whole, whole)):
            if ends[0] <= ends[1]:
                children.append(child := bounds.copy())
                child[:, column] = ends
        return children


def _bounds(
    data: dict[str, Any], matrix: sparse.csr_array, sides: Matrix, is_integer: np.ndarray
) -> Matrix:
    """Lower ones, and upper ones. CVXPY writes most as rows with one coefficient."""
    given = ((data["lower_bounds"], -np.inf), (data["upper_bounds"], np.inf))
    bounds = np.array(
        [np.full(len(is_integer), none if own is None else own) for own, none in given]
    )
    bounds[:, data["bool_vars_idx"]] = bounds[:, data["bool_vars_idx"]].clip(0, 1)
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    lower, upper = np.sort(sides[:, rows] / factors, axis=0)
    np.maximum.at(bounds[0], columns, lower)
    np.minimum.at(bounds[1], columns, upper)
    whole = np.ceil(bounds[0] - _TOLERANCE), np.floor(bounds[1] + _TOLERANCE)
    return np.where(is_integer, whole, bounds)


def _units(matrix: sparse.csr_array, integers: np.ndarray) -> Vector:
    """HiGHS drops tiny coefficients, such as that of a huge objective in a scaled row."""
    entries = sparse.coo_array(abs(matrix))
    entries.eliminate_zeros()
    least, most = np.ones((2, matrix.shape[1]))
    np.minimum.at(least, entries.col, entries.data)
    np.maximum.at(most, entries.col, entries.data)
    units = np.where(least < _SMALL, 2.0 ** np.rint(-np.log2(least * most) / 2), 1.0)
    units[integers] = 1.0
    return units


def _value(answer: dict[str, Any] | None) -> float:
    if answer is None or answer["model_status"] != "kOptimal":
        return np.inf
    return float(answer["info"].objective_function_value)
