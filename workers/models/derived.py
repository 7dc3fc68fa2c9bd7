"""Models made from another: with merged objectives, with `worst`, or with relaxed constraints."""

from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model, Units, with_dense_rows


class Derived(Model):
    """Passes everything on to another model."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.lower, self.upper, self.start = model.lower, model.upper, model.start
        self.constraint_lower = model.constraint_lower
        self.constraint_upper = model.constraint_upper
        self.jacobian_structure = model.jacobian_structure
        self.hessian_structure = model.hessian_structure
        self.solver_options, self.units = model.solver_options, model.units
        self.has_integers, self.is_dear = model.has_integers, model.is_dear

    def restored(self, v: Vector) -> Vector:
        """The other model's v."""
        return v

    def objectives(self, v: Vector) -> Vector:
        return self._model.objectives(self.restored(v))

    def gradients(self, v: Vector) -> Matrix:
        return self._model.gradients(self.restored(v))

    def constraints(self, v: Vector) -> Vector:
        return self._model.constraints(self.restored(v))

    def jacobian(self, v: Vector) -> Vector:
        return self._model.jacobian(self.restored(v))

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return self._model.hessian(self.restored(v), weights, multipliers)

    def variables(self, v: Vector) -> Variables:
        return self._model.variables(self.restored(v))

    def lift(self, x: Variables) -> Vector:
        return self._model.lift(x)

    def is_smooth_at(self, x: Variables) -> bool:
        return self._model.is_smooth_at(x)

    def details(self, v: Vector) -> dict[str, Any]:
        return self._model.details(self.restored(v))

    def take_warning(self) -> str:
        return self._model.take_warning()


class Summed(Derived):
    def __init__(self, model: Model, sums: Matrix, constants: Vector | float = 0.0) -> None:
        super().__init__(model)
        self._sums, self._constants = sums, constants

    def objectives(self, v: Vector) -> Vector:
        return self._sums @ self._model.objectives(v) + self._constants

    def gradients(self, v: Vector) -> Matrix:
        return self._sums @ self._model.gradients(v)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return self._model.hessian(v, weights @ self._sums, multipliers)


class Limited(Derived):
    def __init__(self, model: Model, worst: Vector) -> None:
        super().__init__(model)
        self._limited, self._own = np.isfinite(worst), len(model.constraint_lower)
        limits = worst[self._limited]
        self.constraint_lower = np.append(model.constraint_lower, np.full(len(limits), -np.inf))
        self.constraint_upper = np.append(model.constraint_upper, limits)
        variables, own = model.units or (np.ones(len(model.lower)), np.ones(self._own))
        self.units = Units(variables, np.append(own, np.full(len(limits), np.nan)))
        self.jacobian_structure = with_dense_rows(model, (len(limits), len(model.lower)))

    def constraints(self, v: Vector) -> Vector:
        return np.append(self._model.constraints(v), self._model.objectives(v)[self._limited])

    def jacobian(self, v: Vector) -> Vector:
        return np.append(self._model.jacobian(v), self._model.gradients(v)[self._limited])

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        weights = np.array(weights, float)
        weights[self._limited] += multipliers[self._own :]
        return self._model.hessian(v, weights, multipliers[: self._own])


class Relaxed(Derived):
    """Minimize s ≥ 0 over (v, s): each side of a constraint may be missed by s."""

    def __init__(self, model: Model, start: Vector) -> None:
        super().__init__(model)
        self._source, self._divisors, self._bounds = model.sides()
        sides, self._no_weights = len(self._source), np.zeros(len(model.objectives(start)))
        own_rows, own_columns = model.jacobian_structure
        row_of_side = np.full((2, len(model.constraint_lower)), -1)
        row_of_side[(self._divisors < 0).astype(int), self._source] = np.arange(sides)
        doubled = row_of_side[:, own_rows]
        self._entries, self._entry_rows = np.nonzero(doubled >= 0)[1], doubled[doubled >= 0]
        self.jacobian_structure = (
            np.append(self._entry_rows, np.arange(sides)),
            np.append(own_columns[self._entries], np.full(sides, len(model.lower))),
        )
        self.lower, self.upper = np.append(model.lower, 0.0), np.append(model.upper, np.inf)
        self.constraint_lower, self.constraint_upper = np.full(sides, -np.inf), np.zeros(sides)
        self.start, self.units = self.lift(model.variables(start)), None

    def restored(self, v: Vector) -> Vector:
        return v[:-1]

    def objectives(self, v: Vector) -> Vector:
        return v[-1:]

    def gradients(self, v: Vector) -> Matrix:
        return np.eye(1, len(v), len(v) - 1)

    def constraints(self, v: Vector) -> Vector:
        return super().constraints(v)[self._source] / self._divisors - self._bounds - v[-1]

    def jacobian(self, v: Vector) -> Vector:
        values = super().jacobian(v)[self._entries] / self._divisors[self._entry_rows]
        return np.append(values, -np.ones(len(self._source)))

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        count = len(self._model.constraint_lower)
        on_constraints = np.bincount(self._source, multipliers / self._divisors, count)
        return super().hessian(v, self._no_weights, on_constraints.astype(float))

    def lift(self, x: Variables) -> Vector:
        v = np.append(self._model.lift(x), 0.0)
        v[-1] = self.constraints(v).max(initial=0.0)
        return v
