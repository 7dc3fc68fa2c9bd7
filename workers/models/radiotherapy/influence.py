"""One region's rows of the dose matrix, and the products with them that the model needs."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix, Vector

DENSE_FROM = 0.3
"""The share of non-zero entries from which a matrix is held dense."""
TILE_ROWS = 512
"""Voxels per dense tile. Neighbouring voxels are reached by few, and much the same, beamlets."""
_FEW = 0.05  # so small a share of the rows is worth picking out for one product
_COPIED = 2 * 10**6  # entries, up to which a dense matrix has a copy in single precision
_CACHED_ENTRIES = 2**16  # so many stay in a core's own cache
_CACHED_ROWS = 16  # and so do so many rows of a large case
_SUMMED_ROWS = 1024  # at a time
_BAND = 96  # rows that are scattered at a time
_LONG_ROW = 1000  # or one at a time, in a block this wide
_MOST_KEPT = 10**7  # non-zero entries of a matrix whose tiles are kept
_TILE_BYTES = 24  # for each of those, about


class Influence:
    """A, the matrix of voxels × beamlets that gives a region's dose."""

    def __init__(self, matrix: csr_array | Matrix, shares: Vector | None = None) -> None:
        """The doses may be in single precision. `shares` are the voxels' of the volume."""
        self.voxels, self.beamlets = matrix.shape
        self.shares = np.full(self.voxels, 1 / max(self.voxels, 1)) if shares is None else shares
        if isinstance(matrix, csr_array):
            if matrix.nnz >= DENSE_FROM * self.voxels * self.beamlets:
                matrix = np.asfortranarray(matrix.toarray(), np.float64)
            else:
                parts = matrix.data.astype(np.float64, copy=False), matrix.indices, matrix.indptr
                matrix = csr_array(parts, shape=matrix.shape)
        self._matrix, self._transposed = matrix, matrix.T
        self._kept: dict[np.dtype, list[Tile]] = {}

    @property
    def nbytes(self) -> int:
        matrix = self._matrix
        if isinstance(matrix, np.ndarray):
            return matrix.nbytes * 3 // 2  # with its copy in single precision
        tiles = _TILE_BYTES * matrix.nnz if matrix.nnz <= _MOST_KEPT else 0
        return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes + tiles

    @cached_property
    def mean_row(self) -> Vector:
        return self.back_project(self.shares)

    def restricted(self, used: np.ndarray) -> "Influence":
        """As a function of the beamlets that are marked."""
        return self if used.all() else Influence(self._matrix[:, used], self.shares)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The voxels where some beamlet has its peak. Limits there bound the fluence."""
        return np.unique(self._matrix.argmax(axis=0))

    @cached_property
    def _single(self) -> Matrix:
        return self._transposed.astype(np.float32)

    def dose(self, fluence: Vector) -> Vector:
        return self._matrix @ fluence

    def dose_in(self, fluence: Vector, voxels: np.ndarray) -> Vector:
        """The dose, which need be right only in the voxels that are marked."""
        return self.dose(fluence)

    def back_project(self, values: Vector) -> Vector:
        """Aᵀ·values."""
        counts = values != 0
        if np.count_nonzero(counts) < _FEW * self.voxels:
            voxels = np.flatnonzero(counts)
            return self._matrix[voxels].T @ values[voxels]
        return self._transposed @ values

    def back_project_all(self, rows: list[Vector]) -> Matrix:
        """The same for several vectors. A dense matrix is fetched from memory only once."""
        if len(rows) == 1 or not isinstance(self._matrix, np.ndarray):
            return np.array([self.back_project(values) for values in rows])
        result = np.empty((len(rows), self.beamlets))
        width = max(1, _CACHED_ENTRIES // self.voxels)
        for first in range(0, self.beamlets, width):
            for values, out in zip(rows, result, strict=True):
                out[first : first + width] = self._transposed[first : first + width] @ values
        return result

    def part(self, voxels: np.ndarray) -> "Influence":
        """That of some of the voxels, which ascend."""
        if len(voxels) == self.voxels:
            return self
        if isinstance(self._matrix, np.ndarray):
            return Influence(self._transposed.take(voxels, axis=1).T)
        return Influence(self._matrix[voxels])

    def rows(self, voxels: np.ndarray) -> csr_array | Matrix:
        return self._matrix[voxels]

    def add_gram(self, total: Matrix, weights: Vector, beamlets: np.ndarray) -> None:
        """Add Aᵀ·diag(weights)·A, for these ascending columns of A, to the lower triangle.

        `total` is in C order, and its precision is that of the whole computation.
        """
        if isinstance(self._matrix, np.ndarray) and self._matrix.size > _COPIED:
            if self._matrix.flags.f_contiguous:
                add_outer(total, self._transposed, weights, beamlets)
            else:
                add_rows(total, self._matrix, np.arange(self.voxels), weights, beamlets)
            return
        places = np.full(self.beamlets, -1)
        places[beamlets] = np.arange(len(beamlets))
        scratch = np.zeros(total.size, total.dtype)  # fresh pages for each tile would be slow
        for sign in (1.0, -1.0):
            if (counts := sign * weights > _least(total)).any():
                roots = np.sqrt(sign * weights * counts).astype(total.dtype)
                for tile in self._tiles(total.dtype):
                    tile.add_gram(total, sign, roots[tile.voxels], places[tile.beamlets], scratch)

    def add_rows(self, total: Matrix, voxels: np.ndarray, weights: Vector) -> None:
        """The same in all columns for a few voxels, with a weight for each."""
        for first in range(0, len(voxels), _SUMMED_ROWS):
            own = slice(first, first + _SUMMED_ROWS)
            rows = self._matrix[voxels[own]].astype(total.dtype)
            rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
            add_rows(total, rows, np.arange(len(rows)), weights[own], np.arange(self.beamlets))

    def _tiles(self, precision: np.dtype) -> Iterable["Tile"]:
        """They are kept once they are wanted a second time, unless they are too large."""
        if isinstance(self._matrix, np.ndarray):
            doses = self._single if precision == np.float32 else self._transposed
            return [Tile(np.arange(self.voxels), np.arange(self.beamlets), doses)]
        if precision not in self._kept or self._matrix.nnz > _MOST_KEPT:
            self._kept[precision] = []
            return _cut(self._matrix, precision)
        if not self._kept[precision]:
            for tile in _cut(self._matrix, precision):
                self._kept[precision].append(tile._replace(doses=np.ascontiguousarray(tile.doses)))
        return self._kept[precision]


class Tile(NamedTuple):
    """Some voxels, and the beamlets that reach them."""

    voxels: np.ndarray
    beamlets: np.ndarray
    doses: Matrix
    """Beamlets × voxels."""

    def add_gram(
        self, total: Matrix, sign: float, roots: Vector, places: np.ndarray, scratch: Vector
    ) -> None:
        """`places` holds each beamlet's row of `total`, or −1. `scratch` is as large as `total`."""
        wanted = np.flatnonzero(places >= 0)
        if not len(wanted) or not roots.any():
            return
        if len(wanted) == len(places):
            block = self.doses * roots
        else:
            block = self.doses[wanted]
            block *= roots
        syrk = get_blas_funcs("syrk", (total,))
        operand, is_transposed = (block, False) if block.flags.f_contiguous else (block.T, True)
        if len(wanted) == len(total):
            syrk(sign, operand, trans=is_transposed, beta=1.0, c=total.T, overwrite_c=True)
        else:
            gram = scratch[: len(wanted) ** 2].reshape(len(wanted), -1)
            syrk(sign, operand, trans=is_transposed, c=gram.T, overwrite_c=True)
            scatter(total, places[wanted], gram)


