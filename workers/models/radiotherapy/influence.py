"""One region's rows of the dose matrix, and the products with them that the model needs."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import get_blas_funcs
from scipy.sparse import csr_array

from paretoq.subproblem import Matrix, Vector

DENSE_FROM = 0.2
"""The share of non-zero entries from which a matrix is held dense."""
BLOCK_ROWS = 512
"""Voxels per dense block. Neighbouring voxels are reached by few, and much the same, beamlets."""


class Influence:
    """A, the matrix of voxels × beamlets that gives a region's dose."""

    def __init__(self, matrix: csr_array | Matrix) -> None:
        self.voxels, self.beamlets = matrix.shape
        if isinstance(matrix, csr_array) and matrix.nnz >= DENSE_FROM * np.prod(matrix.shape):
            matrix = matrix.toarray(order="F")
        self._matrix = matrix

    @property
    def nbytes(self) -> int:
        matrix = self._matrix
        if isinstance(matrix, np.ndarray):
            return matrix.nbytes * 3 // 2  # with its copy in single precision
        return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes

    @cached_property
    def mean_row(self) -> Vector:
        return self.back_project(np.full(self.voxels, 1 / self.voxels))

    @cached_property
    def peaks(self) -> np.ndarray:
        """The voxels in which some beamlet has its greatest dose. Limits there bound all fluence."""
        return np.unique(self._matrix.argmax(axis=0))

    @cached_property
    def _single(self) -> Matrix:
        return self._matrix.astype(np.float32)

    def dose(self, fluence: Vector) -> Vector:
        return self._matrix @ fluence

    def back_project(self, values: Vector) -> Vector:
        """Aᵀ·values."""
        return self._matrix.T @ values

    def rows(self, voxels: np.ndarray) -> csr_array | Matrix:
        return self._matrix[voxels]

    def add_gram(self, total: Matrix, weights: Vector, beamlets: np.ndarray) -> None:
        """Add Aᵀ·diag(weights)·A, for these ascending columns of A, to the lower triangle.

        `total` is in C order, and its precision is that of the whole computation.
        """
        add = self._add_dense if isinstance(self._matrix, np.ndarray) else self._add_sparse
        for sign in (1.0, -1.0):
            voxels = np.flatnonzero(sign * weights > 0)
            if len(voxels) and len(beamlets):
                roots = np.sqrt(sign * weights[voxels]).astype(total.dtype)
                add(total, sign, roots, voxels, beamlets)

    def _add_dense(
        self, total: Matrix, sign: float, roots: Vector, voxels: np.ndarray, beamlets: np.ndarray
    ) -> None:
        block = (self._single if total.dtype == np.float32 else self._matrix).T[beamlets]
        if len(voxels) < self.voxels:
            block = block.take(voxels, axis=1)
        block *= roots
        syrk = get_blas_funcs("syrk", (total,))
        syrk(sign, block.T, trans=True, beta=1.0, c=total.T, overwrite_c=True)

    def _add_sparse(
        self, total: Matrix, sign: float, roots: Vector, voxels: np.ndarray, beamlets: np.ndarray
    ) -> None:
        syrk = get_blas_funcs("syrk", (total,))
        matrix = self._matrix if len(voxels) == self.voxels else self._matrix[voxels]
        if len(beamlets) < self.beamlets:
            matrix = matrix[:, beamlets]
        for first in range(0, len(voxels), BLOCK_ROWS):
            part = slice(first, first + BLOCK_ROWS)
            rows = matrix[part]
            reached = np.flatnonzero(np.bincount(rows.indices, minlength=len(beamlets)))
            if len(reached):
                block = rows[:, reached].astype(total.dtype).toarray()
                block *= roots[part, None]
                total[np.ix_(reached, reached)] += syrk(sign, block.T).T


def add_outer_products(total: Matrix, rows: Matrix, factor: float) -> None:
    """Add factor·rowsᵀ·rows to the lower triangle of `total`, a matrix in C order, in place."""
    if total.size:
        get_blas_funcs("syrk", (total,))(factor, rows.T, beta=1.0, c=total.T, overwrite_c=True)
