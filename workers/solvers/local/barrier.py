"""The barrier problem's Hessian at an answer, K = H + Σ + Jᵀ·Σ·J, and solves with it.

H is the Lagrangian's Hessian, and each Σ a multiplier over its slack. So K is stiff across the
limits that bind, and soft along a flat face.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.scaling import row_units
from paretoq.workers.solvers.program import Iterate

_STIFF = 1e12  # the curvature across an equality or a bound that is hit exactly
_SOFT = 1e-14  # keeps K regular along directions that nothing depends on
_DENSE_SIZE = 200
_FAR = 1e3


class Barrier:
    """Of weights·f. `solve` gives None if there is no Hessian, or K cannot be factored."""

    def __init__(self, model: Model, iterate: Iterate, weights: Vector) -> None:
        self._size, self._count = len(iterate.v), len(model.constraint_lower)
        self._solver: Callable[[Matrix], Matrix] | None = None
        if model.hessian_structure is None:
            return
        v, multipliers, self._structure = iterate.v, iterate.multipliers, model.hessian_structure
        self._hessian = model.hessian(v, weights, multipliers["constraints"])
        if not np.isfinite(self._hessian).all():
            return
        radius, values = np.maximum(1, np.abs(v)), model.constraints(v)
        slack = np.minimum(values - model.constraint_lower, model.constraint_upper - values)
        stiffness = _stiffness(np.abs(multipliers["constraints"]), slack)
        stiffness[model.constraint_lower == model.constraint_upper] = _STIFF
        softness = -1 / np.maximum(stiffness, _SOFT / np.fmax(1, np.fmin(slack, 1e100)) ** 2)
        diagonal = _SOFT / radius**2 + np.where(model.lower == model.upper, _STIFF, 0.0)
        diagonal += _stiffness(multipliers["lower"], v - model.lower)
        diagonal += _stiffness(multipliers["upper"], model.upper - v)
        self._units = np.ones(self._size + self._count)
        if radius.max(initial=1.0) > _FAR:  # pivots are chosen by their size
            self._units = np.append(radius, 1 / row_units(model, v, radius))
        is_held = (diagonal >= _STIFF) & ((v == model.lower) | (v == model.upper))
        self._kept = np.append(~is_held | (is_held.sum() < _DENSE_SIZE), np.ones(self._count, bool))
        self._solver = self._factor(model, v, np.append(diagonal, softness))

    def solve(self, forces: Matrix) -> Matrix | None:
        """K⁻¹ times each row."""
        if self._solver is None or not np.isfinite(forces).all():
            return None
        padded = np.vstack([forces.T, np.zeros((self._count, len(forces)))])
        solved = np.zeros(padded.shape)
        solved[self._kept] = self._solver((padded * self._units[:, None])[self._kept])
        moves = (solved.T * self._units)[:, : self._size]
        return moves if np.isfinite(moves).all() else None

    def curvature(self, moves: Matrix) -> Vector:
        """H's part of d·K·d, for each row d."""
        rows, columns = self._structure
        entries = np.where(rows == columns, 1, 2) * self._hessian
        return np.array([(move[rows] * move[columns]) @ entries for move in moves])

    def _factor(
        self, model: Model, v: Vector, diagonal: Vector
    ) -> Callable[[Matrix], Matrix] | None:
        """In the augmented form, which keeps J sparse. Many variables at bounds are left out."""
        kept, (jacobian_rows, jacobian_columns) = self._kept, model.jacobian_structure
        own, used = kept[self._structure[0]] & kept[self._structure[1]], kept[jacobian_columns]
        rows, columns = (each[own] for each in self._structure)
        halved = np.where(rows == columns, 0.5, 1.0) * self._hessian[own]
        values = np.append(halved, model.jacobian(v)[used])
        rows = np.append(rows, self._size + jacobian_rows[used]).astype(np.int64)
        columns = np.append(columns, jacobian_columns[used])
        values = values * self._units[rows] * self._units[columns]
        diagonal, places = (diagonal * self._units**2)[kept], np.cumsum(kept) - 1
        rows, columns, total = places[rows], places[columns], len(diagonal)
        if not (total and np.isfinite(values).all()):  # LAPACK prints about an empty matrix
            return None
        if total <= _DENSE_SIZE or len(values) > total**2 / 10:
            half = np.bincount(rows * total + columns, values, total**2).reshape(total, total)
            factors, pivots, singular = scipy.linalg.lapack.dgetrf(
                half + half.T + np.diag(diagonal), overwrite_a=True
            )
            if singular:
                return None
            return lambda rhs: scipy.linalg.lapack.dgetrs(factors, pivots, rhs)[0]
        half = sparse.coo_array((values, (rows, columns)), shape=(total, total))
        try:
            return splu(sparse.csc_array(half + half.T + sparse.diags_array(diagonal))).solve
        except RuntimeError:
            return None


def _stiffness(multipliers: Vector, slack: Vector) -> Vector:
    return multipliers / np.maximum(slack, np.maximum(multipliers, _SOFT) / _STIFF)
