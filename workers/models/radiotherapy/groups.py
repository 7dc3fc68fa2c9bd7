"""Terms that share their work: those of one region that need the same form of its matrix.

A group gives a value and a row of `gradients` for each of its terms. Derivatives are those at the
fluence of the last `values`. `add_hessian` adds that of weights·terms, but for a multiple of each
term's gradient·gradientᵀ, which `couplings` gives.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.base import DoseFunction, Expansion, Form
from paretoq.problems.radiotherapy.cases.volumes import Volumes
from paretoq.workers.models.radiotherapy.gram import (
    DenseGram,
    Gram,
    LaggingGram,
    Moments,
    RunningGram,
)
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.influence import Influence
from paretoq.workers.models.radiotherapy.screened import AnyInfluence, ScreenedInfluence

MANY_BEAMLETS = 1200
"""From here on, Hessians are most of a solve, and the ways that spare them pay."""

_MANY_VOXELS = 3  # per beamlet: with so many, each voxel's kink is too slight to need a row


class Group(ABC):
    """It keeps its work until the fluence changes."""

    terms: Sequence[DoseFunction]
    nbytes: int
    is_screened = False
    _fluence: Vector | None = None

    def values(self, fluence: Vector) -> Vector:
        if self._fluence is None or not np.array_equal(fluence, self._fluence):
            self._fluence = None
            vars(self).pop("gradients", None)
            with np.errstate(over="ignore", invalid="ignore"):
                self._values = self._evaluate(fluence)
            self._fluence = fluence
        return self._values

    @cached_property
    def gradients(self) -> Matrix:
        return self._gradients()

    def gradient(self, weights: Vector) -> Vector:
        return weights @ self.gradients

    @abstractmethod
    def _evaluate(self, fluence: Vector) -> Vector: ...

    @abstractmethod
    def _gradients(self) -> Matrix: ...

    @abstractmethod
    def add_hessian(self, hessian: Hessian, weights: Vector) -> None: ...

    @abstractmethod
    def couplings(self) -> Vector: ...


class QuadraticGroup(Group):
    """Functions of xᵀ·gram·x and mean_row·x, whose cost is independent of the voxels."""

    FORMS = Form.MEAN_SQUARE, Form.ROOT_MEAN_SQUARE

    def __init__(self, terms: Sequence[DoseFunction], gram: Gram, mean_row: Vector) -> None:
        if any(term.form not in self.FORMS for term in terms):
            raise TypeError("a function without a structure must be a mean square, or its root")
        self.terms, self._gram, self._mean_row = terms, gram, mean_row
        self._is_root = np.array([term.form is Form.ROOT_MEAN_SQUARE for term in terms])
        self._references = np.array([term.parameter for term in terms])
        self.nbytes = gram.nbytes

    def _evaluate(self, fluence: Vector) -> Vector:
        self._product = self._gram.times(fluence)
        mean_square = max(float(fluence @ self._product), 0.0)
        self._root = mean_square**0.5
        shifts = self._references * (self._references - 2 * (self._mean_row @ fluence))
        return np.where(self._is_root, self._root, np.maximum(mean_square + shifts, 0.0))

    def _gradients(self) -> Matrix:
        of_root = self._product / self._root if self._root else self._mean_row
        of_squares = 2 * (self._product - np.outer(self._references, self._mean_row))
        return np.where(self._is_root[:, None], of_root, of_squares)

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        hessian.add(self._gram, float(weights @ (2 * ~self._is_root - self.couplings())))

    def couplings(self) -> Vector:
        return self._is_root * (-1 / self._root if self._root else 0.0)


class VoxelGroup(Group):
    """Functions of every voxel's dose."""

    def __init__(self, terms: Sequence[DoseFunction], influence: AnyInfluence) -> None:
        self.terms, self.influence = terms, influence
        self.is_screened = isinstance(influence, ScreenedInfluence)
        self.dose = np.empty(0)
        """In a screened region, only an estimate in voxels that do not matter."""
        self._expansions: list[Expansion] = []
        self.running: dict[DoseFunction, RunningGram] = {}
        if influence.voxels > _MANY_VOXELS * influence.beamlets >= _MANY_VOXELS * MANY_BEAMLETS:
            self.running = {t: RunningGram(influence) for t in terms if t.form is Form.PENALTY}
        self.nbytes = influence.nbytes + sum(each.nbytes for each in self.running.values())
        self.lagging: LaggingGram | None = None
        is_dear = influence.beamlets >= MANY_BEAMLETS and any(t.form is Form.SMOOTH for t in terms)
        if is_dear and isinstance(influence, Influence):
            self.lagging = LaggingGram(influence)
            self.nbytes += self.lagging.nbytes

    def extended(self, terms: Sequence[DoseFunction]) -> "VoxelGroup":
        group = copy(self)
        group.terms, group._fluence = [*self.terms, *terms], None
        return group

    def _evaluate(self, fluence: Vector) -> Vector:
        self.dose = self._dose(fluence)
        self._expansions = [term.expand(self.dose) for term in self.terms]
        return np.array([expansion.value for expansion in self._expansions])

    def _dose(self, fluence: Vector) -> Vector:
        if isinstance(self.influence, Influence):
            return self.influence.dose(fluence)
        return self.influence.dose_for(fluence, lambda dose: [t.value(dose) for t in self.terms])

    def keep_rows(self, weights: Vector) -> None:
        """Before a solver asks for the derivatives of the penalties that have a weight."""
        pairs = zip(self.terms, self._expansions, weights, strict=True)
        slopes = [own.slope for term, own, weight in pairs if weight and term in self.running]
        if slopes and isinstance(self.influence, ScreenedInfluence):
            self.influence.keep(np.flatnonzero(np.any(slopes, axis=0)))

    def trust_estimates(self, is_trusting: bool) -> None:
        if isinstance(self.influence, ScreenedInfluence):
            if self.influence.is_trusting and not is_trusting:
                self._fluence = None
            self.influence.is_trusting = is_trusting

    def gradient(self, weights: Vector) -> Vector:
        return self.influence.back_project(weights @ [each.slope for each in self._expansions])

    def _gradients(self) -> Matrix:
        return self.influence.back_project_all([each.slope for each in self._expansions])

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        for term, expansion, weight in zip(self.terms, self._expansions, weights, strict=True):
            if weight and (running := self.running.get(term)):
                running.follow(expansion.diagonal > 0)
                hessian.add(running, 2 * weight)
            elif weight:
                hessian.add(self.influence, weight * expansion.diagonal)

    def couplings(self) -> Vector:
        return np.array([expansion.coupling for expansion in self._expansions])


