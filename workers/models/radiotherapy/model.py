"""A radiotherapy problem with one set of beams, as a program in the fluence."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from paretoq.core.subproblem import Frame, Matrix, Variables, Vector
from paretoq.core.units import as_units
from paretoq.problems.radiotherapy.expressions import DoseConstraint, DoseSum
from paretoq.problems.radiotherapy.regions import Region, Voxels
from paretoq.workers.models.base import Model, Structure
from paretoq.workers.models.radiotherapy.beams import BeamSet
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.level import fluence_level
from paretoq.workers.models.radiotherapy.terms import Terms

START_SHARE = 0.9
"""The start stays within this share of `max_fluence`."""

_LEAST_SIZE, _GREATEST_SIZE = 1e-2, 1e9


class DoseModel(Model):
    """Weighted sums of `terms`, in a unit near the start's fluence, so the data's does not matter.

    `max` and `min` have kinks. Solvers put a variable in their place, with a row for each voxel
    that matters, and report those voxels and their shares of the multiplier: see `smooth_at`.
    """

    # On a flat face, as of an underdose alone, Ipopt lets v drift to 1 / kappa_d.
    solver_options = MappingProxyType({"kappa_d": 1.0})
    is_rescalable = False
    beams: BeamSet
    voxels: Mapping[Region, Voxels]
    """In the order in which the terms have them."""

    def __init__(
        self,
        objectives: Sequence[DoseSum],
        constraints: Sequence[DoseConstraint],
        terms: Terms,
        max_fluence: float | None,
        details: Callable[[Vector], dict[str, Any]],
        aims: Sequence[DoseConstraint] = (),
    ) -> None:
        """`objectives` are minimized. `details` takes a fluence. `aims` guide the start."""
        self.terms = terms
        constraints = [side for constraint in constraints for side in _sides(constraint)]
        sums = [*objectives, *(constraint.body for constraint in constraints)]
        weights = np.array([[each.weights.get(term, 0.0) for term in terms.order] for each in sums])
        self._weigh(weights[: len(objectives)], weights[len(objectives) :])
        self.constants = np.array([objective.constant for objective in objectives])
        self.constraint_lower = np.array([constraint.lower for constraint in constraints])
        self.constraint_upper = np.array([constraint.upper for constraint in constraints])

        unit_values = dict(zip(terms.order, terms.values(np.ones(terms.size)), strict=True))
        most = max_fluence or np.inf
        level = min(
            fluence_level([*constraints, *aims], unit_values, terms.unit_means), START_SHARE * most
        )
        terms.unit = 2.0 ** round(np.log2(level))  # a power of two, so that scaling is exact
        self.start = np.full(terms.size, level / terms.unit)
        self.lower = np.zeros(terms.size)
        self.upper = np.full(terms.size, most / terms.unit)
        self._rescale_constraints(max(terms.unit_means.values()) * level)
        self._details = details
        self.nbytes = terms.nbytes

    @property
    def jacobian_structure(self) -> Structure:  # type: ignore[override]
        rows, columns = np.indices((len(self.constraint_lower), self.terms.size))
        return rows.ravel(), columns.ravel()

    @cached_property
    def hessian_structure(self) -> Structure:  # type: ignore[override]
        """Only Ipopt needs it."""
        is_curved = any(term.curvature and not term.has_level for term in self.terms.order)
        rows, columns = np.tril_indices(self.terms.size if is_curved else 0)
        return rows.astype(np.int32), columns.astype(np.int32)

    def objectives(self, v: Vector) -> Vector:
        linear = self._objective_slopes @ v + self.constants
        return self.objective_weights @ self.terms.values(v) + linear

    def gradients(self, v: Vector) -> Matrix:
        return self.objective_weights @ self.terms.gradients(v) + self._objective_slopes

    def constraints(self, v: Vector) -> Vector:
        return self.constraint_weights @ self.terms.values(v) + self._constraint_slopes @ v

    def jacobian(self, v: Vector) -> Vector:
        return (self.constraint_weights @ self.terms.gradients(v) + self._constraint_slopes).ravel()

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        if not len(self.hessian_structure[0]):
            return np.empty(0)
        on_terms = weights @ self.objective_weights + multipliers @ self.constraint_weights
        hessian = Hessian(np.arange(len(v)), np.float64)
        couplings = self.terms.add_hessian(v, on_terms, hessian)
        total, coupled = hessian.matrix, np.flatnonzero(couplings)
        if len(coupled):
            gradients = self.terms.gradients(v)[coupled]
            total += couplings[coupled] * gradients.T @ gradients
        return total[np.tri(len(v), dtype=np.bool_)]

    def variables(self, v: Vector) -> Variables:
        fluence = np.zeros(len(self.terms.used))
        fluence[self.terms.used] = self.terms.unit * v
        return {"fluence": fluence}

    def lift(self, x: Variables) -> Vector:
        return np.asarray(x["fluence"], dtype=float)[self.terms.used] / self.terms.unit

    def details(self, v: Vector) -> dict[str, Any]:
        return self._details(self.variables(v)["fluence"])

    def rough(self, v: Vector) -> Self:
        model = copy(self)
        model.terms = self.terms.rough(v)
        return model

    def summed(self, sums: Matrix) -> Self:
        model = copy(self)
        model._weigh(sums @ self.objective_weights, self.constraint_weights)
        model.constants = sums @ self.constants
        return model

    def limited(self, worst: Vector) -> Self:
        model, own = copy(self), np.isfinite(worst)
        rows = np.vstack([self.constraint_weights, self.objective_weights[own]])
        model._weigh(self.objective_weights, rows)
        model.constraint_lower = np.append(self.constraint_lower, np.full(own.sum(), -np.inf))
        model.constraint_upper = np.append(self.constraint_upper, (worst - self.constants)[own])
        return model

    def relaxed(self, rows: Matrix, limits: Vector, frame: Frame, start: Vector) -> Self:
        """Without constraints. Its objectives are each excess, and 0."""
        model, (indices, divisors, bounds) = copy(self), self.sides()
        on_sides = self.constraint_weights[indices] / divisors[:, None]
        on_rows = rows / frame.scale @ self.objective_weights
        model._weigh(np.vstack([on_sides, on_rows, np.zeros(len(self.terms.order))]), on_sides[:0])
        model.constants = np.concatenate([-bounds, rows @ frame.to_y(self.constants) - limits, [0]])
        model.constraint_lower = model.constraint_upper = np.empty(0)
        model.start = start
        return model

    def restated(
        self, terms: Terms, weights: Matrix, constants: Vector, lower: Vector, upper: Vector
    ) -> Self:
        """In other terms of the same fluence. `weights` has objectives, then constraints."""
        model = copy(self)
        vars(model).pop("hessian_structure", None)
        model.terms, model.constants = terms, constants
        model._weigh(weights[: len(constants)], weights[len(constants) :])
        model.constraint_lower, model.constraint_upper = lower, upper
        return model

    def kink_weights(self) -> tuple[Matrix, Matrix]:
        """The weights, in objectives and constraints, of the extremes that a solver presses on.

        One that is pushed outwards instead, as in max(S) ≥ 50, moves away from its kinks.
        """
        signs = np.array([term.side * term.has_level for term in self.terms.order])
        sides = np.where(np.isfinite(self.constraint_upper), 1, -1)[:, None]
        return (
            self.objective_weights * (self.objective_weights * signs > 0),
            self.constraint_weights * (self.constraint_weights * signs * sides > 0),
        )

    def without_kinks(self) -> Self:
        model = copy(self)
        on_objectives, on_constraints = self.kink_weights()
        model.objective_weights = self.objective_weights - on_objectives
        model.constraint_weights = self.constraint_weights - on_constraints
        return model

    def smooth_at(self, multipliers: Mapping[str, np.ndarray]) -> Self:
        """With each `max` and `min` replaced by a weighted mean of the voxels that bind it.

        No mean exceeds a `max` or falls below a `min`, so this is a relaxation.
        """
        if "voxels" not in multipliers:
            return self
        means = np.zeros((len(self.terms.order), self.terms.size))
        for extreme in self.terms.extremes:
            means[extreme.index] = self.terms.tangent(extreme, multipliers)
        model = self.without_kinks()
        model._objective_slopes, model._constraint_slopes = (
            weights @ means for weights in self.kink_weights()
        )
        return model

    def _rescale_constraints(self, dose: float) -> None:
        """Those that are far from the size of a dose in Gy, for which the tolerances are made."""
        degrees = np.array([term.degree for term in self.terms.order])
        sizes = np.abs(self.constraint_weights) @ dose**degrees
        units = np.where((sizes < _LEAST_SIZE) | (sizes > _GREATEST_SIZE), as_units(sizes), 1.0)
        self._weigh(self.objective_weights, self.constraint_weights / units[:, None])
        self.constraint_lower = self.constraint_lower / units
        self.constraint_upper = self.constraint_upper / units

    def _weigh(self, on_objectives: Matrix, on_constraints: Matrix) -> None:
        self.objective_weights, self.constraint_weights = on_objectives, on_constraints
        self._objective_slopes = np.zeros((len(on_objectives), self.terms.size))
        self._constraint_slopes = np.zeros((len(on_constraints), self.terms.size))


def _sides(constraint: DoseConstraint) -> list[DoseConstraint]:
    """An equation with a `max` or `min` as two inequalities, of which one has the kink."""
    has_kinks = any(term.has_level or term.is_dose_volume for term in constraint.body.weights)
    if has_kinks and constraint.lower == constraint.upper:
        return [replace(constraint, lower=-np.inf), replace(constraint, upper=np.inf)]
    return [constraint]
