"""Terms that share their work: those of one region that need the same form of its matrix.

A group gives a value and a row of `gradients` for each of its terms. Derivatives are those at the
fluence last evaluated. `add_hessian` adds that of weights·terms, but for a multiple of each term's
gradient·gradientᵀ, which `couplings` gives.
"""

from collections.abc import Sequence

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.base import DoseFunction, Expansion, Form
from paretoq.workers.models.radiotherapy.gram import DenseGram, Gram
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.influence import Influence


class QuadraticGroup:
    """Functions of xᵀ·gram·x and mean_row·x, whose cost is independent of the voxels."""

    FORMS = Form.MEAN_SQUARE, Form.ROOT_MEAN_SQUARE

    def __init__(self, terms: Sequence[DoseFunction], gram: Gram, mean_row: Vector) -> None:
        if any(term.form not in self.FORMS for term in terms):
            raise TypeError("a function without a structure must be a mean square, or its root")
        self.terms, self._gram, self._mean_row = terms, gram, mean_row
        self._is_root = np.array([term.form is Form.ROOT_MEAN_SQUARE for term in terms])
        self._references = np.array([term.parameter for term in terms])
        self.nbytes = gram.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        self._product = self._gram.times(fluence)
        mean_square = max(float(fluence @ self._product), 0.0)
        self._root = mean_square**0.5
        shifts = self._references * (self._references - 2 * (self._mean_row @ fluence))
        return np.where(self._is_root, self._root, np.maximum(mean_square + shifts, 0.0))

    def gradients(self) -> Matrix:
        of_root = self._product / self._root if self._root else self._mean_row
        of_squares = 2 * (self._product - np.outer(self._references, self._mean_row))
        return np.where(self._is_root[:, None], of_root, of_squares)

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        hessian.add(self._gram, float(weights @ (2 * ~self._is_root - self.couplings())))

    def couplings(self) -> Vector:
        return self._is_root * (-1 / self._root if self._root else 0.0)


class VoxelGroup:
    """Functions of every voxel's dose."""

    def __init__(self, terms: Sequence[DoseFunction], influence: Influence) -> None:
        self.terms, self.influence = terms, influence
        self.dose = np.empty(0)
        self._expansions: list[Expansion] = []
        self.nbytes = influence.nbytes

    def evaluate(self, fluence: Vector) -> Vector:
        self.dose = self.influence.dose(fluence)
        self._expansions = [term.expand(self.dose) for term in self.terms]
        return np.array([expansion.value for expansion in self._expansions])

    def gradients(self) -> Matrix:
        return self.influence.back_project_all([each.slope for each in self._expansions])

    def add_hessian(self, hessian: Hessian, weights: Vector) -> None:
        diagonals = np.array([expansion.diagonal for expansion in self._expansions])
        hessian.add(self.influence, weights @ diagonals)

    def couplings(self) -> Vector:
        return np.array([expansion.coupling for expansion in self._expansions])


Group = QuadraticGroup | VoxelGroup


def group_terms(terms: Sequence[DoseFunction], influence: Influence) -> list[Group]:
    """The cheapest exact form of each of one region's terms."""
    groups: list[Group] = []
    if means := [term for term in terms if term.form is Form.MEAN]:
        groups.append(VoxelGroup(means, Influence(influence.mean_row[None])))  # one average voxel
    if squares := [term for term in terms if term.form in QuadraticGroup.FORMS]:
        groups.append(QuadraticGroup(squares, DenseGram(influence), influence.mean_row))
    if others := [term for term in terms if term not in means + squares]:
        groups.append(VoxelGroup(others, influence))
    return groups
