"""Which cell to solve next (section 3.2), also while others are being solved."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell, above, below
from paretoq.core.subproblem import Vector

_INNER_BIAS = 2.0  # a curved front lies about this much nearer to its cuts than to its chords


@dataclass(frozen=True, eq=False)
class Ranking:
    """Cells, best first, with the number of unknown cells that either verdict would decide."""

    positions: np.ndarray
    if_unattainable: np.ndarray
    """N¹."""
    if_attainable: np.ndarray
    """N²."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Any) -> "Ranking":
        return Ranking(
            self.positions[which], self.if_unattainable[which], self.if_attainable[which]
        )

    def most_promising(self, under_hull: Vector, over_cuts: Vector) -> int:
        """The position of the cell that is expected to decide the most.

        A corner is the likelier to be attainable the nearer it is to the points' hull and the
        further from the cuts. One that no cut bears on has even odds. One that may be inside the
        hull, and so may need no solve, comes last.
        """
        against = np.maximum(under_hull, TOLERANCE)
        in_favour = np.where(np.isfinite(over_cuts), _INNER_BIAS * over_cuts.clip(0), against)
        chance = in_favour / (in_favour + against)
        expected = chance * self.if_attainable + (1 - chance) * self.if_unattainable
        return int(self.positions[np.where(under_hull <= 0, -1, expected).argmax()])


def ranking(
    unknown: np.ndarray, eligible: np.ndarray, busy: Collection[Cell], most: int
) -> Ranking:
    """The best eligible cells, by min(N¹, N²) and then by N¹ + N².

    N¹ leaves out the cells that a `busy` cell would decide if it proved unattainable, and N²
    those that it would decide if it proved attainable. So cells are chosen whose verdicts overlap
    least with those being worked out.
    """
    positions = np.flatnonzero(eligible)
    if not len(positions):
        return Ranking(positions, positions, positions)
    for_rule_one, for_rule_two = unknown.astype(np.int32), unknown.astype(np.int32)
    for cell in busy:
        for_rule_one[below(cell)] = 0
        for_rule_two[above(cell)] = 0
    if_unattainable = _sums_below(for_rule_one)[positions]
    if_attainable = _sums_below(np.flip(for_rule_two))[::-1][positions]
    least = np.minimum(if_unattainable, if_attainable).astype(np.int64)
    score = least * (2 * unknown.size + 1) + if_unattainable + if_attainable
    best = np.argpartition(-score, min(most, len(score) - 1))[:most]
    best = best[np.lexsort([best, -score[best]])]
    return Ranking(positions, if_unattainable, if_attainable)[best]


def _sums_below(counts: np.ndarray) -> np.ndarray:
    """Cumulative sums along every axis, in row-major order. Overwrites its argument.

    Each axis takes its turn as the first, where the sums run over long contiguous rows.
    """
    for length in counts.shape:
        rows = counts.reshape(length, -1)
        for k in range(1, length):
            rows[k] += rows[k - 1]
        counts = np.ascontiguousarray(rows.T)
    return counts.ravel()
