"""Models made from another: with merged objectives, with `worst`, or with relaxed constraints."""

from typing import Any

import numpy as np

from paretoq.core.subproblem import Frame, Matrix, Variables, Vector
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
        self.has_integers = model.has_integers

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
    def __init__(self, model: Model, sums: Matrix) -> None:
        super().__init__(model)
        self._sums = sums

    def objectives(self, v: Vector) -> Vector:
        return self._sums @ self._model.objectives(v)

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
    """Minimize s ≥ 0 over (v, s): each side of a constraint and each row may be missed by s."""

    def __init__(
        self, model: Model, rows: Matrix, limits: Vector, frame: Frame, start: Vector
    ) -> None:
        super().__init__(model)
        self._rows, self._limits, self._frame = rows, limits, frame
        self._source, divisors, self._bounds = model.sides()
        self._factor = 1 / divisors

        sides, size = len(divisors), len(model.lower)
        total = sides + len(limits)
        own_rows, own_columns = model.jacobian_structure
        row_of_side = np.full((2, len(model.constraint_lower)), -1)
        row_of_side[(divisors < 0).astype(int), self._source] = np.arange(sides)
        doubled = row_of_side[:, own_rows]
        self._entries, self._entry_rows = np.nonzero(doubled >= 0)[1], doubled[doubled >= 0]
        block_rows, block_columns = np.indices((len(limits), size)).reshape(2, -1)
        self.jacobian_structure = (
            np.concatenate([self._entry_rows, sides + block_rows, np.arange(total)]),
            np.concatenate([own_columns[self._entries], block_columns, np.full(total, size)]),
        )
        self.lower, self.upper = np.append(model.lower, 0.0), np.append(model.upper, np.inf)
        self.constraint_lower, self.constraint_upper = np.full(total, -np.inf), np.zeros(total)
        self.start, self.units = self.lift(model.variables(start)), None

    def restored(self, v: Vector) -> Vector:
        return v[:-1]

    def objectives(self, v: Vector) -> Vector:
        return v[-1:]

    def gradients(self, v: Vector) -> Matrix:
        return np.eye(1, len(v), len(v) - 1)

    def constraints(self, v: Vector) -> Vector:
        misses = self._factor * self._model.constraints(v[:-1])[self._source] - self._bounds
        if len(self._limits):
            y = self._frame.to_y(self._model.objectives(v[:-1]))
            misses = np.append(misses, self._rows @ y - self._limits)
        return misses - v[-1]

    def jacobian(self, v: Vector) -> Vector:
        values = self._factor[self._entry_rows] * self._model.jacobian(v[:-1])[self._entries]
        if len(self._limits):
            gradients = self._model.gradients(v[:-1])
            values = np.append(values, self._rows / self._frame.scale @ gradients)
        return np.append(values, -np.ones(len(self.constraint_lower)))

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        on_sides, on_rows = np.split(multipliers, [len(self._source)])
        count = len(self._model.constraint_lower)
        on_constraints = np.bincount(self._source, on_sides * self._factor, count).astype(float)
        return self._model.hessian(v[:-1], on_rows @ self._rows / self._frame.scale, on_constraints)

    def lift(self, x: Variables) -> Vector:
        v = np.append(self._model.lift(x), 0.0)
        v[-1] = self.constraints(v).max(initial=0.0)
        return v
