"""A part of a method's lasting state that is stored as it is."""

import numpy as np

from paretoq.core.codec import Arrays
from paretoq.core.geometry.table import Table

_STORED = (np.ndarray, np.generic, int, float, Table)


class Checkpointed:
    """Its public arrays, numbers and tables are its checkpoint, by their names."""

    def checkpoint(self) -> Arrays:
        return {
            name: np.array(value.values if isinstance(value, Table) else value)
            for name, value in self._stored().items()
        }

    def restore(self, arrays: Arrays) -> None:
        for name, value in self._stored().items():
            array = arrays[name]
            if isinstance(value, Table):
                setattr(self, name, Table(array))
            else:
                setattr(self, name, array.copy() if array.ndim else array.item())

    def _stored(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k[0] != "_" and isinstance(v, _STORED)}
