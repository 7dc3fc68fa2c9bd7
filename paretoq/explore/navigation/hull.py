"""Linear programs over the convex combinations of one configuration's points."""

import numpy as np

from paretoq.core.geometry.lp import LP_TOLERANCE, Inner, Status, dense, solve
from paretoq.core.subproblem import Matrix, Vector

TOLERANCE = LP_TOLERANCE
_PRIMAL_SIMPLEX = 4  # most of these programs differ from the last one in their cost alone


class Hull:
    """`Inner`'s program y − η ≤ place, with other costs. η is 0 unless it is being minimized."""

    def __init__(self, points: Matrix) -> None:
        self._inner = Inner(points)
        self._lp = self._inner.lp
        self._lp.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        self._lp.changeColBounds(0, 0.0, 0.0)

    def least(self, cost: Vector, upper: Vector) -> float:
        """The minimum of cost·y subject to y ≤ upper, and inf if nothing meets that."""
        return self._minimize(upper, np.append(0.0, self._inner.points @ cost))

    def best(self, reference: Vector, cost: Vector, upper: Vector) -> Vector | None:
        """The weights that minimize the greatest excess over the reference, and then cost·y.

        Objectives whose reference is inf have no excess. None if nothing meets `upper`.
        """
        if np.isfinite(reference).any():
            upper = np.minimum(upper, reference + self._least_excess(reference, upper) + TOLERANCE)
        found = np.isfinite(self.least(cost, upper))
        return np.array(self._lp.getSolution().col_value[1:]) if found else None

    def _least_excess(self, reference: Vector, upper: Vector) -> float:
        """The least η, with rows for y ≤ upper that would only slow the other programs down."""
        lp, points, count = self._lp, self._inner.points, len(upper)
        rows = lp.getNumRow() + np.arange(count, dtype=np.int32)
        lp.addRows(count, np.full(count, -np.inf), upper, *dense(np.insert(points.T, 0, 0, axis=1)))
        lp.changeColBounds(0, -np.inf, np.inf)
        excess = self._minimize(reference, np.append(1.0, np.zeros(len(points))))
        lp.changeColBounds(0, 0.0, 0.0)
        lp.deleteRows(count, rows)
        return excess

    def _minimize(self, place: Vector, costs: Vector) -> float:
        self._inner.set_place(place)
        self._lp.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        status = solve(self._lp, may_be_infeasible=True)
        if status == Status.kNotset:
            raise RuntimeError("HiGHS refused to run")
        return self._lp.getObjectiveValue() if status == Status.kOptimal else np.inf
