"""An array that grows and shrinks, and tests against all of its columns."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from paretoq.core.subproblem import Matrix

_PAIRS = 2**16


class Table:
    """Its entries lie along the last axis: numbers, records, or the columns of a matrix.

    Vectors are columns, so that a test against all of them is a few long vector operations.
    """

    def __init__(self, values: np.ndarray) -> None:
        self._room = np.array(values, order="C")
        self._size = values.shape[-1]

    @staticmethod
    def empty(*rows: int, dtype: DTypeLike = float) -> "Table":
        return Table(np.empty((*rows, 0), dtype))

    def __len__(self) -> int:
        return self._size

    @property
    def values(self) -> np.ndarray:
        """A view that may be written to, and holds until the next change of size."""
        return self._room[..., : self._size]

    def append(self, entry: ArrayLike | tuple) -> None:
        self._grow(1)
        self._room[..., self._size - 1] = entry

    def extend(self, values: np.ndarray) -> None:
        start = self._size
        self._grow(values.shape[-1])
        self._room[..., start : self._size] = values

    def remove(self, columns: np.ndarray) -> None:
        """Fill these places, given in ascending order, from the end."""
        size = self._size - len(columns)
        staying = np.ones(len(columns), bool)
        staying[columns[columns >= size] - size] = False
        self._room[..., columns[columns < size]] = self._room[..., size + staying.nonzero()[0]]
        self._size = size

    def _grow(self, more: int) -> None:
        size = self._size + more
        if size > self._room.shape[-1]:
            room = np.empty((*self._room.shape[:-1], size + size // 2), self._room.dtype)
            room[..., : self._size] = self.values
            self._room = room
        self._size = size


def below(columns: Matrix, point: np.ndarray) -> np.ndarray:
    """The indices of the columns that are less than the point in every row."""
    return np.flatnonzero((columns < point[:, None]).all(axis=0))


def batches(size: int, partners: int) -> list[slice]:
    """Slices of range(size) whose pairs with so many partners fit into the processor's cache."""
    step = max(_PAIRS // max(partners, 1), 1)
    return [slice(start, start + step) for start in range(0, size, step)]
