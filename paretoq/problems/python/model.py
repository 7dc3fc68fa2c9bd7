"""`paretoq.Model`, as users write it. Checking a study is what finds its faults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Function = Callable[[np.ndarray], Any]
Functions = Function | Sequence[Function]


@dataclass(frozen=True, eq=False)
class Model:
    """A problem given by functions of one vector x, which never leaves its bounds.

    Derivatives that are left out are found by finite differences.
    """

    objectives: Functions | Mapping[str, Function]
    """One function that returns all values, or a function for each, by name if you like."""
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    start: ArrayLike | None = None
    """At least one of these three is a list, and gives the length of x."""
    _: KW_ONLY
    variables: Sequence[Mapping[str, Any]] | None = None
    """Instead of those three: named variables as in a study file, of which x is made in order."""
    constraints: Functions | None = None
    constraint_lower: ArrayLike | None = None
    constraint_upper: ArrayLike | None = None
    """Without either bound, the constraints' values must be at most 0."""
    gradients: Function | None = None
    """The objectives' derivatives, a row for each."""
    jacobian: Function | None = None
    """The constraints' derivatives, a row for each."""
    hessian: Callable[[np.ndarray, np.ndarray, np.ndarray], Any] | None = None
    """hessian(x, weights, multipliers): that of weights·objectives + multipliers·constraints."""
    names: Sequence[str] | None = None
    """Of the objectives; by default f1, f2 and so on."""
    maximize: str | Sequence[str] = ()
    """The names of the objectives that are not minimized."""
    thresholds: Mapping[str, Sequence[Any]] | None = None
    """Each objective's categories, by its name."""
    worst: Mapping[str, float] | None = None
    """By an objective's name, the value beyond which nothing is of interest."""
    convex: bool = False
    """The claim that the problem is convex once its integers are fixed."""
    vectorized: bool = False
    """The objectives and constraints take a matrix with a row per x, and return a row for each."""

    @staticmethod
    def from_pymoo(problem: Any, **options: Any) -> "Model":
        """A pymoo problem as a model. The options are any of `Model`'s, such as `convex`."""
        from paretoq.problems.python.pymoo import describe

        return Model(**(describe(problem) | options))

    @staticmethod
    def from_cvxpy(
        objectives: Mapping[str, Any],
        constraints: Sequence[Any] = (),
        *,
        solver: str | None = None,
        labels: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "Model":
        """CVXPY's objectives by name, and its constraints. CVXPY itself will solve them.

        `solver` is one of CVXPY's, and `labels` has them for variables by name. The other options
        are `thresholds` and `worst`.
        """
        from paretoq.problems.python.cvxpy import from_cvxpy

        return from_cvxpy(objectives, constraints, solver, labels or {}, options)
