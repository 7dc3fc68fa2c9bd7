"""Models made from another: with its objectives merged into sums, or limited by `worst`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model, Units


class Derived(Model):
    """Passes everything on to another model, in the same variables."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.lower, self.upper, self.start = model.lower, model.upper, model.start
        self.constraint_lower = model.constraint_lower
        self.constraint_upper = model.constraint_upper
        self.jacobian_structure = model.jacobian_structure
        self.hessian_structure = model.hessian_structure
        self.solver_options, self.units = model.solver_options, model.units

    def objectives(self, v: Vector) -> Vector:
        return self._model.objectives(v)

    def gradients(self, v: Vector) -> Matrix:
        return self._model.gradients(v)

    def constraints(self, v: Vector) -> Vector:
        return self._model.constraints(v)

    def jacobian(self, v: Vector) -> Vector:
        return self._model.jacobian(v)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return self._model.hessian(v, weights, multipliers)

    def variables(self, v: Vector) -> Variables:
        return self._model.variables(v)

    def lift(self, x: Variables) -> Vector:
        return self._model.lift(x)

    def is_smooth_at(self, x: Variables) -> bool:
        return self._model.is_smooth_at(x)

    def details(self, v: Vector) -> dict[str, Any]:
        return self._model.details(v)

    def take_warning(self) -> str:
        return self._model.take_warning()


class Summed(Derived):
    def __init__(self, model: Model, sums: Matrix) -> None:
        super().__init__(model)
        self._sums = sums

    def objectives(self, v: Vector) -> Vector:
        return self._sums @ self._model.objectives(v)

    def gradients(self, v: Vector) -> Matrix:
        return self._sums @ self._model.gradients(v)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return self._model.hessian(v, weights @ self._sums, multipliers)

    def smooth_at(self, multipliers: Mapping[str, np.ndarray]) -> Model:
        smooth = self._model.smooth_at(multipliers)
        return self if smooth is self._model else Summed(smooth, self._sums)


class Limited(Derived):
    """With f ≤ worst, wherever that is finite, as its last constraints."""

    def __init__(self, model: Model, worst: Vector) -> None:
        super().__init__(model)
        self._worst, self._limited = worst, np.isfinite(worst)
        self._own = len(model.constraint_lower)
        limits = worst[self._limited]
        self.constraint_lower = np.append(model.constraint_lower, np.full(len(limits), -np.inf))
        self.constraint_upper = np.append(model.constraint_upper, limits)
        variables, own = model.units or (np.ones(len(model.lower)), np.ones(self._own))
        self.units = Units(variables, np.append(own, np.full(len(limits), np.nan)))
        own_rows, own_columns = model.jacobian_structure
        rows, columns = np.indices((len(limits), len(model.lower)))
        self.jacobian_structure = (
            np.append(own_rows, self._own + rows).astype(int),
            np.append(own_columns, columns).astype(int),
        )

    def constraints(self, v: Vector) -> Vector:
        return np.append(self._model.constraints(v), self._model.objectives(v)[self._limited])

    def jacobian(self, v: Vector) -> Vector:
        return np.append(self._model.jacobian(v), self._model.gradients(v)[self._limited])

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        weights = np.array(weights, float)
        weights[self._limited] += multipliers[self._own :]
        return self._model.hessian(v, weights, multipliers[: self._own])

    def smooth_at(self, multipliers: Mapping[str, np.ndarray]) -> Model:
        smooth = self._model.smooth_at(multipliers)
        return self if smooth is self._model else Limited(smooth, self._worst)
