"""Which of a curve's points to keep, and where to add more, as a shortest path.

Positions are arc lengths in units of the spacing. An edge keeps two points and skips those between
them. It costs one for each new point that it needs, and more the further its steps are from 1. So
one rule fills long steps, drops crowded points, evens out joints and reuses a coarser run.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from paretoq.core.subproblem import Vector

_WORTH_A_SOLVE = 0.085  # a step that is off by this share is as bad as one more solve
_SKIPS = 16  # an edge may skip this many points, besides those that crowd within a step
_EDGE = 1e-9  # what any edge costs, since a sparse graph has no edges of weight zero


def select(positions: Vector, fixed: np.ndarray) -> np.ndarray:
    """The indices of the most even subset that has all `fixed` points."""
    return _shortest_path(positions, fixed, may_fill=False)


def missing_positions(positions: Vector, fixed: np.ndarray) -> Vector:
    """The positions at which new points are worth their solves."""
    kept = positions[_shortest_path(positions, fixed, may_fill=True)]
    counts = _step_count(np.diff(kept)).astype(int)
    numbers = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.setdiff1d(np.arange(numbers[-1]), numbers), numbers, kept)


def _step_count(lengths: np.ndarray) -> np.ndarray:
    """Into how many steps to divide each length, so that they come closest to 1."""
    fewer = np.maximum(np.floor(lengths), 1)
    return fewer + (lengths / fewer - 1 > 1 - lengths / (fewer + 1))


def _shortest_path(positions: Vector, fixed: np.ndarray, may_fill: bool) -> np.ndarray:
    size = len(positions)
    nodes = np.arange(size)
    crowd = (np.searchsorted(positions, positions + 1) - nodes).max()
    stops = np.append(np.flatnonzero(fixed), size - 1)
    next_stop = stops[np.minimum(np.searchsorted(stops, nodes, side="right"), len(stops) - 1)]
    heads = nodes[:, None] + np.arange(1, _SKIPS + crowd + 1)
    allowed = heads <= next_stop[:, None]
    tails, heads = np.nonzero(allowed)[0], heads[allowed]

    lengths = positions[heads] - positions[tails]
    counts = _step_count(lengths) if may_fill else np.ones(len(lengths))
    # The fourth power tolerates small errors. Huge ones are tamed, or they would drown the rest.
    squares = (lengths / counts - 1) ** 2
    costs = counts - 1 + counts * squares * np.minimum(squares, 1) / _WORTH_A_SOLVE**4
    starts = np.concatenate([[0], np.cumsum(allowed.sum(axis=1))])
    graph = csr_array((costs + _EDGE, heads, starts), shape=(size, size))
    before = dijkstra(graph, indices=0, return_predecessors=True)[1].tolist()
    path = [size - 1]
    while path[-1]:
        path.append(before[path[-1]])
    return np.array(path[::-1])
