"""The category grid: its cells, their corners, and the regions that the rules decide.

A cell is a tuple of category numbers counted from 0. Its corner is the paper's sup d⁻¹(y): the
thresholds that a solution must meet, inf for an open last category.
"""

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.core.subproblem import RESOLUTION, Frame, Matrix, PascolettiSerafini, Vector
from paretoq.problems.base import Objective
from paretoq.study.schema import Plan

Cell = tuple[int, ...]
Region = tuple[slice, ...]

TOLERANCE = RESOLUTION
"""A value this close to a threshold, in y, counts as on it."""

_WIDEST_SCALE = 100  # narrowest categories, so that the tolerance is negligible in each category


def above(cell: Cell) -> Region:
    """The cell and all that are no better in any objective."""
    return tuple(slice(k, None) for k in cell)


def below(cell: Cell) -> Region:
    """The cell and all that are no worse in any objective."""
    return tuple(slice(k + 1) for k in cell)


class Grid:
    def __init__(self, setting: Setting) -> None:
        objectives, frame = setting.plan.study.problem.objectives, setting.frame
        self.limits = [
            (_limits(objective) - origin) / scale
            for objective, origin, scale in zip(objectives, frame.origin, frame.scale, strict=True)
        ]
        """Per objective, the thresholds in y."""
        self.shape = tuple(len(limits) for limits in self.limits)
        self.size = int(np.prod(self.shape))
        self.worst: Cell = tuple(count - 1 for count in self.shape)
        self._widths = [_widths(limits) for limits in self.limits]

    @staticmethod
    def frame(plan: Plan) -> Frame:
        """The first thresholds as the origin, and the thresholds' span as the default scale."""
        limits = [_limits(objective) for objective in plan.study.problem.objectives]
        scale = plan.study.method.scale or [_unit(each[np.isfinite(each)]) for each in limits]
        return Frame(np.array([each[0] for each in limits]), np.array(scale, float))

    def cell(self, index: int | np.integer) -> Cell:
        """The cell at a position in row-major order."""
        return tuple(int(k) for k in np.unravel_index(index, self.shape))

    def cells(self, positions: np.ndarray) -> list[Cell]:
        return list(map(tuple, np.transpose(np.unravel_index(positions, self.shape)).tolist()))

    def corner(self, cell: Cell) -> Vector:
        return np.array([limits[k] for limits, k in zip(self.limits, cell, strict=True)])

    def boxes(self, indices: np.ndarray) -> tuple[Matrix, Matrix]:
        """The lower and upper corners of the cells at these positions, a row each."""
        pairs = list(zip(self.limits, np.unravel_index(indices, self.shape), strict=True))
        lower = [np.append(-np.inf, limits)[k] for limits, k in pairs]
        return np.column_stack(lower), np.column_stack([limits[k] for limits, k in pairs])

    def locate(self, y: Vector) -> Cell:
        """d(y). A number is one past the last category where y is unacceptable."""
        pairs = zip(self.limits, y, strict=True)
        return tuple(int(limits.searchsorted(value)) for limits, value in pairs)

    def under(self, tip: Vector) -> Region:
        """The cells whose corners are below `tip` wherever that is finite."""
        pairs = zip(self.locate(tip), tip, strict=True)
        return tuple(slice(k if np.isfinite(value) else None) for k, value in pairs)

    def heights(self, normal: Vector) -> np.ndarray:
        """normal·corner for every cell, with 0·∞ = 0."""
        total = np.zeros(1)
        for weight, limits in zip(normal[::-1], self.limits[::-1], strict=True):
            terms = weight * limits if weight > 0 else np.zeros(len(limits))
            total = np.add.outer(terms, total).ravel()
        return total.reshape(self.shape)

    def check(self, cell: Cell, shrink: float = 1.0) -> PascolettiSerafini:
        """Problem (7) with a free step: along the cell's diagonal, from its corner.

        The worst cell's direction is the scale, so that its solution is the one that misses the
        last thresholds least. A shorter direction makes the solver resolve the step more finely.
        """
        corner = self.corner(cell)
        limited = np.isfinite(corner)
        direction = np.array([widths[k] for widths, k in zip(self._widths, cell, strict=True)])
        if cell == self.worst:
            direction = np.ones(len(cell))
        return PascolettiSerafini(
            np.where(limited, corner, 0.0),
            direction * shrink / direction[limited].max(),
            None if limited.all() else np.eye(len(cell))[limited],
        )


def _limits(objective: Objective) -> Vector:
    values = objective.threshold_values
    return np.array([np.inf if value is None else objective.sign * value for value in values])


def _unit(limits: Vector) -> float:
    if len(limits) == 1:
        return float(abs(limits[0])) or 1.0
    return float(min(limits[-1] - limits[0], _WIDEST_SCALE * np.diff(limits).min()))


def _widths(limits: Vector) -> Vector:
    """Each category's width. One without two finite edges takes its neighbour's."""
    inner = np.diff(limits[np.isfinite(limits)])
    if not len(inner):
        return np.ones(len(limits))
    return np.pad(inner, (1, len(limits) - len(inner) - 1), mode="edge")
