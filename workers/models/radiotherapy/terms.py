"""All the dose functions of a problem for one set of beams, evaluated together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.base import DoseFunction, Form
from paretoq.problems.radiotherapy.regions import Region
from paretoq.workers.models.radiotherapy.gram import SparseGram
from paretoq.workers.models.radiotherapy.groups import (
    Group,
    QuadraticGroup,
    VoxelGroup,
    group_terms,
)
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.influence import Influence

_LEAST_BATCH = 100
_BINDING = 1e-5  # of the greatest share: a neighbour's voxels with less are not taken over


@dataclass(frozen=True, eq=False)
class Voxelwise:
    """A term with a kink for each voxel: a `max`, a `min` or a one-sided penalty."""

    term: DoseFunction
    index: int
    """Among the terms."""
    sign: int
    """1 if the term is about the hottest voxels, −1 if about the coldest."""
    group: VoxelGroup
    first_voxel: int
    """The voxels of all such terms are numbered through."""

    def shares(self, multipliers: Mapping[str, np.ndarray]) -> Vector:
        """Each voxel's share of this term's multiplier in an `Iterate`; zeros if it has none."""
        shares = np.zeros(self.group.influence.voxels)
        if "voxels" in multipliers:
            voxels = multipliers["voxels"] - self.first_voxel
            own = (voxels >= 0) & (voxels < len(shares))
            shares[voxels[own]] = multipliers["shares"][own]
        return shares / (shares.sum() or 1.0)

    def likely_voxels(self, multipliers: Mapping[str, np.ndarray]) -> np.ndarray:
        """Those that bind in a neighbour, and for a `max` those that bound the fluence."""
        shares = self.shares(multipliers)
        binding = np.flatnonzero(shares > _BINDING * shares.max())
        return np.union1d(binding, self.group.influence.peaks) if self.sign > 0 else binding


class Terms:
    """Functions of v = fluence / unit. They keep their work until v changes.

    Beamlets that no term depends on are left out of v: nothing would hold them at 0.
    """

    def __init__(
        self,
        terms: Sequence[DoseFunction],
        matrices: Mapping[Region, csr_array],
        roughness: csr_array | None,
    ) -> None:
        """`matrices` holds each region's voxels × beamlets; `roughness` is for `smoothness`."""
        influences = {region: Influence(matrix) for region, matrix in matrices.items()}
        self.used = np.any([each.mean_row > 0 for each in influences.values()], axis=0)
        if roughness is not None:
            self.used |= roughness.diagonal() > 0
        self.size = int(self.used.sum())
        self.batch = max(_LEAST_BATCH, self.size)
        """So many voxels get a row at a time: no more bind than there are beamlets."""
        self.unit = 1.0
        self.unit_means: dict[Region, float] = {}
        """Each region's mean dose at a fluence of 1."""
        self._groups: list[Group] = []
        for region, matrix in matrices.items():
            influence = influences.pop(region)
            if not self.used.all():
                influence = Influence(matrix[:, self.used])
            self.unit_means[region] = float(influence.mean_row.sum())
            self._groups += group_terms([t for t in terms if t.region == region], influence)
        if roughness is not None:
            smoothness = [term for term in terms if term.region is None]
            gram = SparseGram(roughness[self.used][:, self.used])
            self._groups.append(QuadraticGroup(smoothness, gram, np.zeros(self.size)))

        self.order = [term for group in self._groups for term in group.terms]
        self.voxelwise: list[Voxelwise] = []
        voxels = 0
        for group in self._groups:
            for term in group.terms:
                if isinstance(group, VoxelGroup) and term.form in (Form.EXTREME, Form.PENALTY):
                    index = self.order.index(term)
                    self.voxelwise.append(Voxelwise(term, index, term.side, group, voxels))
                    voxels += group.influence.voxels
        self.extremes = [each for each in self.voxelwise if each.term.is_extreme]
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

    def heights(self, v: Vector, term: Voxelwise) -> Vector:
        """sign·dose, in all its voxels."""
        self.values(v)
        return term.sign * term.group.dose

    def tangent(self, extreme: Voxelwise, multipliers: Mapping[str, np.ndarray]) -> Vector:
        """The gradient of the mean of an extreme's voxels, weighted by their shares if any."""
        influence, shares = extreme.group.influence, extreme.shares(multipliers)
        return self.unit * (influence.back_project(shares) if shares.any() else influence.mean_row)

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
