"""The matrices of one set of beams side by side, in compressed columns as the case has them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.cases.case import Beam
from paretoq.problems.radiotherapy.cases.statistics import total_dose

LARGE = 12 * 10**6
"""Non-zero entries from which the beams are left in the case's files, and never copied whole."""

_SAMPLE = 20
_WEAK = 0.01  # of a beam's greatest entry
_SEARCHED = 0.05  # rows per entry of a column, up to which a binary search finds them faster


class BeamSet:
    def __init__(self, beams: Sequence[Beam], is_joined: bool) -> None:
        """Joining small beams into one matrix pays for a set that is solved many times."""
        self.beams = beams
        self._matrices = [beam.dose for beam in beams]
        self._entries = sum(matrix.nnz for matrix in self._matrices)
        self.is_large, self.nbytes = self._entries >= LARGE, 0
        if is_joined and not self.is_large:
            self._matrices = [whole := hstack(self._matrices, format="csc", dtype=float)]
            self.nbytes = whole.data.nbytes + whole.indices.nbytes
        self.voxels = self._matrices[0].shape[0]
        self.beamlets = sum(matrix.shape[1] for matrix in self._matrices)
        self._fluence = np.empty(0)

    def dose(self, fluence: Vector) -> Vector:
        """In every voxel of the case. It must not be changed."""
        if self.is_large and not np.ptp(fluence):
            return fluence[0] * self._even
        if not np.array_equal(fluence, self._fluence):
            self._dose, self._fluence = total_dose(self._matrices, fluence), fluence.copy()
        return self._dose

    def back_project(self, values: Vector) -> Vector:
        return np.concatenate([matrix.T @ values for matrix in self._matrices])

    def rows(self, rows: np.ndarray) -> csr_array:
        return hstack([matrix[rows] for matrix in self._matrices], format="csc").tocsr()

    def are_few(self, rows: int) -> bool:
        """Whether so many rows can be had for less than a pass over all entries."""
        return rows < _SEARCHED * self._entries / self.beamlets and self._is_sorted

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, Matrix]]:
        """Each beam's beamlets, and those × these rows. The next block overwrites it."""
        widest, first = max(matrix.shape[1] for matrix in self._matrices), 0
        scratch = np.empty((widest, len(rows)))
        for matrix in self._matrices:
            block = scratch[: matrix.shape[1]]
            if self.are_few(len(rows)):
                _look_up(matrix, rows.astype(matrix.indices.dtype), block)
            else:
                matrix[rows].astype(float, copy=False).toarray(out=block.T)
            yield slice(first, first := first + len(block)), block

    def dense_rows(self, rows: np.ndarray) -> Matrix:
        """Beamlets × these rows."""
        whole = np.empty((self.beamlets, len(rows)))
        for beamlets, block in self.blocks(rows):
            whole[beamlets] = block
        return whole

    def density(self, rows: np.ndarray) -> float:
        """About the share of non-zero entries in these rows."""
        sample = self.dense_rows(rows[:: len(rows) // _SAMPLE + 1])
        return np.count_nonzero(sample) / sample.size

    def rise(self, change: Vector) -> tuple[Vector, Vector]:
        """About what this change of the fluence adds to each voxel's dose, and no less than it.

        The strong entries, which are few, count exactly. The weak ones of a row are at most θ and
        add up to some r, so by Cauchy and Schwarz they add at most √(θ·r)·‖change⁺‖.
        """
        strong, weak, reach = self._strong
        exact, length = strong @ change, np.linalg.norm(np.maximum(change, 0.0))
        return exact + weak * change.mean(), exact + reach * length

    def rough_back_project(self, values: Vector) -> Vector:
        strong, weak, _ = self._strong
        return strong.T @ values + weak @ values / self.beamlets

    @cached_property
    def _strong(self) -> tuple[csc_array, Vector, Vector]:
        """The strong entries, and each row's r and √(θ·r)."""
        least = _WEAK * np.median([matrix.data.max(initial=0.0) for matrix in self._matrices])
        parts = []
        for matrix in self._matrices:
            own = np.flatnonzero(matrix.data > least)
            starts = np.searchsorted(own, matrix.indptr).astype(matrix.indices.dtype)
            entries = matrix.data[own].astype(float), matrix.indices[own], starts
            parts.append(csc_array(entries, shape=matrix.shape))
        strong, ones = hstack(parts, format="csc"), np.ones(self.beamlets)
        weak = np.maximum(self._even - strong @ ones, 0.0)
        return strong, weak, np.sqrt(least * weak)

    @cached_property
    def _even(self) -> Vector:
        """The dose at a fluence of 1."""
        return total_dose(self._matrices, np.ones(self.beamlets))

    @cached_property
    def _is_sorted(self) -> bool:
        return all(matrix.has_canonical_format for matrix in self._matrices)


def _look_up(matrix: csc_array, rows: np.ndarray, block: Matrix) -> None:
    for out, (start, end) in zip(block, pairwise(matrix.indptr.tolist()), strict=True):
        if start == end:
            out[:] = 0.0
        else:
            places = start + matrix.indices[start : end - 1].searchsorted(rows)
            np.multiply(matrix.data[places], matrix.indices[places] == rows, out=out)
