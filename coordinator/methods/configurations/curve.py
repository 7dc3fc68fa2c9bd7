"""One configuration's bound sets for two objectives (sections 3.1 and 3.2 of the paper)."""

from collections.abc import Sequence

import numpy as np

from paretoq.coordinator.methods.configurations.solves import Cuts, Solve
from paretoq.core.subproblem import RESOLUTION, Frame, Mixture, Vector

BULGE = 0.3
"""A curve is expected this share of the way from its lower bound to its upper one."""

STRAIGHT = RESOLUTION / 2
"""A chord this close to the tangents is as good as a solve."""


class Curve:
    """Bounds on the least y₁ that the configuration reaches with y₂ ≤ ε, for any array of ε."""

    def __init__(self, solves: Sequence[Solve], frame: Frame, prunes: bool) -> None:
        self._prunes = prunes
        self._cuts = cuts = Cuts.of(solves, frame)
        self._mixes = prunes and all(s.f is not None for s in solves if s.role == "mixture")
        self._frame = frame
        self._order = order = np.argsort(cuts.points[:, 1])
        self.levels: Vector = cuts.points[order, 1]
        """The y₂ of its points, ascending."""
        self._values = np.minimum.accumulate(cuts.points[order, 0])
        self.start = float(self.levels[0]) if (cuts.normals[:, 0] == 0).any() else -np.inf
        """ε_min, if it is known."""
        floor = float(cuts.offsets[cuts.normals[:, 0] == 0].max(initial=-np.inf))
        self.start_gap = max(self.start - floor, 0.0) if np.isfinite(self.start) else 0.0
        """How far below `start` the configuration may reach, since its anchor is inexact."""

    def lower(self, levels: Vector) -> Vector:
        """The tangents; inf up to ε_min, where the anchor is the only outcome of interest."""
        bounds = self._tangents(levels) if self._prunes else self._steps(levels)
        return np.where(levels <= self.start + RESOLUTION, np.inf, bounds)

    def upper(self, levels: Vector) -> Vector:
        """The chords, flat beyond the last point. Without convexity they are only a guess."""
        if not len(self.levels):
            return np.full(len(levels), np.inf)
        chords = np.interp(levels, self.levels, self._values)
        return np.where(levels < self.levels[0] - RESOLUTION, np.inf, chords)

    def estimate(self, levels: Vector) -> Vector:
        lower, upper = self.lower(levels), self.upper(levels)
        known = np.isfinite(lower) & np.isfinite(upper) & self._prunes
        upper[known] = lower[known] + BULGE * (upper[known] - lower[known])
        return upper

    def mixture(self, level: float) -> Mixture | None:
        """The optimum at this ε without a solve, if a chord meets the tangents there."""
        after = int(np.searchsorted(self.levels, level))
        if not self._mixes or not 0 < after < len(self.levels):
            return None
        rows = self._order[after - 1 : after + 1]
        share = (level - self.levels[after - 1]) / (self.levels[after] - self.levels[after - 1])
        weights = np.array([1 - share, share])
        if weights @ self._cuts.points[rows, 0] - self._tangents(np.array([level]))[0] > STRAIGHT:
            return None
        return Mixture(tuple(self._cuts.solves[row].id for row in rows), weights)

    def _tangents(self, levels: Vector) -> Vector:
        sloped = self._cuts.normals[:, 0] > 0
        normals, offsets = self._cuts.normals[sloped], self._cuts.offsets[sloped, None]
        lines = (offsets - normals[:, 1:] * levels) / normals[:, :1]
        return lines.max(axis=0, initial=-np.inf)

    def _steps(self, levels: Vector) -> Vector:
        """If each solve was global, no lower ε has a better value than its bound."""
        bounds = np.full(len(levels), -np.inf)
        for solve, point in zip(self._cuts.solves, self._cuts.points, strict=True):
            if solve.place is not None or (solve.role == "anchor" and solve.objective == 0):
                limit = np.inf if solve.place is None else self._frame.to_y(solve.place)[1]
                covered = levels <= limit + RESOLUTION
                least = point[0] if solve.reached is None else self._frame.to_y(solve.reached)[0]
                least -= solve.own_gap / self._frame.scale[0] if solve.place is None else 0.0
                bounds[covered] = np.maximum(bounds[covered], least)
        return bounds
