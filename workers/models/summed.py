"""A model whose objectives are sums of another's, for a study that merges objectives."""

from typing import Any

from paretoq.subproblem import Matrix, Variables, Vector
from paretoq.workers.models.base import Model


class Summed(Model):
    def __init__(self, model: Model, sums: Matrix) -> None:
        self._model, self._sums = model, sums
        self.lower, self.upper, self.start = model.lower, model.upper, model.start
        self.constraint_lower = model.constraint_lower
        self.constraint_upper = model.constraint_upper
        self.jacobian_structure = model.jacobian_structure
        self.hessian_structure = model.hessian_structure
        self.solver_options = model.solver_options

    def objectives(self, v: Vector) -> Vector:
        return self._sums @ self._model.objectives(v)

    def gradients(self, v: Vector) -> Matrix:
        return self._sums @ self._model.gradients(v)

    def constraints(self, v: Vector) -> Vector:
        return self._model.constraints(v)

    def jacobian(self, v: Vector) -> Vector:
        return self._model.jacobian(v)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return self._model.hessian(v, weights @ self._sums, multipliers)

    def variables(self, v: Vector) -> Variables:
        return self._model.variables(v)

    def lift(self, x: Variables) -> Vector:
        return self._model.lift(x)

    def details(self, v: Vector) -> dict[str, Any]:
        return self._model.details(v)
