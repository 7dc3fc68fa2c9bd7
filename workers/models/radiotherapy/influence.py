"""One region's rows of the dose matrix, and the products with them that the model needs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.sparse import csr_array

from paretoq.subproblem import Matrix, Vector

DENSE_FROM = 0.1
"""The share of non-zero entries from which a matrix is held dense."""
BLOCK_ROWS = 512
"""Voxels per dense block. Neighbouring voxels are reached by few, and much the same, beamlets."""


class Influence:
    """A, the matrix of voxels × beamlets that gives a region's dose."""

    def __init__(self, matrix: csr_array) -> None:
        self.voxels, self.beamlets = matrix.shape
        self.mean_row = matrix.sum(axis=0) / self.voxels
        if matrix.nnz >= DENSE_FROM * self.voxels * self.beamlets:
            self._matrix = matrix.toarray()
            self.nbytes = self._matrix.nbytes
        else:
            self._matrix = matrix
            self.nbytes = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes

    def dose(self, fluence: Vector) -> Vector:
        return self._matrix @ fluence

    def back_project(self, values: Vector) -> Vector:
        """Aᵀ·values."""
        return self._matrix.T @ values

    def add_gram(self, total: Matrix, weights: Vector) -> None:
        """Add Aᵀ·diag(weights)·A to the lower triangle of `total`, a matrix in C order."""
        for sign in (1.0, -1.0):
            rows = np.flatnonzero(sign * weights > 0)
            for voxels, beamlets, block in self._blocks(rows):
                block *= np.sqrt(sign * weights[voxels])[:, None]
                if beamlets is None:
                    add_outer_products(total, block, sign)
                elif len(beamlets):
                    total[np.ix_(beamlets, beamlets)] += dsyrk(sign, block.T).T

    def _blocks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None, Matrix]]:
        """Dense copies of these rows, with the columns that each has (None: all)."""
        for first in range(0, len(rows), BLOCK_ROWS):
            voxels = rows[first : first + BLOCK_ROWS]
            block = self._matrix[voxels]
            if isinstance(block, np.ndarray):
                yield voxels, None, block
            else:
                beamlets = np.flatnonzero(np.bincount(block.indices, minlength=self.beamlets))
                yield voxels, beamlets, block[:, beamlets].toarray()


def add_outer_products(total: Matrix, rows: Matrix, factor: float) -> None:
    """Add factor·rowsᵀ·rows to the lower triangle of `total`, a matrix in C order, in place."""
    if total.size:
        dsyrk(factor, rows.T, beta=1.0, c=total.T, overwrite_c=True)
