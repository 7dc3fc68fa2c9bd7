"""What a back end needs from a problem, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from paretoq.core.subproblem import Configuration, Frame, Job, Matrix, Outcome, Variables, Vector

CACHED_MODELS = 32

Structure = tuple[np.ndarray, np.ndarray]
"""The rows and columns of a sparse matrix's entries."""

_K = TypeVar("_K")
_V = TypeVar("_V")


class Units(NamedTuple):
    """The natural sizes of v's entries and of the constraints, as powers of 2."""

    variables: Vector
    constraints: Vector
    """NaN where the derivatives at the start are to tell."""


class Model(ABC):
    """One configuration of a problem as a smooth program in v.

    v holds the continuous variables and any auxiliaries of a reformulation; it may be empty.
    Objectives are f: maximized ones are negated. Where a function is undefined it returns NaN or
    inf. Bounds that are absent are ±inf.
    """

    lower: Vector
    upper: Vector
    start: Vector
    constraint_lower: Vector
    constraint_upper: Vector
    jacobian_structure: Structure
    hessian_structure: Structure | None
    """The lower triangle. None if there are no second derivatives."""
    solver_options: Mapping[str, Any] = MappingProxyType({})
    """Ipopt options that suit this kind of model. A study's own override them."""
    units: Units | None = None
    """None if the model is in its natural units as it stands."""
    floors: Vector | float = 1.0
    """A constraint's miss is measured against the greater of this and the size of its bound."""
    has_integers = False
    """Its configuration fixes integer variables, so a constraint may depend on those alone."""
    is_dear = False
    """Each step of a solve takes many calls of a user's function."""
    is_rescalable = True
    """Whether a solve may go on in other units. If not, it keeps those that the model chose."""

    @abstractmethod
    def objectives(self, v: Vector) -> Vector: ...

    @abstractmethod
    def gradients(self, v: Vector) -> Matrix:
        """Dense, one row per objective."""

    @abstractmethod
    def constraints(self, v: Vector) -> Vector: ...

    @abstractmethod
    def jacobian(self, v: Vector) -> Vector:
        """The constraints' derivatives, in the order of `jacobian_structure`."""

    @abstractmethod
    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        """Of weights·objectives + multipliers·constraints, in the order of its structure."""

    @abstractmethod
    def variables(self, v: Vector) -> Variables:
        """The user's variables at v, this configuration's integers included."""

    @abstractmethod
    def lift(self, x: Variables) -> Vector:
        """The v for the user's variables, with every auxiliary at its tightest value.

        So `objectives(lift(x))` and `constraints(lift(x))` are the true values at x.
        """

    def smooth_at(self, multipliers: Mapping[str, np.ndarray]) -> "Model":
        """If this model has kinks, the smooth relaxation that a solver's multipliers stand for."""
        return self

    def rough(self, v: Vector) -> "Model":
        """A cheaper one, if any, whose objectives are right at v and about right nearby."""
        return self

    def is_smooth_at(self, x: Variables) -> bool:
        """False where a finite difference straddles a kink, so that the slopes may be wrong."""
        return True

    def details(self, v: Vector) -> dict[str, Any]:
        """Further fields for this point in the result."""
        return {}

    def take_warning(self) -> str:
        """What has gone wrong in a user's own code since this was last asked, if anything."""
        return ""

    def sides(self) -> tuple[np.ndarray, Vector, Vector]:
        """The constraints' finite bounds, as constraints[indices] / divisors ≤ limits.

        An excess is then relative to max(1, |bound|), as in the test for feasibility.
        """
        bounds = np.array([self.constraint_upper, -self.constraint_lower])
        is_lower, indices = finite = np.nonzero(np.isfinite(bounds))
        sizes = np.maximum(1, np.abs(bounds[finite]))
        return indices, np.where(is_lower, -sizes, sizes), bounds[finite] / sizes

    # These three wrap the model. One with kinks, or with a back end of its own, keeps its class.

    def summed(self, sums: Matrix) -> "Model":
        """The model whose objectives are these combinations of this one's."""
        from paretoq.workers.models.derived import Summed

        return Summed(self, sums)

    def limited(self, worst: Vector) -> "Model":
        """The model that has f ≤ worst, wherever that is finite, as its last constraints."""
        from paretoq.workers.models.derived import Limited

        return Limited(self, worst)

    def relaxed(self, rows: Matrix, limits: Vector, frame: Frame, start: Vector) -> "Model":
        """An always feasible model, whose v begins with this one's and starts at `start`.

        At best, its greatest objective is the violation of the `sides` and of rows·y ≤ limits.
        """
        from paretoq.workers.models.derived import Relaxed, Summed

        excesses = Summed(self, rows / frame.scale, -rows @ (frame.origin / frame.scale) - limits)
        return Relaxed(excesses.limited(np.zeros(len(limits))), start)


def with_dense_rows(model: Model, shape: tuple[int, ...]) -> Structure:
    """The structure of its Jacobian, with such a block below it."""
    (rows, columns), block = model.jacobian_structure, np.indices(shape)
    return np.append(rows, len(model.constraint_lower) + block[0]), np.append(columns, block[1])


class Family(ABC):
    """A problem, built once per worker, that gives the model of each configuration."""

    @abstractmethod
    def model(self, configuration: Configuration | None) -> Model:
        """Cheap if that configuration was asked for lately. None: the problem has only one."""

    def started(self, job: Job) -> Job:
        """With a start that suits its model, if the neighbour is of another configuration."""
        return job

    def priced(self, model: Any, job: Job, outcome: Outcome) -> Outcome:
        """With the `promises` of the subproblem's `candidates`, if this kind can tell them."""
        return outcome


def recall(
    cache: dict[_K, _V], key: _K, build: Callable[[_K], _V], size: Callable[[_V], int], most: float
) -> _V:
    """Keeps the values used last within a total size; the very last one whatever its size."""
    cache[key] = cache.pop(key) if key in cache else build(key)
    while len(cache) > 1 and sum(map(size, cache.values())) > most:
        del cache[next(iter(cache))]
    return cache[key]
