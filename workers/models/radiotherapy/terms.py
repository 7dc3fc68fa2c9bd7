"""All the dose functions of a problem for one set of beams, evaluated together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from paretoq.expressions.dose import Region, Term
from paretoq.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.groups import (
    Group,
    Hessian,
    QuadraticGroup,
    VoxelGroup,
    group_terms,
)
from paretoq.workers.models.radiotherapy.influence import Influence


@dataclass(frozen=True, eq=False)
class Extreme:
    """A `max` or `min`: the greatest of sign·dose over a group's voxels, times the sign."""

    index: int
    """Among the terms."""
    sign: int
    group: VoxelGroup
    first_voxel: int
    """The voxels of all extremes are numbered through."""

    def own(self, voxels: np.ndarray) -> np.ndarray:
        """Which of these numbers are this extreme's."""
        return (self.first_voxel <= voxels) & (
            voxels < self.first_voxel + self.group.influence.voxels
        )


class Terms:
    """Functions of v = fluence / unit. They keep their work until v changes.

    Beamlets that no term depends on are left out of v: nothing would hold them at 0.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        matrices: Mapping[Region, csr_array],
        roughness: csr_array | None,
    ) -> None:
        """`matrices` holds each region's voxels × beamlets; `roughness` is for `smoothness`."""
        self.used = np.any([matrix.sum(axis=0) > 0 for matrix in matrices.values()], axis=0)
        if roughness is not None:
            self.used |= roughness.diagonal() > 0
        self.size = int(self.used.sum())
        self.unit = 1.0
        self.unit_means: dict[Region, float] = {}
        """Each region's mean dose at a fluence of 1."""
        self._groups: list[Group] = []
        for region, matrix in matrices.items():
            influence = Influence(matrix if self.used.all() else matrix[:, self.used])
            self.unit_means[region] = float(influence.mean_row.sum())
            self._groups += group_terms([t for t in terms if t.region == region], influence)
        if roughness is not None:
            smoothness = [term for term in terms if term.region is None]
            gram = roughness[self.used][:, self.used]
            self._groups.append(QuadraticGroup(smoothness, gram, np.zeros(self.size)))

        self.order = [term for group in self._groups for term in group.terms]
        self.extremes: list[Extreme] = []
        voxels = 0
        for group in self._groups:
            for term in group.terms:
                if term.is_extreme and isinstance(group, VoxelGroup):
                    index = self.order.index(term)
                    self.extremes.append(Extreme(index, term.curvature, group, voxels))
                    voxels += group.influence.voxels
        self.nbytes = sum(group.nbytes for group in self._groups)
        self._fluence: Vector | None = None
        self._gradients: Matrix | None = None

    def values(self, v: Vector) -> Vector:
        fluence = self.unit * v
        if self._fluence is None or not np.array_equal(fluence, self._fluence):
            self._fluence = self._gradients = None
            with np.errstate(over="ignore", invalid="ignore"):
                self._values = np.concatenate([group.evaluate(fluence) for group in self._groups])
            self._fluence = fluence
        return self._values

    def gradients(self, v: Vector) -> Matrix:
        """One row per term. That of a `max` or `min` is the row of its extreme voxel."""
        self.values(v)
        if self._gradients is None:
            self._gradients = self.unit * np.vstack([group.gradients() for group in self._groups])
        return self._gradients

    def dose(self, v: Vector, extreme: Extreme) -> Vector:
        self.values(v)
        return extreme.group.dose

    def add_hessian(self, v: Vector, weights: Vector, hessian: Hessian) -> Vector:
        """Add that of weights·terms, but for a multiple of each term's gradient·gradientᵀ.

        Returns those multiples.
        """
        self.values(v)
        rest = self.unit**2 * weights
        for group in self._groups:
            own, rest = rest[: len(group.terms)], rest[len(group.terms) :]
            if own.any():
                group.add_hessian(hessian, own)
        return weights * np.concatenate([group.couplings() for group in self._groups])