def add_outer(total: Matrix, block: Matrix, weights: Vector, rows: np.ndarray) -> None:
    """Add these rows of block·diag(weights)·blockᵀ to the lower triangle, in its precision."""
    syrk = get_blas_funcs("syrk", (total,))
    for sign in (1.0, -1.0):
        if len(own := np.flatnonzero(sign * weights > _least(total))):
            scaled, roots = (
                np.empty((len(rows), len(own)), total.dtype),
                np.sqrt(sign * weights[own]),
            )
            for first in range(0, len(rows), _BAND):
                some = rows[first : first + _BAND]
                band = block[some] if len(rows) < len(block) else block[first : first + _BAND]
                band = band if len(own) == len(weights) else band.take(own, axis=1)
                np.multiply(band, roots, out=scaled[first : first + _BAND], casting="same_kind")
            syrk(sign, scaled.T, trans=True, beta=1.0, c=total.T, overwrite_c=True)


def add_rows(
    total: Matrix, matrix: Matrix, rows: np.ndarray, weights: Vector, columns: np.ndarray
) -> None:
    """The same for some rows and columns of voxels × beamlets in C order, with a weight per row."""
    syrk = get_blas_funcs("syrk", (total,))
    scratch = np.empty((min(len(rows), _SUMMED_ROWS), len(columns)), total.dtype)
    for sign in (1.0, -1.0):
        counting = np.flatnonzero(sign * weights > _least(total))
        for start in range(0, len(counting), _SUMMED_ROWS):
            own = counting[start : start + _SUMMED_ROWS]
            scaled, roots = scratch[: len(own)], np.sqrt(sign * weights[own, None])
            for first in range(0, len(own), _CACHED_ROWS):
                some = slice(first, first + _CACHED_ROWS)
                band = matrix[rows[own[some]]]
                band = band if len(columns) == band.shape[1] else band.take(columns, axis=1)
                np.multiply(band, roots[some], out=scaled[some], casting="same_kind")
            syrk(sign, scaled.T, beta=1.0, c=total.T, overwrite_c=True)


def _least(total: Matrix) -> float:
    """The least weight that counts. Subnormal products would be slow."""
    return float(np.finfo(total.dtype).tiny) ** 0.7


def _cut(matrix: csr_array, precision: np.dtype) -> Iterator[Tile]:
    lit = np.flatnonzero(np.diff(matrix.indptr))
    all_starts = np.append(matrix.indptr[lit], matrix.indptr[-1])
    places = np.empty(matrix.shape[1], matrix.indices.dtype)
    for first in range(0, len(lit), TILE_ROWS):
        starts = all_starts[first : first + TILE_ROWS + 1]
        columns = matrix.indices[starts[0] : starts[-1]]
        doses = matrix.data[starts[0] : starts[-1]].astype(precision, copy=False)
        beamlets = np.flatnonzero(np.bincount(columns))
        places[beamlets] = np.arange(len(beamlets))
        shape = len(starts) - 1, len(beamlets)
        tile = csr_array((doses, places.take(columns), starts - starts[0]), shape=shape)
        yield Tile(lit[first : first + TILE_ROWS], beamlets, tile.toarray().T)


def scatter(total: Matrix, places: np.ndarray, block: Matrix) -> None:
    """Add a block's lower triangle to these ascending rows and columns of `total`, in C order."""
    if len(places) == len(total):
        total += block
        return
    if len(places) >= _LONG_ROW:
        for last, place in enumerate(places, 1):
            np.add.at(total[place], places[:last], block[last - 1, :last])
        return
    for first in range(0, len(places), _BAND):
        last = first + _BAND
        flat = places[first:last, None] * len(total) + places[:last]
        np.add.at(total.ravel(), flat.ravel(), block[first:last, :last].ravel())
