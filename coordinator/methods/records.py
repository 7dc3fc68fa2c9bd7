"""Containers for a method's lasting state, which are stored as they are."""

import numpy as np

from paretoq.core.codec import Arrays
from paretoq.core.geometry.columns import Columns


class Checkpointed:
    """Its public attributes are its checkpoint, by their names: arrays, numbers and `Columns`."""

    def checkpoint(self) -> Arrays:
        return {
            name: np.array(value.values if isinstance(value, Columns) else value)
            for name, value in vars(self).items()
            if not name.startswith("_")
        }

    def restore(self, arrays: Arrays) -> None:
        for name in self.checkpoint():
            array = arrays[name]
            if isinstance(getattr(self, name), Columns):
                setattr(self, name, Columns(array))
            else:
                setattr(self, name, array.copy() if array.ndim else array.item())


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
