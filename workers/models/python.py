"""A user's Python model for the solver, with finite differences for the derivatives it lacks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.problems.python import differences
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.python.units import ModelUnits, units_of
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import CACHED_MODELS, Family, Units
from paretoq.workers.models.black_box import BlackBox

MAX_HESSIAN = {"given": 2000, "from gradients": 100, "vectorized": 50, "from values": 15}
"""With more variables than this, Ipopt's limited-memory approximation is cheaper."""

_APPROXIMATE = {"acceptable_tol": 1e-5, "acceptable_iter": 5, "limited_memory_max_history": 30}
_TOLERANCE = 1e-8
_MARGIN = 10.0
_FORETOLD = 0.05  # of the slopes' change
_CLOSE, _SHORT = 1e-3, 1e-2  # of the variables' sizes


class _Curved(NamedTuple):
    """Of the outputs whose derivatives are finite differences."""

    x: Vector
    slopes: Matrix
    hessians: np.ndarray


class PythonFamily(Family):
    def __init__(self, problem: PythonProblem, cases: CaseStore) -> None:
        opened = OpenedModel(problem)
        units = units_of(opened)
        self._cached_model = lru_cache(CACHED_MODELS)(lambda key: PythonModel(opened, units, key))

    def model(self, configuration: Configuration | None) -> "PythonModel":
        return self._cached_model(tuple(configuration or ()))


class PythonModel(BlackBox):
    """All derivatives are dense."""

    def __init__(self, opened: OpenedModel, units: ModelUnits, integers: Configuration) -> None:
        super().__init__(opened, integers)
        layout, self._is_convex = opened.layout, opened.is_convex
        self.start = units.start[self._continuous]
        self.units = Units(units.variables[self._continuous], units.constraints)

        self._free = np.flatnonzero(self.lower < self.upper)
        self._box = differences.Box(
            layout.lower,
            layout.upper,
            self._continuous[self._free],
            opened.sizes.sizes,
            opened.precision,
        )
        constraints = self._calls.counts[1]
        gradients, jacobian, self._hessian = self._calls.derivatives()
        is_objective = np.arange(sum(self._calls.counts)) < self._first_constraint
        parts = [
            (is_objective, gradients, self._calls.objectives),
            (~is_objective, jacobian, self._calls.constraints),
        ]
        self._given = [(rows, derivative) for rows, derivative, _ in parts if derivative]
        self._differenced = [call for _, given, calls in parts if not given for call in calls]
        self._is_differenced = np.where(is_objective, not gradients, not jacobian)

        size = len(self._free)
        self.jacobian_structure = (
            np.arange(constraints).repeat(size),
            np.tile(self._free, constraints),
        )
        self.hessian_structure = None
        if size <= MAX_HESSIAN[self._hessian_source()]:
            self._triangle = np.tril_indices(size)
            self.hessian_structure = self._free[self._triangle[0]], self._free[self._triangle[1]]
        if self._differenced or self.hessian_structure is None:
            noise = _MARGIN * opened.precision ** (2 / 3)  # of a difference quotient
            self.solver_options = _APPROXIMATE | {"tol": max(_TOLERANCE, noise)}
        self._slopes = lru_cache(1)(self._new_slopes)
        self.is_dear = bool(self._differenced and size) and not self._calls.model.vectorized
        self._known: _Curved | None = None
        self._last: Vector | None = None  # where the Hessians were last asked for

    def gradients(self, v: Vector) -> Matrix:
        gradients = np.zeros((len(self._opened.chosen), len(v)))
        gradients[:, self._free] = self._slopes(self._key(v))[0][self._opened.chosen]
        return gradients * self._opened.signs[:, None]

    def jacobian(self, v: Vector) -> Vector:
        return self._slopes(self._key(v))[0][self._first_constraint :].flatten()

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        x, free = self._x(v), self._box.free
        signed = weights * self._opened.signs
        on_objectives = np.bincount(self._opened.chosen, signed, self._first_constraint)
        if self._hessian:
            hessian = self._hessian(x, on_objectives, multipliers)
            return hessian[np.ix_(free, free)][self._triangle]
        factors = np.append(on_objectives, multipliers)
        hessian = np.zeros((len(free), len(free)))
        if self._given and factors[~self._is_differenced].any():
            hessian += differences.curvature_from(
                lambda point: self._given_gradient(point, factors), x, self._box
            )
        if (own := factors[self._is_differenced]).any():
            hessian += self._curvatures(v, own)[..., own != 0] @ own[own != 0]
        # It only steers the steps, so an entry that cannot be had need not end the solve.
        return np.nan_to_num(hessian[self._triangle], nan=0.0, posinf=0.0, neginf=0.0)

    def is_smooth_at(self, x: Variables) -> bool:
        """Not tried for a model that is not convex: a kink anywhere costs it the guarantee."""
        if not (self._is_convex and self._differenced and len(self._free)):
            return True
        key, own = self._key(self.lift(x)), self._is_differenced
        at_x, slopes = self._values(key)[own], self._slopes(key)[0][own]
        return differences.is_tangent(self._batch, np.frombuffer(key), at_x, slopes, self._box)

    def _forget(self) -> None:
        super()._forget()
        self._slopes.cache_clear()
        self._known = None

    def _curvatures(self, v: Vector, weights: Vector) -> np.ndarray:
        """The last ones serve on, where they foretell the slopes.

        That shows them right only along the way. So once the steps are short, as at the end of a
        solve, they must also come from close by.
        """
        x, free, (slopes, steps) = self._x(v), self._box.free, self._slopes(self._key(v))
        slopes, used = slopes[self._is_differenced], weights != 0
        sizes = self._box.steps(x) / self._box.precision ** (1 / 3)
        if self.is_dear and (known := self._known) is not None and self._last is not None:
            moves = [
                np.abs((x - at)[free] / sizes).max(initial=0.0) for at in (known.x, self._last)
            ]
            change = weights[used] @ (slopes - known.slopes)[used] * sizes
            foretold = known.hessians[..., used] @ weights[used] @ (x - known.x)[free] * sizes
            is_right = np.abs(change - foretold).max() <= _FORETOLD * np.abs(change).max()
            if is_right and (moves[0] <= _CLOSE or moves[1] > _SHORT):
                self._last = x
                return known.hessians
        self._known = _Curved(x, slopes, differences.curvatures(self._batch, x, self._box, steps))
        self._last = x
        return self._known.hessians

    def _hessian_source(self) -> str:
        if self._hessian:
            return "given"
        if not self._differenced:
            return "from gradients"
        return "vectorized" if self._calls.model.vectorized else "from values"

    def _batch(self, points: Matrix) -> Matrix:
        return self._calls.at(self._differenced, points)

    def _new_slopes(self, key: bytes) -> tuple[Matrix, Vector]:
        """Of all outputs by the free variables, and the steps of the differences."""
        x, steps = np.frombuffer(key), np.zeros(0)
        slopes = np.zeros((len(self._is_differenced), len(self._free)))
        for rows, derivative in self._given:
            slopes[rows] = derivative(x)[:, self._box.free]
        if self._differenced:
            at_x = self._values(key)[self._is_differenced]
            slopes[self._is_differenced], steps = differences.slopes(
                self._batch, x, at_x, self._box
            )
        return slopes, steps

    def _given_gradient(self, x: Vector, factors: Vector) -> Vector:
        gradient = np.zeros(len(x))
        for rows, derivative in self._given:
            if (used := factors[rows] != 0).any():
                gradient += factors[rows][used] @ derivative(x)[used]
        return gradient[self._box.free]
