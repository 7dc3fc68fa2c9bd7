"""Which cell to solve next: the one whose less useful verdict decides the most (section 3.2)."""

from collections.abc import Collection

import numpy as np

from paretoq.coordinator.methods.categories.grid import Cell, above, below


def ranking(
    unknown: np.ndarray, eligible: np.ndarray, busy: Collection[Cell], most: int
) -> np.ndarray:
    """The positions of the best eligible cells, by min(N¹, N²) and then by N¹ + N².

    N¹ leaves out the cells that a `busy` cell would decide if it proved unattainable, and N²
    those that it would decide if it proved attainable. So cells are chosen whose verdicts overlap
    least with those being worked out.
    """
    positions = np.flatnonzero(eligible)
    if not len(positions):
        return positions
    for_rule_one, for_rule_two = unknown.astype(np.int32), unknown.astype(np.int32)
    for cell in busy:
        for_rule_one[below(cell)] = 0
        for_rule_two[above(cell)] = 0
    if_unattainable = _sums_below(for_rule_one)[positions]
    if_attainable = _sums_below(np.flip(for_rule_two))[::-1][positions]
    least = np.minimum(if_unattainable, if_attainable).astype(np.int64)
    score = least * (2 * unknown.size + 1) + if_unattainable + if_attainable
    if len(score) > most:
        best = np.argpartition(-score, most)[:most]
        positions, score = positions[best], score[best]
    return positions[np.lexsort([positions, -score])]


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