class RoughGroup(VoxelGroup):
    """A screened region's terms, exact at one fluence and estimated from there."""

    influence: ScreenedInfluence

    def __init__(self, group: Group, fluence: Vector) -> None:
        assert isinstance(group, VoxelGroup)
        super().__init__(group.terms, group.influence)
        group.values(fluence)
        self._known = fluence, group.dose

    def _dose(self, fluence: Vector) -> Vector:
        known, dose = self._known
        return np.maximum(dose + self.influence.rough_dose(fluence - known), 0.0)

    def _gradients(self) -> Matrix:
        return np.array([self.influence.rough_back_project(e.slope) for e in self._expansions])


Source = AnyInfluence | Moments


def group_terms(terms: Sequence[DoseFunction], influence: Source) -> list[Group]:
    """The cheapest exact form of each of one region's terms."""
    groups: list[Group] = []
    if means := [term for term in terms if term.form is Form.MEAN]:
        average = Influence(influence.mean_row[None])  # one voxel
        groups.append(
            VoxelGroup([term.over(Volumes(cm3=term.volumes.cm3)) for term in means], average)
        )
    if squares := [term for term in terms if term.form in QuadraticGroup.FORMS]:
        groups.append(QuadraticGroup(squares, DenseGram(influence), influence.mean_row))
    if others := [term for term in terms if term not in means + squares]:
        assert not isinstance(influence, Moments)
        groups.append(VoxelGroup(others, influence))
    return groups
