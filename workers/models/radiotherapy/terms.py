"""All the dose functions of a problem for one set of beams, evaluated together."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.base import DoseFunction, Form
from paretoq.problems.radiotherapy.regions import Region
from paretoq.workers.models.radiotherapy.gram import LaggingGram, SparseGram
from paretoq.workers.models.radiotherapy.groups import (
    MANY_BEAMLETS,
    Group,
    QuadraticGroup,
    RoughGroup,
    Source,
    VoxelGroup,
    group_terms,
)
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.screened import AnyInfluence

_LEAST_BATCH = 100
_BINDING = 1e-5  # of the greatest share: a neighbour's voxels with less are not taken over


@dataclass(frozen=True, eq=False)
class Voxelwise:
    """A term with a kink for each voxel: a `max`, a `min`, a tail mean or a one-sided penalty."""

    term: DoseFunction
    index: int
    """Among the terms."""
    sign: int
    """1 if the term is about the hottest voxels, −1 if about the coldest."""
    group: VoxelGroup
    first_voxel: int
    """The voxels of all such terms are numbered through."""

    @property
    def is_tail(self) -> bool:
        return self.term.form is Form.TAIL

    @cached_property
    def caps(self) -> Vector:
        """The most that each voxel may count in a mean that the term is the extreme of."""
        if self.is_tail:
            return self.group.influence.shares / self.term.fraction
        caps = np.ones(self.group.influence.voxels)
        caps[self.term.let_off] = 0.0
        return caps

    def shares(self, multipliers: Mapping[str, np.ndarray]) -> Vector:
        """Each voxel's share of this term's multiplier in an `Iterate`; zeros if it has none."""
        shares = np.zeros(self.group.influence.voxels)
        if "voxels" in multipliers:
            voxels = multipliers["voxels"] - self.first_voxel
            own = (voxels >= 0) & (voxels < len(shares))
            shares[voxels[own]] = np.maximum(multipliers["shares"][own], 0.0)
        shares *= self.caps > 0
        if not shares.any():
            return shares
        own = np.flatnonzero(shares)
        own = own if self.caps[own].sum() >= 1 else np.flatnonzero(self.caps)
        shares[own] = self.capped(shares[own] / shares.sum(), own)
        return shares

    def capped(self, shares: Vector, voxels: np.ndarray) -> Vector:
        """What these voxels' shares exceed their caps by is passed on to those with room."""
        caps = self.caps[voxels]
        if np.all(shares <= caps):
            return shares
        shares = np.minimum(shares, caps)
        room, lack = caps - shares, max(1 - shares.sum(), 0.0)
        near = room * shares / caps  # greatest at the tail's edge, where the least is lost
        room = near if near.sum() >= lack else room
        return shares + lack * room / (room.sum() or 1.0)

    def likely_voxels(self, multipliers: Mapping[str, np.ndarray]) -> np.ndarray:
        """Those that bind in a neighbour, and for a `max` those that bound the fluence."""
        shares = self.shares(multipliers)
        binding = np.flatnonzero(shares > _BINDING * shares.max())
        likely = np.union1d(binding, self.group.influence.peaks) if self.sign > 0 else binding
        return likely[self.caps[likely] > 0]


