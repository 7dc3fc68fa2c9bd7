"""A problem's variables: checked, as arrays, and laid out as one vector x."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from paretoq.core.errors import Fault, Findings
from paretoq.core.subproblem import Matrix, Variables, Vector
from paretoq.problems.encoding import Variable

MAX_VARIABLES = 100_000
"""Counting each element of a vector."""
MAX_LINEAR_VARIABLES = 1_000_000

MAX_JACOBIAN = 20_000_000
"""Entries in the constraints' derivatives, of which a solver holds several copies."""

MAX_BOUND = 1e19
"""Ipopt takes a bound of this size for no bound at all."""

WIDE = 100.0
"""A start lies midway between bounds that are at most so many units apart, and else near 0."""
REACH = 1e4
"""Bounds further apart than this many times the start may be there only to be safe."""

_PARTS: tuple[tuple[str, ...], ...] = ((), ("element",), ("row", "column"))


@dataclass(frozen=True, eq=False)
class Unknown:
    """A variable, with 1-d arrays even if it is a scalar or a matrix. Absent bounds are ±inf."""

    name: str
    shape: tuple[int, ...]
    integer: bool
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray | None
    _: KW_ONLY
    choices: np.ndarray | None = None
    """If it is the index of one of these numbers."""

    @property
    def size(self) -> int:
        return len(self.lower)


def check_variables(
    variables: Sequence[Variable], findings: Findings, by_index: bool = False
) -> list[Unknown] | None:
    """None if there are too many to look at. See `encoding` for `by_index`."""
    count = sum(variable.stored_size(by_index) for variable in variables)
    if count > (MAX_VARIABLES if by_index else MAX_LINEAR_VARIABLES):
        findings.refuse("problem.variables", too_many(count))
        return None
    unknowns = []
    for i, variable in enumerate(variables):
        field = f"problem.variables[{i}]"
        _check_shape(variable, field, findings)
        if variable.values is None:
            unknowns.append(_unknown(variable, field, findings))
        else:
            unknowns.append(_choice(variable, field, findings, by_index))
    return unknowns


def unbounded_integers(variables: Sequence[Variable], unknowns: Sequence[Unknown]) -> list[Fault]:
    """Their values cannot be listed."""
    cause = "an integer variable needs both 'lower' and 'upper'"
    places = {variable.stored_name: i for i, variable in enumerate(variables)}
    return [
        Fault(cause, f"problem.variables[{places[unknown.name]}]")
        for unknown in unknowns
        if unknown.integer and not np.isfinite([unknown.lower, unknown.upper]).all()
    ]


def too_many(count: int) -> str:
    limits = f"{MAX_VARIABLES:,}, or {MAX_LINEAR_VARIABLES:,} if all formulas are linear"
    return f"{count:,} variables; the limit is {limits}"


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


def _check_shape(variable: Variable, field: str, findings: Findings) -> None:
    shape, axes = variable.dimensions, variable.axes
    if variable.size and variable.shape and variable.shape != [variable.size]:
        findings.refuse(field, "give either 'size' or 'shape'")
    if axes and len(axes) != len(shape):
        form = "{rows: ..., columns: ...} for a matrix" if shape[1:] else "one list for a vector"
        findings.refuse(f"{field}.labels", f"must be {form}")
        return
    for axis, length, per in zip(axes, shape, _PARTS[len(shape)], strict=False):
        if isinstance(axis, str):
            findings.refuse(f"{field}.labels", f"there is no labelled parameter '{axis}'")
        elif axis is None and not variable.shape:
            findings.refuse(field, f"needs a 'shape', or labels for each {per}")
        elif axis and findings.has_length(f"{field}.labels", axis, length, per):
            label, times = Counter(axis).most_common(1)[0]
            if times > 1:
                findings.refuse(f"{field}.labels", f"'{label}' stands there {times} times")


def _choice(variable: Variable, field: str, findings: Findings, by_index: bool) -> Unknown:
    choices, size = variable.choices, variable.stored_size(by_index)
    if isinstance(variable.lower, list) or isinstance(variable.upper, list):
        findings.refuse(field, "with 'values', a bound is one number; or else write a constraint")
    elif not choices.size:
        findings.refuse(field, "none of its 'values' lies between 'lower' and 'upper'")
    allowed = {"integer": choices % 1 == 0, "binary": np.isin(choices, (0, 1))}
    if not np.all(allowed.get(variable.type, True)):
        findings.refuse(f"{field}.values", f"not all are {variable.type}; leave out 'type'")
    most = max(len(choices) - 1.0, 0.0)
    shape = () if by_index and not variable.dimensions else (size,)
    upper = np.full(size, most if by_index else min(most, 1.0))
    indexed = choices if by_index else None
    return Unknown(variable.stored_name, shape, True, np.zeros(size), upper, None, choices=indexed)


def _fits(given: list[Any], shape: tuple[int, ...], place: str, findings: Findings) -> bool:
    """Refuses lists of another shape than the variable's."""
    if not shape:
        findings.refuse(place, "is a list, but the variable has no 'size'")
        return False
    rows = [row for row in given if isinstance(row, list)]
    if bool(rows) != (len(shape) == 2):
        findings.refuse(place, f"must be a number, or a list of {'numbers' if rows else 'rows'}")
        return False
    return findings.has_length(place, given, shape[0], per=_PARTS[len(shape)][0]) and all(
        findings.has_length(f"{place}[{i}]", row, shape[1], per="column")
        for i, row in enumerate(rows)
    )


def _unknown(variable: Variable, field: str, findings: Findings) -> Unknown:
    size, shape = variable.count, variable.dimensions

    def numbers(key: str, absent: float) -> np.ndarray:
        given, place = getattr(variable, key), f"{field}.{key}"
        if isinstance(given, list) and not _fits(given, shape, place, findings):
            given = None
        values = np.full(size, np.array(given, dtype=float).ravel())
        if (np.abs(values) >= MAX_BOUND).any():
            findings.refuse(place, "must be below 1e19 in size; leave it out for none")
        return np.where(np.isnan(values), absent, values)

    lower, upper = numbers("lower", -np.inf), numbers("upper", np.inf)
    start = None if variable.start is None else numbers("start", np.nan)
    integer = variable.type != "continuous"
    if (crossed := np.flatnonzero(lower > upper)).size:
        first = crossed[0]
        where = f" at index {', '.join(map(str, np.unravel_index(first, shape)))}" if shape else ""
        findings.refuse(field, f"lower ({lower[first]:g}) is above upper ({upper[first]:g}){where}")
    if variable.type == "binary":
        lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
    if integer:
        lower, upper = np.ceil(lower), np.floor(upper)
        if (lower > upper).any() and not crossed.size:
            findings.refuse(field, f"no {variable.type} value lies between 'lower' and 'upper'")
    if start is not None and ((start < lower) | (start > upper)).any():
        findings.warn(f"{field}.start", "lies outside the bounds, and is moved onto them")
    return Unknown(variable.name, (size,) if shape else (), integer, lower, upper, start)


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

    def chosen(self, x: np.ndarray) -> np.ndarray:
        """A copy of x, or of rows of them, in which each index has given way to its value."""
        x, first = x.copy(), 0
        for unknown in self.unknowns:
            if unknown.choices is not None:
                own = x[..., first : first + unknown.size]
                own[:] = unknown.choices[np.rint(own).astype(int)]
            first += unknown.size
        return x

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
