"""Terms that share their work: those of one region that need the same form of its matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from paretoq.expressions.dose import Term
from paretoq.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.functions import VOXEL_FUNCTIONS, Expansion
from paretoq.workers.models.radiotherapy.influence import Influence, add_outer_products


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
    def add_hessian(self, total: Matrix, weights: Vector) -> None:
        """Add that of weights·terms to the lower triangle. The upper one is left undefined."""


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

    def add_hessian(self, total: Matrix, weights: Vector) -> None:
        pass


class QuadraticGroup(Group):
    """geud(S, 2) and deviation, from the Gram matrix: their cost is independent of the voxels."""

    def __init__(self, terms: Sequence[Term], influence: Influence) -> None:
        super().__init__(terms)
        lower = np.zeros((influence.beamlets, influence.beamlets))
        influence.add_gram(lower, np.full(influence.voxels, 1 / influence.voxels))
        self._gram = lower + np.tril(lower, -1).T
        self._mean_row = influence.mean_row
        self.nbytes = self._gram.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        self._product = self._gram @ fluence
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

    def add_hessian(self, total: Matrix, weights: Vector) -> None:
        factor = 0.0
        for term, weight in zip(self.terms, weights, strict=True):
            if not term.is_dose:
                factor += 2 * weight
            elif self._root:
                factor += weight / self._root
                add_outer_products(total, self._gradient(term)[None], -weight / self._root)
        total += factor * self._gram


class VoxelGroup(Group):
    """Functions of every voxel's dose. One pass over the matrix gives the Hessian of them all."""

    def __init__(self, terms: Sequence[Term], influence: Influence) -> None:
        super().__init__(terms)
        self._influence = influence
        self._expansions: list[Expansion] = []
        self._gradients: Matrix | None = None
        self.nbytes = influence.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        dose = self._influence.dose(fluence)
        self._expansions = [
            VOXEL_FUNCTIONS[term.function](dose, term.parameter) for term in self.terms
        ]
        self._gradients = None
        return np.array([expansion.value for expansion in self._expansions])

    def gradients(self) -> Matrix:
        if self._gradients is None:
            rows = [self._influence.back_project(each.slope) for each in self._expansions]
            self._gradients = np.array(rows)
        return self._gradients

    def add_hessian(self, total: Matrix, weights: Vector) -> None:
        curvatures = np.array([expansion.curvature for expansion in self._expansions])
        self._influence.add_gram(total, weights @ curvatures)
        for i, expansion in enumerate(self._expansions):
            if coupling := weights[i] * expansion.coupling:
                add_outer_products(total, self.gradients()[i, None], coupling)


def group_terms(terms: Sequence[Term], influence: Influence) -> list[Group]:
    """The cheapest exact form of each of one region's terms."""
    linear = [term for term in terms if term.curvature == 0]
    quadratic = [term for term in terms if _is_quadratic(term)]
    others = [term for term in terms if term.curvature != 0 and not _is_quadratic(term)]
    forms = (LinearGroup, linear), (QuadraticGroup, quadratic), (VoxelGroup, others)
    return [form(members, influence) for form, members in forms if members]


def _is_quadratic(term: Term) -> bool:
    return term.function == "deviation" or (term.function == "geud" and term.parameter == 2)
