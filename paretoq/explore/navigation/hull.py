"""Linear programs over the convex combinations of one configuration's points."""

import highspy
import numpy as np
from scipy.sparse import csc_array

from paretoq.core.subproblem import Matrix, Vector

TOLERANCE = 1e-9
_PRIMAL_SIMPLEX = 4  # most of these programs differ from the last one in their cost alone
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": _PRIMAL_SIMPLEX,
    "primal_feasibility_tolerance": TOLERANCE,
}


class Hull:
    """The columns are the combination y, its greatest excess over a reference, and the weights."""

    def __init__(self, points: Matrix) -> None:
        size, count = points.shape
        self._count = count
        self._y = np.arange(count, dtype=np.int32)
        matrix = np.zeros((2 * count + 1, count + 1 + size))
        matrix[:count, :count] = matrix[count:-1, :count] = np.eye(count)
        matrix[:count, count] = -1.0  # y − excess ≤ reference
        matrix[count:-1, count + 1 :] = -points.T  # y is the combination
        matrix[-1, count + 1 :] = 1.0  # the weights add up to 1
        columns, free = csc_array(matrix), np.full(count, np.inf)

        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.zeros(matrix.shape[1])
        program.col_lower_ = np.r_[-free, 0.0, np.zeros(size)]
        program.col_upper_ = np.r_[free, 0.0, np.full(size, np.inf)]
        program.row_lower_ = np.r_[-free, np.zeros(count), 1.0]
        program.row_upper_ = np.r_[free, np.zeros(count), 1.0]
        program.a_matrix_.start_ = columns.indptr
        program.a_matrix_.index_ = columns.indices
        program.a_matrix_.value_ = columns.data
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.passModel(program)

    def least(self, cost: Vector, upper: Vector) -> float:
        """The minimum of cost·y subject to y ≤ upper, and inf if nothing meets that."""
        self._highs.changeColsBounds(self._count, self._y, np.full(self._count, -np.inf), upper)
        return self._minimize(cost, 0.0)

    def best(self, reference: Vector, cost: Vector, upper: Vector) -> Vector | None:
        """The weights that minimize the greatest excess over the reference, and then cost·y.

        Objectives whose reference is inf have no excess. None if nothing meets `upper`.
        """
        highs, count = self._highs, self._count
        highs.changeColsBounds(count, self._y, np.full(count, -np.inf), upper)
        if np.isfinite(reference).any():
            self._set_reference(reference)
            highs.changeColBounds(count, -np.inf, np.inf)
            if np.isfinite(excess := self._minimize(np.zeros(count), 1.0)):
                highs.changeColBounds(count, excess, excess + TOLERANCE)
        found = np.isfinite(self._minimize(cost, 0.0))
        weights = np.array(highs.getSolution().col_value[count + 1 :]) if found else None
        self._set_reference(np.full(count, np.inf))
        return weights

    def _set_reference(self, reference: Vector) -> None:
        for row, value in enumerate(reference):
            self._highs.changeRowBounds(row, -np.inf, value)

    def _minimize(self, cost: Vector, excess_cost: float) -> float:
        highs, settled = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(self._count, self._y, cost)
        highs.changeColCost(self._count, excess_cost)
        highs.run()
        if highs.getModelStatus() not in (settled.kOptimal, settled.kInfeasible):
            highs.clearSolver()  # the basis that it started from was too ill-conditioned
            highs.run()
        if highs.getModelStatus() == settled.kNotset:
            raise RuntimeError("HiGHS refused to run")
        return highs.getObjectiveValue() if highs.getModelStatus() == settled.kOptimal else np.inf
