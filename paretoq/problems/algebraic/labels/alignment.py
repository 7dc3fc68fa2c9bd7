"""Puts paired tables with the same labels into one order, and finds labels that do not match."""

from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np

from paretoq.core.errors import Findings
from paretoq.problems.algebraic.labels.indices import LabelIndices
from paretoq.problems.algebraic.labels.links import Links, Place
from paretoq.problems.algebraic.labels.matching import keys_of, mismatch
from paretoq.problems.algebraic.labels.references import with_references_read
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.sparse import SparseMatrix
from paretoq.problems.algebraic.tables.table import listing
from paretoq.problems.encoding import Axes, Variable

_MOST_KINDS = 30  # of labels in one group that are compared with one another


def aligned(problem: AlgebraicProblem, findings: Findings) -> AlgebraicProblem | None:
    """With lists for all variables' labels, and only those of parameters that serve as indices.

    None if labels are at fault, whose consequences are then not worth reporting.
    """
    earlier_faults = len(findings.faults)
    _check_lengths(problem, findings)
    if findings.faults[earlier_faults:] or not (read := with_references_read(problem, findings)):
        return None
    alignment = _Alignment(
        read, {v.name for v in problem.variables if isinstance(v.labels, list)}, findings
    )
    alignment.compare_pairs()
    return None if findings.faults[earlier_faults:] else alignment.reordered()


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, SparseMatrix):
        return value.shape
    return (len(value), *_shape(value[0] if value else 0)) if isinstance(value, list) else ()


def _check_lengths(problem: AlgebraicProblem, findings: Findings) -> None:
    for name, axes in problem.labels.items():
        field, value = f"problem.labels.{name}", problem.parameters.get(name)
        if value is None:
            findings.refuse(field, f"there is no parameter '{name}'")
        elif findings.has_length(field, axes, len(shape := _shape(value)), per="axis"):
            for i, axis in enumerate(axes):
                if axis is not None:
                    findings.has_length(f"{field}[{i}]", axis, shape[i], per="element")


