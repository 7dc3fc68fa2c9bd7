"""How much the fluence differs between beamlets that lie side by side."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix

_ALIGNED = 1e-3  # positions within this share of the beam's width are in one row or column
_ADJACENT = 1.5  # beamlets this many pitches apart have a gap between them


def roughness(layouts: Sequence[Matrix]) -> csr_array:
    """R such that xᵀ·R·x is the mean of (xᵢ − xⱼ)² over all pairs of neighbours in a beam."""
    matrix = differences(layouts)
    return csr_array(matrix.T @ matrix / max(matrix.shape[0], 1))


def differences(layouts: Sequence[Matrix]) -> csr_array:
    """The matrix that gives xᵢ − xⱼ for each such pair."""
    starts = np.cumsum([0, *map(len, layouts)])
    pairs = np.vstack(
        [
            start + _neighbours(layout[:, along], layout[:, 1 - along])
            for start, layout in zip(starts[:-1], layouts, strict=True)
            for along in (0, 1)
        ]
    )
    count = len(pairs)
    return csr_array(
        (np.tile([1.0, -1.0], count), pairs.ravel(), 2 * np.arange(count + 1)),
        shape=(count, starts[-1]),
    )


def _neighbours(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The pairs of beamlets that follow each other in a row."""
    place, row = grid_lines(along), grid_lines(across)
    order = np.lexsort((place, row))
    pairs = np.column_stack([order[:-1], order[1:]])
    first, second = pairs.T
    pairs = pairs[(row[first] == row[second]) & (place[second] == place[first] + 1)]
    distances = along[pairs[:, 1]] - along[pairs[:, 0]]
    # Leaves may be wider at a field's edge, so a gap is judged by the widths on both its sides.
    widths = np.full(place.max(initial=0) + 2, np.inf)
    widths[place[pairs[:, 0]]] = distances
    beside = np.array([np.roll(widths, 1), np.roll(widths, -1)])
    pitch = beside.max(axis=0, where=np.isfinite(beside), initial=0.0)[place[pairs[:, 0]]]
    return pairs[(pitch == 0) | (distances < _ADJACENT * pitch)]


def grid_lines(positions: np.ndarray) -> np.ndarray:
    """For each position, the number of its grid line."""
    lines, inverse = np.unique(positions, return_inverse=True)
    if not len(lines):
        return inverse
    is_new = np.diff(lines, prepend=lines[0]) > _ALIGNED * np.ptp(lines)
    return np.cumsum(is_new)[inverse]
