"""The ordering cone K and the direction r, taken from the user's units into y."""

import numpy as np
from scipy.optimize import nnls

from paretoq.coordinator.methods.base import Setting
from paretoq.core.subproblem import RESOLUTION, Matrix, PascolettiSerafini, Vector

_REDUNDANT = 1e-10  # a row this close to the cone of the others says nothing new


class Order:
    """K = {d: rows·d ≥ 0}. In the coordinates z = rows·y it is the usual order."""

    def __init__(self, setting: Setting) -> None:
        options, scale = setting.options, setting.frame.scale
        axes = np.eye(setting.count)
        rows = axes if options.cone is None else _facets(np.array(options.cone)) * scale
        self.is_orthant = bool((rows >= 0).all()) and np.count_nonzero(rows) == setting.count
        self.rows: Matrix = axes if self.is_orthant else unit(rows)
        self.central: Vector = unit(_central(self.rows))
        """The direction that is furthest inside the cone."""
        self.direction = self.central
        if options.direction is not None:
            self.direction = unit(np.array(options.direction) / scale)
        self.is_global = setting.plan.is_global and bool((self.rows >= 0).all())
        """Whether solves are global. A cone that rewards getting worse does not keep convexity."""
        self._tails, self._frame = setting.tails, setting.frame

    def z(self, y: np.ndarray) -> np.ndarray:
        return y @ self.rows.T

    def scalarization(self, target: Vector, direction: Vector) -> PascolettiSerafini:
        """Steps on a curve lie between its ends, but on a surface they would run on."""
        upper = self._frame.to_y(self._tails.cut) if self._tails and len(target) > 2 else None
        return PascolettiSerafini(target, direction, None if self.is_orthant else self.rows, upper)

    def is_on_tail(self, y: Vector) -> bool:
        return self._tails is not None and bool(self._tails.holds(self._frame.to_f(y)))

    def corner(self, solved: PascolettiSerafini, y: Vector) -> Vector:
        """a + t·r for the least t that y allows. It is y itself if all constraints are active."""
        rates = self.z(solved.direction)
        moving = rates > RESOLUTION * rates.max()
        step = (self.z(y - solved.point)[moving] / rates[moving]).max()
        return solved.point + step * solved.direction


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _facets(rows: Matrix) -> Matrix:
    """The rows that the others do not imply. With two objectives, two remain."""
    rows = rows[rows.any(axis=1)]
    rows = unit(rows)
    for index in reversed(range(len(rows))):
        others = np.delete(rows, index, axis=0)
        if nnls(others.T, rows[index])[1] < _REDUNDANT:
            rows = others
    return rows


def _central(rows: Matrix) -> Vector:
    """The shortest r with rows·r ≥ 1, up to its length: Lawson and Hanson's least distance."""
    system = np.vstack([rows.T, np.ones(len(rows))])
    return nnls(system, np.eye(len(system))[-1])[0] @ rows
