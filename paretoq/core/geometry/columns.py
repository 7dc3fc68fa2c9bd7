"""A matrix that grows and shrinks by columns."""

import numpy as np

from paretoq.core.subproblem import Matrix

_PAIRS = 2**16


class Columns:
    """Entries are columns, so that a test against all of them is a few long vector operations."""

    def __init__(self, values: Matrix) -> None:
        self._room = np.array(values, float, order="C")
        self._size = values.shape[1]

    @classmethod
    def empty(cls, rows: int) -> "Columns":
        return cls(np.empty((rows, 0)))

    def __len__(self) -> int:
        return self._size

    @property
    def values(self) -> Matrix:
        """A view that may be written to, and holds until the next change of size."""
        return self._room[:, : self._size]

    def extend(self, values: Matrix) -> None:
        size = self._size + values.shape[1]
        if size > self._room.shape[1]:
            room = np.empty((len(values), size + size // 2))
            room[:, : self._size] = self.values
            self._room = room
        self._room[:, self._size : size] = values
        self._size = size

    def remove(self, columns: np.ndarray) -> None:
        """Fill these places, given in ascending order, from the end."""
        size = self._size - len(columns)
        staying = np.ones(len(columns), bool)
        staying[columns[columns >= size] - size] = False
        self._room[:, columns[columns < size]] = self._room[:, size + staying.nonzero()[0]]
        self._size = size


def below(columns: Matrix, point: np.ndarray) -> np.ndarray:
    """The indices of the columns that are less than the point in every row."""
    return np.flatnonzero((columns < point[:, None]).all(axis=0))


def batches(size: int, partners: int) -> list[slice]:
    """Slices of range(size) whose pairs with so many partners fit into the processor's cache."""
    step = max(_PAIRS // max(partners, 1), 1)
    return [slice(start, start + step) for start in range(0, size, step)]
