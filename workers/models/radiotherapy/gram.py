"""Quadratic forms in the fluence, which stand in for all the voxels of a region."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.influence import Influence, scatter


class DenseGram:
    """AᵀA / voxels, as its lower triangle in the beamlets that reach the region."""

    def __init__(self, influence: Influence) -> None:
        self._beamlets = np.flatnonzero(influence.mean_row)
        self._lower = np.zeros((len(self._beamlets), len(self._beamlets)))
        weights = np.full(influence.voxels, 1 / influence.voxels)
        influence.add_gram(self._lower, weights, self._beamlets)
        self.nbytes = self._lower.nbytes * 3 // 2  # with its copy in single precision

    @cached_property
    def _single(self) -> Matrix:
        return self._lower.astype(np.float32)

    def times(self, fluence: Vector) -> Vector:
        product = np.zeros(len(fluence))
        if len(self._beamlets):
            product[self._beamlets] = dsymv(1.0, self._lower.T, fluence[self._beamlets])
        return product

    def add_gram(self, total: Matrix, factor: float, beamlets: np.ndarray) -> None:
        """Add a multiple of its part in these ascending beamlets to the lower triangle."""
        _, own, places = np.intersect1d(
            self._beamlets, beamlets, assume_unique=True, return_indices=True
        )
        block = (self._single if total.dtype == np.float32 else self._lower)[own]
        if len(own) < len(self._beamlets):
            block = block.take(own, axis=1)
        block *= factor
        scatter(total, places, block)


class SparseGram:
    """The same for a symmetric matrix with few entries."""

    def __init__(self, matrix: csr_array) -> None:
        self._matrix = matrix
        self.nbytes = matrix.data.nbytes + matrix.indices.nbytes

    def times(self, fluence: Vector) -> Vector:
        return self._matrix @ fluence

    def add_gram(self, total: Matrix, factor: float, beamlets: np.ndarray) -> None:
        part = self._matrix[beamlets][:, beamlets].tocoo()
        total[part.coords] += factor * part.data


Gram = DenseGram | SparseGram
