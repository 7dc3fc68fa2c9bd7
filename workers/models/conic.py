"""A CVXPY model for the back end that solves it with CVXPY."""

from copy import copy
from typing import Any, NoReturn, Self

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.problems.python.conic import OpenedForm
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family, Model


class ConicFamily(Family):
    def __init__(self, problem: PythonProblem, cases: CaseStore) -> None:
        self._model = ConicModel(OpenedForm(problem))

    def model(self, configuration: Configuration | None) -> "ConicModel":
        return self._model


class ConicModel(Model):
    """v is all of x. Its one constraint is the greatest violation of CVXPY's."""

    def __init__(self, opened: OpenedForm) -> None:
        self._opened, self.form, layout = opened, opened.form, opened.layout
        self.lower, self.upper, self.start = layout.lower, layout.upper, layout.start
        self.is_integer = layout.is_integer
        self.constraint_lower, self.constraint_upper = np.array([-np.inf]), np.zeros(1)
        self.jacobian_structure, self.hessian_structure = (np.zeros(0, int),) * 2, None
        self._signs = self.form.signs[opened.chosen]
        self.terms = [
            s * self.form.expressions[i] for s, i in zip(self._signs, opened.chosen, strict=True)
        ]
        """f in the study's own objectives, as CVXPY's expressions."""
        self.sums, self.worst = np.eye(len(self.terms)), np.full(len(self.terms), np.inf)
        self.solver_state: dict[Any, Any] = {}
        """The back end's own, shared with the models that are derived from this one."""

    def objectives(self, v: Vector) -> Vector:
        return self.sums @ (self._signs * self._opened.values(v))

    def constraints(self, v: Vector) -> Vector:
        excess = (self._signs * self._opened.values(v) - self.worst)[np.isfinite(self.worst)]
        sizes = np.abs(self.worst[np.isfinite(self.worst)]).clip(1)
        return np.array([(excess / sizes).max(initial=self.form.violation(v))])

    def gradients(self, v: Vector) -> NoReturn:
        raise NotImplementedError("CVXPY needs no derivatives")

    def jacobian(self, v: Vector) -> NoReturn:
        self.gradients(v)

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> NoReturn:
        self.gradients(v)

    def variables(self, v: Vector) -> Variables:
        return self._opened.layout.named(v)

    def lift(self, x: Variables) -> Vector:
        return self._opened.layout.flat(x)

    def summed(self, sums: Matrix) -> Self:
        (model := copy(self)).sums = sums @ self.sums
        return model

    def limited(self, worst: Vector) -> Self:
        (model := copy(self)).worst = worst
        return model