class _Alignment:
    def __init__(self, problem: AlgebraicProblem, listed: set[str], findings: Findings) -> None:
        """`listed` are the variables whose labels the user has put in order."""
        self._problem, self._listed, self._findings = problem, listed, findings
        self._shapes = {each.name: each.dimensions for each in problem.variables}
        self._shapes |= {name: _shape(value) for name, value in problem.parameters.items()}
        labels = problem.variable_labels | problem.labels
        self._labels: dict[Place, list[str]] = {
            (name, i): axis
            for name, axes in labels.items()
            for i, (axis, length) in enumerate(zip(axes, self._shapes[name], strict=False))
            if axis and len(axis) == length
        }
        self._links = Links(
            {name: len(shape) for name, shape in self._shapes.items()},
            LabelIndices(labels, self._shapes),
            (objective.expression for objective in problem.objectives),
            problem.constraints,
        )
        for (name, axis), own in list(self._labels.items()):
            if self._has_one_order(name):
                self._labels.setdefault((name, 1 - axis), own)
        self._keys = {place: keys_of(axis) for place, axis in self._labels.items()}

    def _has_one_order(self, name: str) -> bool:
        """Whether a table's rows stand as its columns do, as in a covariance with only a header."""
        shape, value = self._shapes[name], self._problem.parameters.get(name)
        if value is None or len(shape) != 2 or shape[0] != shape[1]:
            return False
        is_paired = self._links.group((name, 0)) == self._links.group((name, 1))
        return is_paired or (
            isinstance(value, list) and value == list(map(list, zip(*value, strict=False)))
        )

    def compare_pairs(self) -> None:
        groups: dict[Any, dict[Any, Place]] = defaultdict(dict)
        for place, labels in self._labels.items():
            keys = self._keys[place]
            groups[self._links.group(place)].setdefault(
                frozenset(keys) if keys else (*labels,), place
            )
        for group in groups.values():
            for first, second in combinations(list(group.values())[:_MOST_KINDS], 2):
                names = self._called(first), self._called(second)
                is_wrong, cause = mismatch(self._labels[first], self._labels[second], names)
                if is_wrong:
                    self._findings.refuse(self._field(second), cause)
                elif cause:
                    self._findings.warn(
                        self._field(second), f"they are paired by position, as {cause}"
                    )

    def reordered(self) -> AlgebraicProblem:
        """Of those that are paired, the first variable gives the order, or else the first table."""
        leaders: dict[tuple[Any, frozenset[str]], Place] = {}
        firsts: dict[frozenset[str], Place] = {}
        orders: dict[str, dict[int, list[int]]] = defaultdict(dict)
        notes: dict[tuple[str, str], None] = {}
        for place, keys in self._keys.items():
            if keys is None:
                continue
            leader = leaders.setdefault((self._links.group(place), frozenset(keys)), place)
            first = firsts.setdefault(frozenset(keys), place)
            if (
                leader == place
                and keys != self._keys[first]
                and {first, place} & self._links.by_number
            ):
                cause = f"it has the labels of {self._called(first)} in another order"
                notes[self._field(place), f"{cause}, and numbers index each as it stands"] = None
            positions = {key: i for i, key in enumerate(keys)}
            order = [positions[key] for key in self._keys[leader] or []]
            if order != sorted(order):
                orders[place[0]][place[1]] = order
            notes |= dict.fromkeys(self._notes(place, leader, order))
        for note in notes:
            self._findings.warn(*note)
        problem = self._problem
        variables = [_reordered_variable(each, orders[each.name]) for each in problem.variables]
        parameters = {name: _reordered(v, orders[name]) for name, v in problem.parameters.items()}
        labels = {
            name: _reordered_axes(axes, orders[name])
            for name, axes in problem.labels.items()
            if name in self._links.by_label
        }
        update = {"variables": variables, "parameters": parameters, "labels": labels}
        return problem.model_copy(update=update)

    def _notes(self, place: Place, leader: Place, order: list[int]) -> list[tuple[str, str]]:
        """What the user may not expect."""
        notes, wanted = [], self._labels[leader]
        pairs = zip(wanted, (self._labels[place][i] for i in order), strict=True)
        if odd := next((pair for pair in pairs if pair[0] != pair[1]), None):
            notes.append((self._field(place), f"'{odd[1]}' is taken for '{odd[0]}' of {leader[0]}"))
        if order == sorted(order):
            return notes
        as_leader = f"in the order of {self._called(leader)}: {listing(wanted)}"
        if place in self._links.by_number or place[0] in self._listed:
            notes.append((self._field(place), f"its elements are counted {as_leader}"))
        for name, shape in self._shapes.items():
            for other in ((name, i) for i in range(len(shape))):
                if other not in self._labels and self._links.group(other) == self._links.group(
                    place
                ):
                    cause = f"'{name}' has no labels, and is taken to be {as_leader}"
                    notes.append((self._field(other), cause))
        return notes

    def _called(self, place: Place) -> str:
        name, axis = place
        return f"{name}.{('rows', 'columns')[axis]}" if self._shapes[name][1:] else name

    def _field(self, place: Place) -> str:
        names = [variable.name for variable in self._problem.variables]
        if place[0] in names:
            return f"problem.variables[{names.index(place[0])}]"
        return f"problem.parameters.{place[0]}"


def _reordered(value: Any, orders: dict[int, list[int]]) -> Any:
    """Lists of a wrong length stay as they are, to be refused later."""
    if orders and isinstance(value, SparseMatrix):
        keys = {("rows", "columns")[axis]: np.argsort(order) for axis, order in orders.items()}
        return value.model_copy(
            update={k: at[getattr(value, k)].tolist() for k, at in keys.items()}
        )
    if not orders or not isinstance(value, list):
        return value
    if len(orders.get(0, ())) == len(value):
        value = [value[i] for i in orders[0]]
    return [_reordered(row, {0: orders[1]}) for row in value] if 1 in orders else value


def _reordered_axes(axes: list[Any], orders: dict[int, list[int]]) -> list[Any]:
    return [
        _reordered(axis, {0: orders[i]}) if i in orders else axis for i, axis in enumerate(axes)
    ]


def _reordered_variable(variable: Variable, orders: dict[int, list[int]]) -> Variable:
    if not orders:
        return variable
    axes = _reordered_axes(variable.axes, orders)
    update = {
        key: _reordered(getattr(variable, key), orders) for key in ("lower", "upper", "start")
    }
    update["labels"] = Axes(rows=axes[0], columns=axes[1]) if axes[1:] else axes[0]
    return variable.model_copy(update=update)
