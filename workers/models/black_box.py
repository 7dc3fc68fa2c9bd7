"""A user's Python model for a solver that needs its values alone, and must not waste any."""

from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from paretoq.core.subproblem import Configuration, Variables, Vector
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import CACHED_MODELS, Family, Model

_REMEMBERED = 4096  # evaluations


class BlackBoxFamily(Family):
    def __init__(self, problem: PythonProblem, cases: CaseStore) -> None:
        opened = OpenedModel(problem, is_frugal=True)
        self._cached_model = lru_cache(CACHED_MODELS)(lambda key: BlackBox(opened, key))

    def model(self, configuration: Configuration | None) -> "BlackBox":
        return self._cached_model(tuple(configuration or ()))


class BlackBox(Model):
    """v is the continuous part of x."""

    def __init__(self, opened: OpenedModel, integers: Configuration) -> None:
        self._opened, self._calls, layout = opened, opened.calls, opened.layout
        self._continuous = np.flatnonzero(~layout.is_integer)
        self.has_integers = bool(integers)
        self._template = layout.start.copy()
        self._template[layout.is_integer] = integers
        self.lower, self.upper = layout.lower[self._continuous], layout.upper[self._continuous]
        self.start = layout.start[self._continuous]
        self.constraint_lower = opened.constraint_lower
        self.constraint_upper = opened.constraint_upper
        self._first_constraint = self._calls.counts[0]
        self.jacobian_structure, self.hessian_structure = (np.zeros(0, int),) * 2, None
        self._values = lru_cache(_REMEMBERED if len(layout.start) <= 1000 else 2)(self._new_values)

    def objectives(self, v: Vector) -> Vector:
        return self._values(self._key(v))[self._opened.chosen] * self._opened.signs

    def constraints(self, v: Vector) -> Vector:
        return self._values(self._key(v))[self._first_constraint :].copy()

    def gradients(self, v: Vector) -> Any:
        _refuse()

    def jacobian(self, v: Vector) -> Any:
        _refuse()

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Any:
        _refuse()

    def variables(self, v: Vector) -> Variables:
        return self._opened.layout.named(self._x(v))

    def lift(self, x: Variables) -> Vector:
        return self._opened.layout.flat(x)[self._continuous]

    def take_warning(self) -> str:
        mishap = self._calls.worst_mishap()
        self._calls.mishaps.clear()
        if mishap:  # the next attempt must call the model again
            self._forget()
        return mishap.text if mishap else ""

    def _forget(self) -> None:
        self._values.cache_clear()

    def _x(self, v: Vector) -> Vector:
        """A solver may move a bound by a rounding error, which the model must not see."""
        x = self._template.copy()
        x[self._continuous] = np.clip(v, self.lower, self.upper)
        return x

    def _key(self, v: Vector) -> bytes:
        return self._x(v).tobytes()

    def _new_values(self, key: bytes) -> Vector:
        return self._calls.values(np.frombuffer(key))


def _refuse() -> NoReturn:
    raise NotImplementedError("a black box has no derivatives")
