"""A sum of Hessians in the fluence, gathered so that each region takes one pass."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.gram import Gram, LaggingGram, RunningGram
from paretoq.workers.models.radiotherapy.screened import AnyInfluence


class Hessian:
    """In some of the beamlets, which ascend. Nothing is computed before `matrix` is read."""

    def __init__(
        self,
        beamlets: np.ndarray,
        precision: type,
        lagging: Mapping[Any, LaggingGram] | None = None,
    ) -> None:
        """`lagging` holds stand-ins for some regions' influences."""
        self._beamlets, self._precision, self._lagging = beamlets, precision, lagging or {}
        self.lack: Hessian | None = None
        """What they leave out of `matrix`, once that is read."""
        self._weights: dict[Gram | AnyInfluence, Any] = {}

    def add(self, source: Gram | AnyInfluence, weights: Vector | float) -> None:
        """Add a multiple of a Gram matrix, or Aᵀ·diag(weights)·A."""
        self._weights[source] = weights + self._weights.get(source, 0.0)

    @cached_property
    def matrix(self) -> Matrix:
        """Only the lower triangle is valid."""
        total: Matrix = np.zeros((len(self._beamlets), len(self._beamlets)), self._precision)
        for source, weights in self._weights.items():
            if (lagging := self._lagging.get(source)) and weights.any():
                self.lack = self.lack or Hessian(self._beamlets, self._precision)
                self.lack.add(source, lagging.follow(weights))
                lagging.add_gram(total, self._beamlets)
            else:
                source.add_gram(total, weights, self._beamlets)
        return total

    def times(self, fluence: Vector) -> Vector:
        """Its product with a vector in all the beamlets."""
        total = np.zeros(len(fluence))
        for source, weights in self._weights.items():
            if isinstance(source, Gram):
                total += weights * source.times(fluence)
            else:
                total += source.back_project(weights * source.dose_in(fluence, weights != 0))
        return total

    def covers(self, other: "Hessian", tolerance: float) -> bool:
        """Whether it has the other's beamlets and precision, and nearly its weights."""
        if any(isinstance(source, RunningGram) for source in self._weights):
            return False
        if self._precision != other._precision or self._weights.keys() != other._weights.keys():
            return False
        return bool(np.isin(other._beamlets, self._beamlets).all()) and all(
            np.abs(weights - self._weights[source]).sum() <= tolerance * np.sum(weights)
            for source, weights in other._weights.items()
        )

    def part(self, beamlets: np.ndarray) -> Matrix:
        """The matrix in some of its beamlets."""
        if len(beamlets) == len(self._beamlets):
            return self.matrix
        places = np.searchsorted(self._beamlets, beamlets)
        return self.matrix[places].take(places, axis=1)
