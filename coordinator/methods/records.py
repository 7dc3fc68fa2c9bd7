"""A table of findings that grows by rows, and is stored as it is."""

import numpy as np


class Records:
    """A growing array of records."""

    def __init__(self, fields: list[tuple]) -> None:
        self._array = np.zeros(0, fields)
        self._size = 0

    @property
    def rows(self) -> np.ndarray:
        return self._array[: self._size]

    def append(self, *values: object) -> None:
        if self._size == len(self._array):
            self._array = np.resize(self._array, 2 * self._size + 16)
        self._array[self._size] = values
        self._size += 1

    def restore(self, rows: np.ndarray) -> None:
        self._array, self._size = np.array(rows), len(rows)
