"""The naive bookkeeping of Dächert and Teichert (section 5.3), as a baseline.

Each affected bound gets a child per objective, redundant ones are filtered out afterwards, and the
largest box is sought among all pairs of a lower and an upper bound. Upper bounds are kept negated.
"""

from operator import le, lt, sub

import numpy as np

from paretoq.core.subproblem import Matrix, Vector

_PAIRS = 2**16  # at a time, which is fastest


class NaiveLists:
    """As the paper describes it: nested loops over lists."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self._lowers, self._uppers = [tuple(lower.tolist())], [tuple((-upper).tolist())]

    def add(self, point: Vector, support: Vector) -> None:
        self._lowers = self._split(self._lowers, support.tolist())
        self._uppers = self._split(self._uppers, (-point).tolist())

    def largest(self) -> float:
        uppers = [[-entry for entry in upper] for upper in self._uppers]
        return max(min(map(sub, upper, lower)) for lower in self._lowers for upper in uppers)

    @staticmethod
    def _split(bounds: list[tuple], point: list[float]) -> list[tuple]:
        kept, children = [], set()
        for bound in bounds:
            if all(map(lt, bound, point)):
                children |= {(*bound[:i], entry, *bound[i + 1 :]) for i, entry in enumerate(point)}
            else:
                kept.append(bound)
        others = [*children, *kept]
        return kept + [
            child
            for child in children
            if not any(other is not child and all(map(le, other, child)) for other in others)
        ]


class NaiveArrays:
    """The same with the loops in NumPy. Bounds are columns."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self._lowers, self._uppers = lower[:, None], -upper[:, None]

    def add(self, point: Vector, support: Vector) -> None:
        self._lowers = self._split(self._lowers, support)
        self._uppers = self._split(self._uppers, -point)

    def largest(self) -> float:
        size = -np.inf
        for lowers in _parts(self._lowers, self._uppers):
            edges = -self._uppers[0] - lowers[0, :, None]
            for lower, upper in zip(lowers[1:], self._uppers[1:], strict=True):
                np.minimum(edges, -upper - lower[:, None], out=edges)
            size = max(size, edges.max())
        return size

    @staticmethod
    def _split(bounds: Matrix, point: Vector) -> Matrix:
        affected = (bounds < point[:, None]).all(axis=0)
        if not affected.any():
            return bounds
        parents, kept = bounds[:, affected], bounds[:, ~affected]
        own_axis = np.eye(len(point), dtype=bool)[:, :, None]
        children = np.where(own_axis, point[:, None, None], parents[:, None, :])
        children = children.reshape(len(point), -1)
        others = np.hstack([children, kept])
        minimal = [
            some[:, (others[:, None, :] <= some[:, :, None]).all(axis=0).sum(axis=1) == 1]
            for some in _parts(children, others)
        ]
        return np.hstack([kept, *minimal])


def _parts(columns: Matrix, partners: Matrix) -> list[Matrix]:
    step = max(_PAIRS // partners.shape[1], 1)
    return [columns[:, start : start + step] for start in range(0, columns.shape[1], step)]
