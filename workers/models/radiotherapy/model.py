"""A radiotherapy problem with one set of beams, as a smooth program in the fluence."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from scipy.sparse import csr_array

from paretoq.expressions.dose import DoseConstraint, DoseSum, Region
from paretoq.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.radiotherapy.groups import Group, group_terms
from paretoq.workers.models.radiotherapy.influence import Influence
from paretoq.workers.models.radiotherapy.level import fluence_level

START_SHARE = 0.9
"""The start stays within this share of `max_fluence`."""


class DoseModel(Model):
    """v is the fluence in a unit near the start's, so the matrix's own unit does not matter.

    Beamlets that reach no region are left out of v and stay at 0: nothing would hold them there.
    """

    # On a flat face, as of an underdose alone, Ipopt lets v drift to 1 / kappa_d.
    solver_options = MappingProxyType({"kappa_d": 1.0})

    def __init__(
        self,
        objectives: Sequence[DoseSum],
        constraints: Sequence[DoseConstraint],
        matrices: Mapping[Region, csr_array],
        max_fluence: float | None,
    ) -> None:
        """`objectives` are minimized. `matrices` holds each region's voxels × beamlets."""
        sums = [*objectives, *(constraint.body for constraint in constraints)]
        terms = dict.fromkeys(term for dose_sum in sums for term in dose_sum.weights)
        self._used = np.any([matrix.sum(axis=0) > 0 for matrix in matrices.values()], axis=0)
        size = int(self._used.sum())

        self._groups: list[Group] = []
        unit_means = {}
        for region, matrix in matrices.items():
            influence = Influence(matrix if self._used.all() else matrix[:, self._used])
            unit_means[region] = float(influence.mean_row.sum())
            self._groups += group_terms([t for t in terms if t.region == region], influence)

        ordered = [term for group in self._groups for term in group.terms]
        weights = np.array([[each.weights.get(term, 0.0) for term in ordered] for each in sums])
        self._objective_weights, self._constraint_weights = np.split(weights, [len(objectives)])
        self._constants = np.array([objective.constant for objective in objectives])
        self._fluence: Vector | None = None
        self._term_gradients: Matrix | None = None

        unit_values = dict(zip(ordered, self._evaluate(np.ones(size)).tolist(), strict=True))
        most = max_fluence or np.inf
        level = min(fluence_level(constraints, unit_values, unit_means), START_SHARE * most)
        self._unit = 2.0 ** round(np.log2(level))  # a power of two, so that scaling is exact
        self.start = np.full(size, level / self._unit)
        self.lower = np.zeros(size)
        self.upper = np.full(size, most / self._unit)
        self.constraint_lower = np.array([constraint.lower for constraint in constraints])
        self.constraint_upper = np.array([constraint.upper for constraint in constraints])

        every_row, every_column = np.indices((len(constraints), size))
        self.jacobian_structure = every_row.ravel(), every_column.ravel()
        self._is_linear = not any(term.curvature for term in terms)
        self._triangle = np.tri(0 if self._is_linear else size, dtype=np.bool_)
        rows, columns = (indices.astype(np.int32) for indices in np.nonzero(self._triangle))
        self.hessian_structure = rows, columns
        structure_bytes = rows.nbytes + columns.nbytes + self._triangle.nbytes
        self.nbytes = structure_bytes + sum(group.nbytes for group in self._groups)

    def objectives(self, v: Vector) -> Vector:
        return self._objective_weights @ self._evaluate(self._unit * v) + self._constants

    def gradients(self, v: Vector) -> Matrix:
        return self._objective_weights @ self._differentiate(v)

    def constraints(self, v: Vector) -> Vector:
        return self._constraint_weights @ self._evaluate(self._unit * v)

    def jacobian(self, v: Vector) -> Vector:
        return (self._constraint_weights @ self._differentiate(v)).ravel()

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        if self._is_linear:
            return np.empty(0)
        return self.dense_hessian(v, weights, multipliers)[self._triangle]

    def dense_hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Matrix:
        """The same as a new square matrix, of which only the lower triangle is valid."""
        self._evaluate(self._unit * v)
        term_weights = weights @ self._objective_weights + multipliers @ self._constraint_weights
        total = np.zeros((len(v), len(v)))
        for group in self._groups:
            own, term_weights = np.split(term_weights, [len(group.terms)])
            if own.any():
                group.add_hessian(total, self._unit**2 * own)
        return total

    def variables(self, v: Vector) -> Variables:
        fluence = np.zeros(len(self._used))
        fluence[self._used] = self._unit * v
        return {"fluence": fluence}

    def lift(self, x: Variables) -> Vector:
        return np.asarray(x["fluence"], dtype=float)[self._used] / self._unit

    def _evaluate(self, fluence: Vector) -> Vector:
        """Every term's value. The groups keep their work until the fluence changes."""
        if self._fluence is None or not np.array_equal(fluence, self._fluence):
            self._fluence = self._term_gradients = None
            with np.errstate(over="ignore", invalid="ignore"):
                self._values = np.concatenate([group.evaluate(fluence) for group in self._groups])
            self._fluence = fluence
        return self._values

    def _differentiate(self, v: Vector) -> Matrix:
        """Every term's gradient in v."""
        self._evaluate(self._unit * v)
        if self._term_gradients is None:
            rows = np.vstack([group.gradients() for group in self._groups])
            self._term_gradients = self._unit * rows
        return self._term_gradients
