"""Problems in named variables, whose configurations are the values of the integer ones."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from paretoq.core.errors import Fault, Findings, InputError, suggestion
from paretoq.core.subproblem import Configuration, Matrix
from paretoq.problems.base import Problem
from paretoq.problems.encoding import Variable
from paretoq.problems.variables import Unknown, check_variables, unbounded_integers

MAX_CONFIGURATIONS = 10_000

MAX_CANDIDATES = 100_000
"""The most assignments, whole or partial, that enumeration holds at a time."""

MAX_ENTRIES = 20_000_000
"""The most numbers in any of its arrays."""

BoxTest = Callable[[Matrix, Matrix], np.ndarray]
"""From the lower and upper corners of boxes, a row each, to whether each may hold a feasible z."""

_Value = int | float
Listed = Annotated[list[dict[str, _Value | list[_Value] | list[list[_Value]]]], Field(min_length=1)]


class ProblemInVariables(Problem):
    BY_INDEX: ClassVar[bool] = False
    """How variables with `values` are stored; see `encoding`."""

    if TYPE_CHECKING:
        variables: list[Variable]
        configurations: Listed | None
        convex: bool | None

    @property
    def claims_convexity(self) -> bool:
        return bool(self.convex)

    @property
    def integers(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.is_discrete]

    @property
    def choices(self) -> str | None:
        if self.integers:
            return "integer variables"
        return "a list of configurations" if self.configurations else None

    @property
    def continuous_count(self) -> int:
        return sum(variable.count for variable in self.variables if not variable.is_discrete)

    @property
    def is_discrete(self) -> bool:
        return len(self.integers) == len(self.variables)

    def list_configurations(self) -> list[Configuration | None]:
        if self.configurations is not None:
            return list(self._listed(self.configurations))
        integers = check_variables(self.integers, Findings(), self.BY_INDEX) or []
        if faults := unbounded_integers(self.variables, integers):
            raise InputError(*faults)
        return list(self.feasible_values(integers)) if integers else [None]

    def feasible_values(self, integers: list[Unknown]) -> list[Configuration]:
        """All within the bounds, unless the kind knows which constraints are on integers alone."""
        return enumerated(integers, None, lambda values: True)

    def in_user_terms(self, configuration: Configuration | None) -> Any:
        if configuration is None:
            return None
        sizes = [variable.stored_size(self.BY_INDEX) for variable in self.integers]
        parts = np.split(np.array(configuration), np.cumsum(sizes)[:-1])
        return self.shown({v.stored_name: x for v, x in zip(self.integers, parts, strict=True)})

    def point_fields(self, x: Mapping[str, Any], configuration: Any) -> dict[str, Any]:
        whole = self.shown({each.stored_name: x[each.stored_name] for each in self.integers})
        return {"x": self.shown(x), "configuration": whole or None}

    @property
    def variable_labels(self) -> dict[str, Any]:
        return {each.name: each.axes for each in self.variables if any(each.axes)}

    def shown(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the stored variables that are given, as a result has them."""
        given = (variable for variable in self.variables if variable.stored_name in x)
        return {each.name: each.shown(x[each.stored_name], self.BY_INDEX) for each in given}

    def stored(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """The variables as solvers have them, from that form or from a result's."""
        return {
            each.stored_name: each.stored(x[each.name], self.BY_INDEX)
            if each.name in x
            else x[each.stored_name]
            for each in self.variables
        }

    def _listed(self, entries: Listed) -> list[Configuration]:
        if not self.integers:
            raise InputError(Fault("needs integer or binary variables", "problem.configurations"))
        unknowns = check_variables(self.integers, Findings(), self.BY_INDEX) or []
        faults: list[Fault] = []
        first_seen: dict[Configuration, int] = {}
        for i, entry in enumerate(entries):
            field = f"problem.configurations[{i}]"
            if found := _entry_faults(entry, self.integers, unknowns, field):
                faults += found
                continue
            stored = [each.stored(entry[each.name], self.BY_INDEX) for each in self.integers]
            values = tuple(map(int, np.hstack(stored)))
            if (first := first_seen.setdefault(values, i)) != i:
                faults.append(Fault(f"this is the same as configurations[{first}]", field))
        if faults:
            raise InputError(*faults)
        return list(first_seen)


def enumerated(
    integers: list[Unknown],
    linear: tuple[Matrix, np.ndarray] | None,
    holds: Callable[[Any], bool],
    may_hold: BoxTest | None = None,
) -> list[Configuration]:
    """`linear`, matrix·z ≤ limits, and `may_hold` prune while values are assigned.

    `holds` filters afterwards.
    """
    matrix, limits = linear or (np.empty((0, sum(each.size for each in integers))), np.empty(0))
    check_size(integers, len(limits) // 2)
    kept: list[Configuration] = []
    for values in filter(holds, _assignments(integers, matrix, limits, may_hold)):
        kept.append(tuple(values.tolist()))
        if len(kept) > MAX_CONFIGURATIONS:
            raise _too_many(integers)
    return kept


def check_size(integers: list[Unknown], rows: int) -> None:
    size = sum(unknown.size for unknown in integers)
    if size * max(size, rows) > MAX_ENTRIES:
        raise _too_many(integers)


def _entry_faults(
    entry: Mapping[str, Any], variables: list[Variable], unknowns: list[Unknown], field: str
) -> list[Fault]:
    names = [variable.name for variable in variables]
    faults = [
        Fault(f"there is no integer variable '{name}'{suggestion(name, names)}", f"{field}.{name}")
        for name in entry
        if name not in names
    ]
    for variable, unknown in zip(variables, unknowns, strict=False):
        if variable.name not in entry:
            faults.append(Fault(f"gives no value for '{variable.name}'", field))
        elif cause := _misfit(np.array(entry[variable.name], dtype=object), variable, unknown):
            faults.append(Fault(cause, f"{field}.{variable.name}"))
    return faults


def _misfit(values: np.ndarray, variable: Variable, unknown: Unknown) -> str:
    shape, noun = variable.dimensions, "number" if variable.values else "whole number"
    if values.shape != shape or any(isinstance(value, list) for value in values.flat):
        lists = " lists of ".join(map(str, shape))
        return f"must be a list of {lists} {noun}s" if shape else f"must be one {noun}"
    if variable.values:
        return "" if set(values.flat) <= set(variable.choices) else "is none of its 'values'"
    if (values.ravel() % 1).any():
        return "must be a whole number"
    is_outside = (values.ravel() < unknown.lower) | (values.ravel() > unknown.upper)
    return "lies outside the variable's bounds" if is_outside.any() else ""


def _assignments(
    integers: list[Unknown], matrix: Matrix, limits: np.ndarray, may_hold: BoxTest | None
) -> np.ndarray:
    """Each integer vector z within the bounds that has matrix·z ≤ limits, in ascending order."""
    lower = np.hstack([unknown.lower for unknown in integers])
    upper = np.hstack([unknown.upper for unknown in integers])
    least = np.minimum(matrix * lower, matrix * upper)
    # Per partial assignment and row: the room that is left if all later variables help.
    room = (limits - least.sum(axis=1))[None]
    if (room < 0).any():
        return np.empty((0, len(lower)), np.int64)
    steps: list[tuple[np.ndarray, np.ndarray]] = []
    most = min(MAX_CANDIDATES, MAX_ENTRIES / max(matrix.shape))
    for j, column in enumerate(matrix.T):
        rising, falling = column > 0, column < 0
        rise = np.floor(room[:, rising] / column[rising]).min(axis=1, initial=np.inf)
        fall = np.floor(room[:, falling] / -column[falling]).min(axis=1, initial=np.inf)
        first = np.maximum(lower[j], upper[j] - fall)
        counts = np.maximum(np.minimum(upper[j], lower[j] + rise) - first + 1, 0)
        if may_hold and (counts.sum() > most or j == len(lower) - 1):  # it is the slower way
            corners = np.tile([lower, upper], (len(room), 1, 1))
            corners[:, :, :j] = _assigned(steps, len(room))[:, None]
            corners[:, :, j] = np.column_stack([first, first + counts - 1])
            step = _bisected(corners, j, may_hold, most)
        else:
            step = _spread(first, counts) if counts.sum() <= most else None
        if step is None:
            raise _too_many(integers)
        steps.append(step)
        room = room[step[0]] + least[:, j] - np.outer(step[1], column)
    return _assigned(steps, len(room)).astype(np.int64)


def _spread(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """So many values from each first one on, and the assignments that they continue."""
    parents = np.repeat(np.arange(len(first)), counts.astype(np.int64))
    return parents, first[parents] + np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]


def _bisected(
    corners: np.ndarray, j: int, may_hold: BoxTest, most: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The same for the values of entry j that survive halving the boxes. None if too many do."""
    parents = np.flatnonzero(corners[:, 0, j] <= corners[:, 1, j])
    ends = corners[parents, :, j]
    while len(parents):
        boxes = corners[parents]
        boxes[:, :, j] = ends
        kept = may_hold(boxes[:, 0], boxes[:, 1])
        if kept.sum() > most:
            return None
        is_wide = ends[kept, 0] < ends[kept, 1]
        parents, ends = parents[kept].repeat(1 + is_wide), ends[kept].repeat(1 + is_wide, axis=0)
        if not is_wide.any():
            break
        second = (np.cumsum(1 + is_wide) - 1)[is_wide]
        ends[second - 1, 1] = ends[second, 0] + (ends[second, 1] - ends[second, 0]) // 2
        ends[second, 0] = ends[second - 1, 1] + 1
    return parents, ends[:, 0]


def _assigned(steps: list[tuple[np.ndarray, np.ndarray]], count: int) -> Matrix:
    rows, table = np.arange(count), np.empty((count, len(steps)))
    for j, (parents, values) in reversed(list(enumerate(steps))):
        table[:, j], rows = values[rows], parents[rows]
    return table


def _too_many(integers: list[Unknown]) -> InputError:
    digits = sum(np.log10(unknown.upper - unknown.lower + 1).sum() for unknown in integers)
    cause = (
        f"too many configurations to enumerate: the integer variables have about "
        f"10^{digits:.0f} combinations, and at most {MAX_CONFIGURATIONS:,} can be solved. "
        "List the promising ones in 'problem.configurations', tighten the bounds, add "
        "constraints on the integers, or make wide integers continuous. For formulas, the method "
        "hyperbox with the back end highs or scip needs no enumeration"
    )
    return InputError(Fault(cause, "problem.variables"))
