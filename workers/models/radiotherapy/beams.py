"""The matrices of one set of beams side by side, in compressed columns as the case has them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.cases.case import Beam
from paretoq.problems.radiotherapy.cases.statistics import total_dose

LARGE = 12 * 10**6
"""Non-zero entries from which the beams are left in the case's files, and never copied whole."""

_SEARCHED = 0.08  # rows per entry of a column, up to which a binary search finds them faster


class BeamSet:
    def __init__(self, beams: Sequence[Beam]) -> None:
        self.beams = beams
        self._matrices = [beam.dose for beam in beams]
        self._entries = sum(matrix.nnz for matrix in self._matrices)
        self.is_large, self.nbytes = self._entries >= LARGE, 0
        if not self.is_large:
            self._matrices = [whole := hstack(self._matrices, format="csc", dtype=float)]
            self.nbytes = whole.data.nbytes + whole.indices.nbytes
        self.voxels = self._matrices[0].shape[0]
        self.beamlets = sum(matrix.shape[1] for matrix in self._matrices)
        self._fluence = np.empty(0)

    def dose(self, fluence: Vector) -> Vector:
        """In every voxel of the case. It must not be changed."""
        if not self.is_large:
            return total_dose(self._matrices, fluence)
        if not np.array_equal(fluence, self._fluence):
            self._dose, self._fluence = total_dose(self._matrices, fluence), fluence.copy()
        return self._dose

    def back_project(self, values: Vector) -> Vector:
        return np.concatenate([matrix.T @ values for matrix in self._matrices])

    def rows(self, rows: np.ndarray) -> csr_array:
        return hstack([matrix[rows] for matrix in self._matrices], format="csc").tocsr()

    def dense_rows(self, rows: np.ndarray) -> Matrix:
        """Beamlets × these rows."""
        block, first = np.zeros((self.beamlets, len(rows))), 0
        is_few = len(rows) < _SEARCHED * self._entries / self.beamlets and self._is_sorted
        for matrix in self._matrices:
            own, first = block[first : first + matrix.shape[1]], first + matrix.shape[1]
            if is_few:
                _look_up(matrix, rows.astype(matrix.indices.dtype), own)
            else:
                matrix[rows].astype(float, copy=False).toarray(out=own.T)
        return block

    @cached_property
    def _is_sorted(self) -> bool:
        return all(matrix.has_canonical_format for matrix in self._matrices)


def _look_up(matrix: csc_array, rows: np.ndarray, block: Matrix) -> None:
    for out, (start, end) in zip(block, pairwise(matrix.indptr.tolist()), strict=True):
        if start < end:
            places = start + matrix.indices[start : end - 1].searchsorted(rows)
            np.multiply(matrix.data[places], matrix.indices[places] == rows, out=out)
