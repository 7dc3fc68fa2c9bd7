"""A tail mean as a linear program (Rockafellar and Uryasev, "Optimization of conditional
value-at-risk"), with rows only for the voxels in or near the tail.

    level = edge + Σ caps·excess,   excess ≥ height − edge,   excess ≥ 0

`pairs` holds the rows for the first inequality, then those for the second. The first equation's
multiplier is the `weight`. A voxel's two multipliers add up to weight·cap.
"""

from collections.abc import Mapping

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.terms import Terms, Voxelwise
from paretoq.workers.solvers.newton.pairs import Move, Pairs
from paretoq.workers.solvers.newton.voxels import ExtremeRows, LevelRows

_BISECTIONS = 50
_MARGIN = 1.3  # so many voxels get a row for each that is in the tail
_SURPRISE = 3.0  # times μ: what a voxel without a row may add to the Lagrangian in one step


class TailRows(LevelRows):
    unknowns = 2
    """Of the border, besides its level: the edge and the weight."""

    def start(self, v: Vector, known: Mapping[str, np.ndarray], weight: float, mu: float) -> None:
        """With the edge at which the central multipliers add up to the term's weight."""
        heights, self._weight = self._terms.heights(v, self.source), weight
        voxels = self._newcomers(heights, self._wanted(heights))
        voxels = np.union1d(voxels, self.source.likely_voxels(known))
        own, caps = heights[voxels], self.source.caps[voxels]
        reach = 2 * len(own) * mu / weight
        low, high = own.min() - reach / max(caps.sum() - 1, 1e-9), own.max() + reach
        for _ in range(_BISECTIONS):
            self._edge = (low + high) / 2
            pairs = _centred(own - self._edge, weight * caps, mu)
            is_low = pairs.multiplier[: len(own)].sum() > weight
            low, high = (self._edge, high) if is_low else (low, self._edge)
        self.level = self._edge + caps @ pairs.slack[len(own) :]
        self._add(voxels, pairs)

    def update(self, v: Vector, mu: float) -> None:
        heights = self._terms.heights(v, self.source)
        if len(new := self._newcomers(heights, self._wanted(heights))):
            most = self._weight * self.source.caps[new]
            self._add(new, _centred(heights[new] - self._edge, most, mu))

    def mean_slope(self, force: Vector) -> Vector:
        shares = self.source.capped(self.multipliers / self.multipliers.sum(), self.voxels)
        return self.source.sign * self.force(shares)

    def linearize(self, v: Vector) -> None:
        self._ratios = np.split(self.pairs.slack / self.pairs.multiplier, 2)
        self.stiffness = 1 / sum(self._ratios)
        self._beyond = self._ratios[1] * self.stiffness
        """Near 1 for a voxel in the tail, and near 0 for one outside."""
        self._caps = self.source.caps[self.voxels]
        self._excess = self._terms.heights(v, self.source)[self.voxels] - self._edge

    def couple(self, border: Matrix, corner: Matrix, places: list[int]) -> None:
        (level, edge, weight), inside = places, self._caps * self._beyond
        border[edge], border[weight] = -self.force(self.stiffness), self.force(inside)
        corner[edge, edge] = self.stiffness.sum()
        corner[weight, weight] = -inside @ (self._caps * self._ratios[0])
        corner[edge, weight] = corner[weight, edge] = 1 - inside.sum()
        corner[level, weight] = corner[weight, level] = -1.0

    def push(self, aim: Vector | float) -> Vector:
        gap, excess = self._aimed(aim)
        held = self._beyond * self._caps * self._weight
        return self.stiffness * (self._excess + gap - excess) + held

    def pulls(self, multipliers: Vector, aim: Vector | float) -> list[float]:
        (gap, excess), ratio = self._aimed(aim), self._ratios[0]
        below = self._excess + gap - ratio * self._caps * self._weight
        excesses = ratio * self.stiffness * excess + self._beyond * below
        miss = self.level - self._edge - self._caps @ excesses
        return [self._weight, multipliers.sum() - self._weight, miss]

    def move(self, rise: Vector, changes: Vector, aim: Vector | float) -> Move:
        """Of a voxel's two slacks the smaller follows its multiplier, which keeps its digits."""
        (gap, excess), (ratio, other_ratio), (_, lift, gain) = (
            self._aimed(aim),
            self._ratios,
            changes,
        )
        on_row = self.push(aim) + self.stiffness * (rise - lift) + self._beyond * self._caps * gain
        on_bound = (self._weight + gain) * self._caps - on_row
        above, is_in = self._excess + rise - lift, self._beyond > 0.5
        new_excess = np.where(is_in, gap - ratio * on_row + above, excess - other_ratio * on_bound)
        new_gap = np.where(is_in, gap - ratio * on_row, new_excess - above)
        on_bound = np.where(is_in, (excess - new_excess) / other_ratio, on_bound)
        slacks, multipliers = np.append(new_gap, new_excess), np.append(on_row, on_bound)
        return Move(slacks - self.pairs.slack, multipliers - self.pairs.multiplier)

    def unforeseen(self, v: Vector, changes: Vector, mu: float) -> float:
        above = self._terms.heights(v, self.source) - self._edge - changes[1]
        above[self.voxels] = 0.0
        return float((above * self.source.caps).max() * self._weight / (_SURPRISE * mu))

    def advance(self, changes: Vector, primal: float, dual: float) -> None:
        self.level += primal * changes[0]
        self._edge += primal * changes[1]
        self._weight += dual * changes[2]

    def _aimed(self, aim: Vector | float) -> list[Vector]:
        """Both slacks after a Newton step that took their multipliers to 0."""
        return np.split(self.pairs.slack + aim / self.pairs.multiplier, 2)

    def _wanted(self, heights: Vector) -> int:
        term = self.source.term
        return int(_MARGIN * len(term.volumes.covering(heights, term.fraction))) + self._terms.batch

    def _merged(self, pairs: Pairs, order: np.ndarray) -> Pairs:
        old, new = len(self.pairs) // 2, len(pairs) // 2
        firsts = np.where(order < old, order, order + old)
        return self.pairs.merged(pairs, np.append(firsts, firsts + np.where(order < old, old, new)))


def level_rows(terms: Terms, source: Voxelwise) -> LevelRows:
    return (TailRows if source.is_tail else ExtremeRows)(terms, source)


def _centred(above: Vector, most: Vector, mu: float) -> Pairs:
    """On the central path, for voxels so far above the edge whose multipliers add up to `most`."""
    root = np.hypot(most * above, 2 * mu)
    smaller = (mu + 2 * mu**2 / (root + most * np.abs(above))) / most
    slacks = np.append(smaller + np.maximum(-above, 0), smaller + np.maximum(above, 0))
    return Pairs.at(slacks, mu)