class Terms:
    """Functions of v = fluence / unit.

    Beamlets that no term depends on are left out of v: nothing would hold them at 0.
    """

    def __init__(
        self,
        terms: Sequence[DoseFunction],
        influences: dict[Region, Source],
        roughness: csr_array | None,
    ) -> None:
        """It empties `influences`, to hold no more than it needs. `roughness` is `smoothness`'s."""
        self.used = np.any([each.mean_row > 0 for each in influences.values()], axis=0)
        if roughness is not None:
            self.used |= roughness.diagonal() > 0
        self.size = int(self.used.sum())
        self.batch = max(_LEAST_BATCH, self.size)
        """So many voxels get a row at a time: no more bind than there are beamlets."""
        self.is_large = self.size >= MANY_BEAMLETS
        self.unit = 1.0
        self.unit_means: dict[Region, float] = {}
        """Each region's mean dose at a fluence of 1."""
        groups: list[Group] = []
        for region in list(influences):
            influence = influences.pop(region)
            influence = influence if self.used.all() else influence.restricted(self.used)
            self.unit_means[region] = float(influence.mean_row.sum())
            groups += group_terms([t for t in terms if t.region == region], influence)
        if roughness is not None:
            smoothness = [term for term in terms if term.region is None]
            gram = SparseGram(roughness[self.used][:, self.used])
            groups.append(QuadraticGroup(smoothness, gram, np.zeros(self.size)))
        self._arrange(groups)
        self.nbytes = sum(group.nbytes for group in groups)

    def only(self, needed: np.ndarray) -> Self:
        """With zeros for the terms that are not marked, wherever that saves work."""
        terms = copy(self)
        terms._active = [(group, own) for group, own in self._active if needed[own].any()]
        return terms

    @property
    def is_screened(self) -> bool:
        return any(group.is_screened for group, _ in self._active)

    @property
    def lagging(self) -> dict[AnyInfluence, LaggingGram]:
        groups = [group for group, _ in self._active if isinstance(group, VoxelGroup)]
        return {group.influence: group.lagging for group in groups if group.lagging}

    def rough(self, v: Vector) -> Self:
        """With estimates around v in place of the screened regions' doses."""
        terms = copy(self)
        terms._active = [
            (RoughGroup(group, self.unit * v) if group.is_screened else group, own)
            for group, own in self._active
        ]
        return terms

    def extended(self, added: Sequence[tuple[int, DoseFunction]]) -> tuple[Self, np.ndarray]:
        """With further terms, each over the voxels of the term that it is listed with.

        Also returns the new index of each of the old terms, and then of each added one.
        """
        terms, groups, sources = copy(self), [], []
        for group, own in self._groups:
            new = [k for k, (index, _) in enumerate(added) if own.start <= index < own.stop]
            if new and isinstance(group, VoxelGroup):
                group = group.extended([added[k][1] for k in new])
            groups.append(group)
            sources += [*range(own.start, own.stop), *(len(self.order) + k for k in new)]
        terms._arrange(groups)
        return terms, np.argsort(sources)

    def values(self, v: Vector) -> Vector:
        values, fluence = np.zeros(len(self.order)), self.unit * v
        for group, own in self._active:
            values[own] = group.values(fluence)
        return values

    def gradients(self, v: Vector) -> Matrix:
        """One row per term. That of a `max` or `min` is the row of its extreme voxel."""
        self.values(v)
        gradients = np.zeros((len(self.order), self.size))
        for group, own in self._active:
            gradients[own] = self.unit * group.gradients
        return gradients

    def gradient(self, v: Vector, weights: Vector) -> Vector:
        """That of weights·terms, with one product for each region."""
        self.values(v)
        return self.unit * np.sum([group.gradient(weights[own]) for group, own in self._active], 0)

    def trust_estimates(self, is_trusting: bool) -> None:
        """While they are trusted, values in screened regions are most likely exact, not surely."""
        for group, _ in self._active:
            if isinstance(group, VoxelGroup):
                group.trust_estimates(is_trusting)

    def keep_rows(self, v: Vector, weights: Vector) -> None:
        """Prepare for many derivatives near v, of the terms that have a weight."""
        self.values(v)
        for group, own in self._active:
            if isinstance(group, VoxelGroup):
                group.keep_rows(weights[own])

    def dose(self, v: Vector, index: int) -> Vector:
        """Exactly, in all voxels of a term that is a function of each one's dose."""
        (group,) = (group for group, own in self._groups if own.start <= index < own.stop)
        assert isinstance(group, VoxelGroup)
        return group.influence.dose(self.unit * v)

    def heights(self, v: Vector, term: Voxelwise) -> Vector:
        """sign·dose, in all its voxels."""
        term.group.values(self.unit * v)
        return term.sign * term.group.dose

    def tangent(self, extreme: Voxelwise, multipliers: Mapping[str, np.ndarray]) -> Vector:
        """The gradient of the mean of an extreme's voxels, weighted by their shares if any."""
        influence, shares = extreme.group.influence, extreme.shares(multipliers)
        if not shares.any() and len(extreme.term.let_off):
            shares = extreme.caps / extreme.caps.sum()
        return self.unit * (influence.back_project(shares) if shares.any() else influence.mean_row)

    def add_hessian(self, v: Vector, weights: Vector, hessian: Hessian) -> Vector:
        """Add that of weights·terms, but for a multiple of each term's gradient·gradientᵀ.

        Returns those multiples.
        """
        self.values(v)
        couplings = np.zeros(len(self.order))
        for group, own in self._active:
            if weights[own].any():
                group.add_hessian(hessian, self.unit**2 * weights[own])
                couplings[own] = weights[own] * group.couplings()
        return couplings

    def _arrange(self, groups: list[Group]) -> None:
        self.order: list[DoseFunction] = []
        self.voxelwise: list[Voxelwise] = []
        self._groups: list[tuple[Group, slice]] = []
        voxels = 0
        for group in groups:
            self._groups.append((group, slice(len(self.order), len(self.order) + len(group.terms))))
            for term in group.terms:
                if isinstance(group, VoxelGroup) and (term.has_level or term.form is Form.PENALTY):
                    self.voxelwise.append(
                        Voxelwise(term, len(self.order), term.side, group, voxels)
                    )
                    voxels += group.influence.voxels
                self.order.append(term)
        self._active = self._groups
        self.extremes = [each for each in self.voxelwise if each.term.has_level]
        """The tail means too: each is the extreme of the means whose weights stay under caps."""
