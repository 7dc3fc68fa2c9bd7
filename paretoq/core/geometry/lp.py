"""The linear programs over the two approximations. Each keeps one warm HiGHS model."""

from dataclasses import dataclass

import highspy
import numpy as np

from paretoq.core.subproblem import Matrix, Vector

LP_TOLERANCE = 1e-9
"""HiGHS's feasibility tolerances. Dual values below this are zero."""

Status = highspy.HighsModelStatus

_LARGEST = 1e14  # HiGHS refuses larger entries; a gap is measured to the points as they are


@dataclass(frozen=True, eq=False)
class Gap:
    """How far a place lies below an inner approximation."""

    place: Vector
    nearest: Vector
    """A convex combination of the points."""
    weights: Vector
    """The normal of the inner approximation there: π, ≥ 0 and summing to 1."""
    face: Matrix
    """The points that `nearest` combines."""
    shares: Vector
    """λ: the share in `nearest` of each of the approximation's points."""

    @property
    def size(self) -> float:
        """η, the most by which `nearest` is worse than `place`. An inexact LP only raises it."""
        return float((self.nearest - self.place).max())

    def bounds(self, places: Matrix) -> Vector:
        """Upper bounds on the gaps of other places; exact for those that face the same facet."""
        bounds = (self.nearest - places).max(axis=1)
        tight = self.weights > 0
        size = len(self.face)
        if size == 1 or size != np.count_nonzero(tight):
            return bounds
        # The LP's basis, with each place as its right-hand side.
        basis = np.ones((size + 1, size + 1))
        basis[:size, :size], basis[size] = self.face[:, tight], -1.0
        basis[size, size] = 0.0
        try:
            inverse = np.linalg.inv(basis)
        except np.linalg.LinAlgError:
            return bounds
        shares = places[:, tight] @ inverse[:size, :size] + inverse[size, :size]
        shares = np.maximum(shares, LP_TOLERANCE)
        shares /= shares.sum(axis=1, keepdims=True)
        return np.fmin(bounds, (shares @ self.face - places).max(axis=1))


class Inner:
    """The convex hull of some points, and all that it dominates."""

    def __init__(self, points: Matrix) -> None:
        self.points = np.empty((0, points.shape[1]))
        self.solves = 0
        """The number of LPs solved."""
        self._used: np.ndarray | bool = True
        count = points.shape[1]
        self.lp = _model()
        """Rows: Pᵀλ − η ≤ place, and Σλ = 1. Columns: η, then one λ per point."""
        for _ in range(count):
            self.lp.addRow(-np.inf, 0.0, 0, [], [])
        self.lp.addRow(1.0, 1.0, 0, [], [])
        self.lp.addCol(1.0, -np.inf, np.inf, count, np.arange(count), -np.ones(count))
        self.add(points)

    def add(self, points: Matrix) -> None:
        self.points = np.vstack([self.points, points])
        zeros, ones = np.zeros(len(points)), np.ones(len(points))
        columns = dense(np.column_stack([points.clip(-_LARGEST, _LARGEST), ones]))
        self.lp.addCols(len(points), zeros, zeros, np.inf * ones, *columns)

    def support(self, weights: np.ndarray) -> np.ndarray:
        """The least weighted sum over the points, for one vector of weights or each row."""
        return (weights @ self.points.T).min(axis=-1)

    def set_place(self, place: Vector) -> None:
        for row, value in enumerate(place.tolist()):
            self.lp.changeRowBounds(row, -np.inf, value)

    def gap(self, place: Vector) -> Gap:
        """Solve PLP(place), problem (4.1) of Bokrantz and Forsgren, with η free in sign."""
        self.solves += 1
        self.set_place(place)
        if solve(self.lp) != Status.kOptimal:
            return self._gap_to_one_point(place)
        solution = self.lp.getSolution()
        shares = np.maximum(solution.col_value[1:], 0.0)
        weights = -np.array(solution.row_dual[:-1])
        weights[weights < LP_TOLERANCE] = 0.0
        shares /= shares.sum()
        nearest = shares @ self.points
        return Gap(place, nearest, weights / weights.sum(), self.points[shares > 0], shares)

    def gap_among(self, place: Vector, used: np.ndarray) -> Gap:
        """As if there were only these points. Not to be mixed with `gap`."""
        changed = np.flatnonzero(used != self._used).astype(np.int32)
        upper = np.where(used[changed], np.inf, 0.0)
        self.lp.changeColsBounds(len(changed), changed + 1, np.zeros(len(changed)), upper)
        self._used = used.copy()
        gap = self.gap(place)
        return gap if used[gap.shares > LP_TOLERANCE].all() else Inner(self.points[used]).gap(place)

    def outdates(self, gap: Gap) -> bool:
        """Whether a point that came since lies beyond the gap's facet."""
        return bool(self.support(gap.weights) < gap.weights @ gap.nearest - LP_TOLERANCE)

    def _gap_to_one_point(self, place: Vector) -> Gap:
        """An overestimate that needs no LP."""
        index = (self.points - place).max(axis=1).argmin()
        nearest, shares = self.points[index], np.eye(1, len(self.points), index)[0]
        worse = (nearest > place) | (nearest - place == (nearest - place).max())
        return Gap(place, nearest, worse / worse.sum(), nearest[None], shares)


class Relaxation:
    """The polyhedron {y ≥ corner: normals·y ≥ offsets}, without its vertices."""

    def __init__(self, corner: Vector, normals: Matrix, offsets: Vector) -> None:
        self._columns = np.arange(len(corner), dtype=np.int32)
        self._lp = _model()
        self._lp.addVars(len(corner), corner, np.full(len(corner), np.inf))
        self.add(normals, offsets)

    def add(self, normals: Matrix, offsets: Vector) -> None:
        self._lp.addRows(len(offsets), offsets, np.full(len(offsets), np.inf), *dense(normals))

    def lowest(self, weights: Vector) -> Vector | None:
        """A vertex with the least weighted sum, or None if the LP fails."""
        self._lp.changeColsCost(len(weights), self._columns, weights)
        is_solved = solve(self._lp) == Status.kOptimal
        return np.array(self._lp.getSolution().col_value) if is_solved else None


def _model() -> highspy.Highs:
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("presolve", "off")
    lp.setOptionValue("primal_feasibility_tolerance", LP_TOLERANCE)
    lp.setOptionValue("dual_feasibility_tolerance", LP_TOLERANCE)
    return lp


def dense(lines: Matrix) -> tuple[int, np.ndarray, np.ndarray, Vector]:
    """Rows or columns in HiGHS's compressed form."""
    count, length = lines.shape
    starts = np.arange(count, dtype=np.int32) * length
    return lines.size, starts, np.tile(np.arange(length, dtype=np.int32), count), lines.ravel()


def solve(lp: highspy.Highs, may_be_infeasible: bool = False) -> Status:
    """From the last basis or, if that is too ill-conditioned, from none."""
    for _ in range(2):
        lp.run()
        status = lp.getModelStatus()
        if status == Status.kOptimal or (may_be_infeasible and status == Status.kInfeasible):
            break
        lp.clearSolver()
    return status
