"""A problem's named variables as one vector x, and points to try in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.problems.variables import Unknown, start_of

REACH = 1e4
"""Bounds further apart than this many times the start may be there only to be safe."""


class Layout:
    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = unknowns
        self.lower = np.hstack([unknown.lower for unknown in unknowns])
        self.upper = np.hstack([unknown.upper for unknown in unknowns])
        self.is_integer = np.hstack([np.full(u.size, u.integer) for u in unknowns])
        self.free = np.flatnonzero(~self.is_integer & (self.lower < self.upper))
        """The entries that a solve can move."""
        self.start = self._rounded(start_of(unknowns, self.lower, self.upper))

    def flat(self, x: Mapping[str, Any]) -> Vector:
        return np.hstack([x[unknown.name] for unknown in self.unknowns]).astype(float)

    def named(self, x: Vector) -> Variables:
        ends = np.cumsum([unknown.size for unknown in self.unknowns])
        return {
            u.name: values.reshape(u.shape).astype(np.int64 if u.integer else float)
            for u, values in zip(self.unknowns, np.split(x, ends[:-1]), strict=True)
        }

    def name(self, index: int) -> str:
        """Of an entry of x."""
        for unknown in self.unknowns:
            if index < unknown.size:
                break
            index -= unknown.size
        return f"{unknown.name}[{index}]" if unknown.shape else unknown.name

    def scattered(self, count: int) -> Matrix:
        """Points within the bounds, and near the start where those are wide. Always the same."""
        return self.scattered_around(self.start, np.maximum(1, np.abs(self.start)), count)

    def scattered_around(self, centre: Vector, radius: Vector, count: int) -> Matrix:
        is_boxed = self.upper - self.lower <= REACH * radius
        lower = np.where(is_boxed, self.lower, np.maximum(self.lower, centre - radius))
        upper = np.where(is_boxed, self.upper, np.minimum(self.upper, centre + radius))
        shares = np.random.RandomState(0).rand(count, len(radius))  # frozen across NumPy versions
        # Logarithms and roots of many variables want them all positive.
        raised = np.where(is_boxed, lower, centre)
        lowers = np.where(np.arange(count)[:, None] % 2, raised, lower)
        return self._rounded(lowers + shares * (upper - lowers))

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.is_integer, np.rint(x), x)
