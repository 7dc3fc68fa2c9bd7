"""What the solver needs from a problem, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector

Structure = tuple[np.ndarray, np.ndarray]
"""The rows and columns of a sparse matrix's entries."""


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

    def is_smooth_at(self, x: Variables) -> bool:
        """False where a finite difference straddles a kink, so that the slopes may be wrong."""
        return True

    def details(self, v: Vector) -> dict[str, Any]:
        """Further fields for this point in the result."""
        return {}

    def take_warning(self) -> str:
        """What has gone wrong in a user's own code since this was last asked, if anything."""
        return ""


class Family(ABC):
    """A problem, built once per worker, that gives the model of each configuration."""

    @abstractmethod
    def model(self, configuration: Configuration | None) -> Model:
        """Cheap if that configuration was asked for lately. None: the problem has only one."""
