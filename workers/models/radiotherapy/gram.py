"""Quadratic forms in the fluence, which stand in for all the voxels of a region."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymv, get_blas_funcs
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.influence import Influence, scatter
from paretoq.workers.models.radiotherapy.screened import AnyInfluence

_BAND = 64  # rows that are gathered at a time
_WORN = 30  # sums and differences of so many times its rows leave too much rounding
_DRIFT = 0.4  # the share by which a voxel's weight may be off
_FAINT = 0.02  # of the mean weight, which is added to each for that
_SAFETY = 1.02
_RENEWED = 0.35  # with this share of the voxels to change, all anew is as fast


class Moments(NamedTuple):
    """All that means and mean squares need of a region: its mean row, and Aᵀ·diag(shares)·A."""

    mean_row: Vector
    lower: Matrix
    """Only the lower triangle is valid. It is empty if no term needs it."""

    def restricted(self, used: np.ndarray) -> "Moments":
        own = used[: len(self.lower)]
        return Moments(self.mean_row[used], self.lower[own][:, own])


class DenseGram:
    """Aᵀ·diag(shares)·A, as its lower triangle in the beamlets that reach the region."""

    def __init__(self, source: AnyInfluence | Moments) -> None:
        self._beamlets = np.flatnonzero(source.mean_row)
        self._lower = np.zeros((len(self._beamlets), len(self._beamlets)))
        if isinstance(source, Moments):
            _gather(self._lower, source.lower, self._beamlets, 1.0)
        else:
            source.add_gram(self._lower, source.shares, self._beamlets)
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
        lower = self._single if total.dtype == np.float32 else self._lower
        block = total if len(own) == len(total) else np.zeros((len(own), len(own)), total.dtype)
        _gather(block, lower, own, factor)
        if block is not total:
            scatter(total, places, block)


class RunningGram:
    """The same over the voxels that a penalty counts. It follows them as they cross its level."""

    def __init__(self, influence: AnyInfluence) -> None:
        self._influence, self._lower = influence, np.empty((0, 0))
        self.counted, self._wear = np.zeros(influence.voxels, bool), 0
        self._wanted, self.nbytes = self.counted, 4 * influence.beamlets**2

    def follow(self, counted: np.ndarray) -> None:
        """The work waits until the matrix is needed."""
        self._wanted = counted

    def lag(self, volume: float) -> None:
        """Stay as it is if at most this share of the volume has crossed."""
        if self._influence.shares @ (self._wanted != self.counted) <= volume:
            self._wanted = self.counted

    def times(self, fluence: Vector) -> Vector:
        """With the matrix as it was last added."""
        return get_blas_funcs("symv", (self._lower,))(1.0, self._lower.T, fluence)

    def add_gram(self, total: Matrix, factor: float, beamlets: np.ndarray) -> None:
        influence, wanted = self._influence, self._wanted
        count, crossed = np.count_nonzero(wanted), np.count_nonzero(wanted != self.counted)
        is_worn = crossed > count or self._wear + crossed > _WORN * count
        if is_worn or not self._lower.size or self._lower.itemsize < total.itemsize:
            self._lower = np.zeros((influence.beamlets, influence.beamlets), total.dtype)
            self.counted, self._wear = np.zeros_like(wanted), 0
        changes = influence.shares * (wanted * 1.0 - self.counted)
        if changes.any():
            influence.add_gram(self._lower, changes, np.arange(influence.beamlets))
        self.counted, self._wear = wanted, self._wear + int(np.count_nonzero(changes))
        _gather(total, self._lower, beamlets, factor)


class LaggingGram:
    """Aᵀ·diag(weights)·A in single precision. Only voxels whose weights drift far are renewed."""

    def __init__(self, influence: Influence) -> None:
        self._influence, self._lower = influence, np.empty((0, 0), np.float32)
        self._weights, self.nbytes = np.zeros(influence.voxels), 4 * influence.beamlets**2
        self._factor = 0.0

    def follow(self, weights: Vector) -> Vector:
        """Stand in for these weights, which are not negative. Returns what it lacks of them."""
        influence, total = self._influence, weights.sum()
        wanted = weights * (self._weights.sum() or len(weights)) / total
        changes = wanted - self._weights
        lesser = np.minimum(wanted, self._weights) + _FAINT * wanted.mean()
        drifted = np.flatnonzero(np.abs(changes) > _DRIFT * lesser)
        if len(drifted) > _RENEWED * len(weights) or not self._lower.size:
            self._lower = np.zeros((influence.beamlets, influence.beamlets), np.float32)
            self._weights = wanted * len(wanted) / wanted.sum()
            influence.add_gram(self._lower, self._weights, np.arange(influence.beamlets))
        else:
            influence.add_rows(self._lower, drifted, changes[drifted])
            self._weights[drifted] = wanted[drifted]
        # By Cauchy and Schwarz, about the least that stays definite beside a gEUD's outer product.
        own = self._weights + _FAINT * self._weights.mean()
        self._factor = _SAFETY * (weights @ (weights / own)) / total
        return weights - self._factor * self._weights

    def add_gram(self, total: Matrix, beamlets: np.ndarray) -> None:
        _gather(total, self._lower, beamlets, float(self._factor))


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


Gram = DenseGram | RunningGram | SparseGram


def _gather(total: Matrix, lower: Matrix, own: np.ndarray, factor: float) -> None:
    """Add a multiple of the lower triangle in these ascending rows and columns."""
    for first in range(0, len(own), _BAND):
        last = min(first + _BAND, len(own))
        band = lower[own[first:last], : own[last - 1] + 1]
        if len(own) < len(lower):
            band = band.take(own[:last], axis=1)
        band *= factor
        total[first:last, :last] += band
