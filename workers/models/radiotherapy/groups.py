"""Terms that share their work: those of one region that need the same form of its matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.expressions import Term
from paretoq.workers.models.radiotherapy.functions import VOXEL_FUNCTIONS, Expansion
from paretoq.workers.models.radiotherapy.gram import DenseGram, Gram
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.influence import Influence

_SQUARES = ("geud", 2), ("overdose", 0)


class Group(ABC):
    """Functions of the fluence. Derivatives are those at the fluence last evaluated."""

    nbytes: int

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms

    @abstractmethod
    def evaluate(self, fluence: Vector) -> Vector:
        """The value of each term."""

    @abstractmethod
    def gradients(self) -> Matrix:
        """One row per term."""

    @abstractmethod
    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        """Add that of weights·terms, without the parts that `couplings` stands for."""

    def couplings(self) -> Vector:
        """For each term, the multiple of gradient·gradientᵀ in its Hessian."""
        return np.zeros(len(self.terms))


class LinearGroup(Group):
    """Means, from one precomputed row."""

    def __init__(self, terms: Sequence[Term], influence: Influence) -> None:
        super().__init__(terms)
        self._rows = np.tile(influence.mean_row, (len(terms), 1))
        self.nbytes = self._rows.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        return self._rows @ fluence

    def gradients(self) -> Matrix:
        return self._rows

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        pass


class QuadraticGroup(Group):
    """Functions of xᵀ·gram·x and mean_row·x, whose cost is independent of the voxels.

    They are geud(S, 2), deviation, overdose(S, 0), and smoothness, which is the deviation of the
    differences between beamlets from 0.
    """

    def __init__(self, terms: Sequence[Term], gram: Gram, mean_row: Vector) -> None:
        super().__init__(terms)
        self._gram, self._mean_row = gram, mean_row
        self.nbytes = gram.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        self._product = self._gram.times(fluence)
        mean_square = max(float(fluence @ self._product), 0.0)
        self._root = mean_square**0.5
        mean = self._mean_row @ fluence
        values = [
            self._root
            if term.is_dose
            else max(mean_square + term.parameter * (term.parameter - 2 * mean), 0.0)
            for term in self.terms
        ]
        return np.array(values)

    def gradients(self) -> Matrix:
        return np.array([self._gradient(term) for term in self.terms])

    def _gradient(self, term: Term) -> Vector:
        if not term.is_dose:
            return 2 * (self._product - term.parameter * self._mean_row)
        return self._product / self._root if self._root else self._mean_row

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        squares = np.array([not term.is_dose for term in self.terms])
        hessian.add(self._gram, float(weights @ (2 * squares - self.couplings())))

    def couplings(self) -> Vector:
        bend = 1 / self._root if self._root else 0.0
        return np.array([-bend * term.is_dose for term in self.terms])


class VoxelGroup(Group):
    """Functions of every voxel's dose."""

    def __init__(self, terms: Sequence[Term], influence: Influence) -> None:
        super().__init__(terms)
        self.influence = influence
        self.dose = np.empty(0)
        self._expansions: list[Expansion] = []
        self.nbytes = influence.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        self.dose = self.influence.dose(fluence)
        self._expansions = [
            VOXEL_FUNCTIONS[term.function](self.dose, term.parameter) for term in self.terms
        ]
        return np.array([expansion.value for expansion in self._expansions])

    def gradients(self) -> Matrix:
        return self.influence.back_project_all([each.slope for each in self._expansions])

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        curvatures = np.array([expansion.curvature for expansion in self._expansions])
        hessian.add(self.influence, weights @ curvatures)

    def couplings(self) -> Vector:
        return np.array([expansion.coupling for expansion in self._expansions])


def group_terms(terms: Sequence[Term], influence: Influence) -> list[Group]:
    """The cheapest exact form of each of one region's terms."""
    groups: list[Group] = []
    if linear := [term for term in terms if term.curvature == 0]:
        groups.append(LinearGroup(linear, influence))
    if quadratic := [term for term in terms if _is_quadratic(term)]:
        groups.append(QuadraticGroup(quadratic, DenseGram(influence), influence.mean_row))
    if others := [term for term in terms if term.curvature != 0 and not _is_quadratic(term)]:
        groups.append(VoxelGroup(others, influence))
    return groups


def _is_quadratic(term: Term) -> bool:
    return term.function == "deviation" or (term.function, term.parameter) in _SQUARES
