"""A problem's variables: checked, as arrays, and laid out as one vector x."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from paretoq.core.errors import Findings
from paretoq.core.section import Section
from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.problems.base import Name

MAX_VARIABLES = 100_000
"""Counting each element of a vector."""

MAX_JACOBIAN = 20_000_000
"""Entries in the constraints' derivatives, of which a solver holds several copies."""

MAX_BOUND = 1e19
"""Ipopt takes a bound of this size for no bound at all."""

WIDE = 100.0
"""A start lies midway between bounds that are at most so many units apart, and else near 0."""
REACH = 1e4
"""Bounds further apart than this many times the start may be there only to be safe."""


class Variable(Section):
    name: Name
    type: Literal["continuous", "integer", "binary"] = "continuous"
    size: PositiveInt | None = None
    """The length of a vector variable; leave it out for a scalar."""
    lower: float | list[float | None] | None = None
    upper: float | list[float | None] | None = None
    start: float | list[float] | None = None

    @classmethod
    def tidied(cls, data: dict[str, Any]) -> dict[str, Any]:
        ends = {"lower": -np.inf, "upper": np.inf}
        return data | {key: _without(data.get(key), infinite) for key, infinite in ends.items()}


@dataclass(frozen=True, eq=False)
class Unknown:
    """A variable, with 1-d arrays even if it is a scalar. Absent bounds are ±inf."""

    name: str
    shape: tuple[int, ...]
    integer: bool
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray | None

    @property
    def size(self) -> int:
        return len(self.lower)


def check_variables(variables: Sequence[Variable], findings: Findings) -> list[Unknown] | None:
    """None if there are too many to look at."""
    if (count := sum(variable.size or 1 for variable in variables)) > MAX_VARIABLES:
        findings.refuse("problem.variables", f"{count:,} variables; the limit is {MAX_VARIABLES:,}")
        return None
    return [_unknown(each, f"problem.variables[{i}]", findings) for i, each in enumerate(variables)]


def start_of(
    unknowns: Sequence[Unknown],
    lower: np.ndarray,
    upper: np.ndarray,
    units: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The given start within these bounds, for all elements in a row.

    Where there is none: the middle of a narrow range, or else the point nearest 0 that keeps one
    unit away from the bounds.
    """
    given = [np.full(u.size, np.nan if u.start is None else u.start) for u in unknowns]
    start = np.concatenate([np.zeros(0), *given])
    interior = np.clip(0.0, lower + units, upper - units)
    narrow = upper - lower <= WIDE * units
    interior[narrow] = (lower[narrow] + upper[narrow]) / 2
    return np.clip(np.where(np.isnan(start), interior, start), lower, upper)


def _unknown(variable: Variable, field: str, findings: Findings) -> Unknown:
    size = variable.size or 1

    def numbers(key: str, absent: float) -> np.ndarray:
        given, place = getattr(variable, key), f"{field}.{key}"
        if isinstance(given, list) and variable.size is None:
            findings.refuse(place, "is a list, but the variable has no 'size'")
            given = None
        if isinstance(given, list) and not findings.has_length(place, given, size, per="element"):
            given = None
        values = np.full(size, np.array(given, dtype=float))
        if (np.abs(values) >= MAX_BOUND).any():
            findings.refuse(place, "must be below 1e19 in size; leave it out for none")
        return np.where(np.isnan(values), absent, values)

    lower, upper = numbers("lower", -np.inf), numbers("upper", np.inf)
    start = None if variable.start is None else numbers("start", np.nan)
    integer = variable.type != "continuous"
    if (crossed := np.flatnonzero(lower > upper)).size:
        first = crossed[0]
        where = f" at index {first}" if variable.size else ""
        findings.refuse(field, f"lower ({lower[first]:g}) is above upper ({upper[first]:g}){where}")
    if variable.type == "binary":
        lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
    if integer:
        lower, upper = np.ceil(lower), np.floor(upper)
        if not np.isfinite([lower, upper]).all():
            findings.refuse(field, "an integer variable needs both 'lower' and 'upper'")
        elif (lower > upper).any() and not crossed.size:
            findings.refuse(field, f"no {variable.type} value lies between 'lower' and 'upper'")
    if start is not None and ((start < lower) | (start > upper)).any():
        findings.warn(f"{field}.start", "lies outside the bounds, and is moved onto them")
    return Unknown(variable.name, (size,) if variable.size else (), integer, lower, upper, start)


def _without(bound: Any, infinite: float) -> Any:
    """A bound or a list of bounds, with None for each that is infinite."""
    if isinstance(bound, list):
        return [_without(item, infinite) for item in bound]
    return None if bound in (infinite, str(infinite)) else bound


class Layout:
    """The named variables as one vector x, and points to try in it."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = unknowns
        self.lower = np.hstack([unknown.lower for unknown in unknowns])
        self.upper = np.hstack([unknown.upper for unknown in unknowns])
        self.is_integer = np.hstack([np.full(u.size, u.integer) for u in unknowns])
        self.free = np.flatnonzero(~self.is_integer & (self.lower < self.upper))
        """The entries that a solve can move."""
        self.start = self._rounded(start_of(unknowns, self.lower, self.upper))

    def flat(self, x: Mapping[str, Any]) -> Vector:
        return np.hstack([x[unknown.name] for unknown in self.unknowns]).astype(float)

    def named(self, x: Vector) -> Variables:
        ends = np.cumsum([unknown.size for unknown in self.unknowns])
        return {
            u.name: values.reshape(u.shape).astype(np.int64 if u.integer else float)
            for u, values in zip(self.unknowns, np.split(x, ends[:-1]), strict=True)
        }

    def name(self, index: int) -> str:
        """Of an entry of x."""
        for unknown in self.unknowns:
            if index < unknown.size:
                break
            index -= unknown.size
        return f"{unknown.name}[{index}]" if unknown.shape else unknown.name

    def scattered(self, count: int) -> Matrix:
        """Points within the bounds, and near the start where those are wide. Always the same."""
        return self.scattered_around(self.start, np.maximum(1, np.abs(self.start)), count)

    def scattered_around(self, centre: Vector, radius: Vector, count: int) -> Matrix:
        is_boxed = self.upper - self.lower <= REACH * radius
        lower = np.where(is_boxed, self.lower, np.maximum(self.lower, centre - radius))
        upper = np.where(is_boxed, self.upper, np.minimum(self.upper, centre + radius))
        shares = np.random.RandomState(0).rand(count, len(radius))  # frozen across NumPy versions
        # Logarithms and roots of many variables want them all positive.
        raised = np.where(is_boxed, lower, centre)
        lowers = np.where(np.arange(count)[:, None] % 2, raised, lower)
        return self._rounded(lowers + shares * (upper - lowers))

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.is_integer, np.rint(x), x)
