"""Dense copies of some of a large region's rows. Reading rows from the beams' columns is slow."""

from itertools import pairwise

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.beams import BeamSet

_SWAPPED = 64  # rows at a time


class RowCache:
    """Its first rows are *in use*, and products are with those. The others wait to be wanted."""

    def __init__(self, beams: BeamSet, rows: np.ndarray, used: np.ndarray, room: int) -> None:
        self._beams, self._rows, self._used = beams, rows, used
        self.room = min(max(room, 1), len(rows))
        self.matrix = np.empty((0, int(used.sum())))
        self.places = np.full(len(rows), -1)
        """Each voxel's row of `matrix`, or −1."""
        self._voxels, self._count = np.full(self.room, -1), 0

    @property
    def in_use(self) -> np.ndarray:
        return self._voxels[: self._count]

    def parts(self) -> list[tuple[np.ndarray, Matrix]]:
        """The voxels in use with their rows, and then the waiting ones with theirs."""
        ends = self._count, int(np.count_nonzero(self._voxels >= 0))
        return [(self._voxels[a:b], self.matrix[a:b]) for a, b in pairwise((0, *ends))]

    def read(self, voxels: np.ndarray, matrix: Matrix, places: np.ndarray) -> None:
        """From the beams, into these rows of a matrix."""
        order, first = np.argsort(self._rows[voxels]), 0
        for beamlets, block in self._beams.blocks(self._rows[voxels[order]]):
            used = self._used[beamlets]
            block = block if used.all() else block[used]
            matrix[places[order], first : first + len(block)] = block.T
            first += len(block)

    def use(self, count: int, ranks: Vector) -> None:
        """Use so many voxels of the highest ranks. If that takes a pass, fill all the room."""
        best = np.argpartition(-ranks, self.room - 1)[: self.room]
        best = best[np.argsort(-ranks[best])]
        wanted = best[:count]
        if missing := int(np.count_nonzero(self.places[wanted] < 0)):
            self._load(wanted if self._beams.are_few(missing) else best, ranks)
        is_wanted = np.zeros(self.room, bool)
        is_wanted[self.places[wanted]] = True
        self._count = count = len(wanted)
        self._swap(np.flatnonzero(~is_wanted[:count]), count + np.flatnonzero(is_wanted[count:]))

    def _load(self, voxels: np.ndarray, ranks: Vector) -> None:
        """In place of the rows with the lowest ranks."""
        if not len(self.matrix):
            self.matrix = np.empty((self.room, self.matrix.shape[1]))
        new, held = voxels[self.places[voxels] < 0], self.places[voxels]
        worth = np.where(self._voxels < 0, -np.inf, ranks[self._voxels])
        worth[held[held >= 0]] = np.inf
        places = np.argsort(worth, kind="stable")[: len(new)]
        old = self._voxels[places]
        self.places[old[old >= 0]] = -1
        self._voxels[places], self.places[new] = new, places
        self.read(new, self.matrix, places)

    def _swap(self, these: np.ndarray, those: np.ndarray) -> None:
        for first in range(0, len(these), _SWAPPED):
            a, b = these[first : first + _SWAPPED], those[first : first + _SWAPPED]
            for each in self.matrix, self._voxels:
                each[a], each[b] = each[b], each[a]
        held = np.flatnonzero(self._voxels >= 0)
        self.places[self._voxels[held]] = held
