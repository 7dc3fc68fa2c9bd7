"""How much each voxel of a structure counts, and the figures that depend on that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROUNDING = 1e-12  # of a share of the volume


@dataclass(frozen=True, eq=False)
class Volumes:
    """Of some voxels, in the order of their doses. A fraction is one of their whole volume."""

    sizes: np.ndarray | None = None
    """In cm³. None if all voxels are alike."""
    cm3: float | None = None
    """The whole volume, if it is known."""

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Volumes":
        return cls(sizes if len(sizes) and np.ptp(sizes) else None, float(sizes.sum()))

    def taken(self, order: np.ndarray) -> "Volumes":
        return self if self.sizes is None else Volumes(self.sizes[order], self.cm3)

    def shares(self, count: int) -> np.ndarray:
        return np.full(count, 1 / count) if self.sizes is None else self._shares

    def mean(self, values: np.ndarray) -> float:
        return float(values.mean() if self.sizes is None else self._shares @ values)

    def covering(self, dose: np.ndarray, fraction: float) -> np.ndarray:
        """The fewest of the hottest voxels that make up this fraction; the coolest comes last."""
        if self.sizes is None:
            count = _count(len(dose), fraction)
            return np.argpartition(-dose, count - 1)[:count]
        order = np.argsort(-dose)
        last = np.searchsorted(np.cumsum(self._shares[order])[:-1], fraction - _ROUNDING)
        return order[: last + 1]

    def dose_at(self, dose: np.ndarray, fraction: float) -> float:
        """The greatest dose that at least this fraction receives."""
        if self.sizes is None:
            rank = len(dose) - _count(len(dose), fraction)
            return float(np.partition(dose, rank)[rank])
        return float(dose[self.covering(dose, fraction)[-1]])

    def receiving(self, dose: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The fraction that receives at least each of these doses."""
        if self.sizes is None:
            return 1 - np.searchsorted(np.sort(dose), levels) / len(dose)
        order = np.argsort(dose)
        above = np.append(np.cumsum(self._shares[order[::-1]])[::-1], 0.0)
        return above[np.searchsorted(dose[order], levels)] / above[0]

    @cached_property
    def _shares(self) -> np.ndarray:
        assert self.sizes is not None
        return self.sizes / self.sizes.sum()


EQUAL = Volumes()


def _count(voxels: int, fraction: float) -> int:
    return max(math.ceil((fraction - _ROUNDING) * voxels), 1)
