"""A problem's configurations: those that it lists, or all that its integer variables allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.errors import Fault, InputError, suggestion
from paretoq.core.findings import Findings
from paretoq.core.subproblem import Configuration, Matrix
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.expressions.terms import Term, evaluate, ordered, variables_in
from paretoq.problems.algebraic.program import Program, Rows, compile_problem
from paretoq.problems.base import AlgebraicProblem, Problem, PythonProblem
from paretoq.problems.variables import Unknown, check_variables

MAX_CONFIGURATIONS = 10_000

MAX_CANDIDATES = 100_000
"""The most assignments, whole or partial, that enumeration holds at a time."""

MAX_ENTRIES = 20_000_000
"""The most numbers in any of its arrays."""

_AFFINE = ("variable", "constant", "add", "linear", "take", "stack", "total")


def list_configurations(problem: Problem) -> list[Configuration | None]:
    """[None] if there is no choice to make, and none for a search. Raises InputError."""
    if problem.kind == "radiotherapy":
        if problem.beams:
            return [None]
        return [tuple(beams) for beams in problem.configurations or []]
    if problem.kind == "algebraic":
        program = compile_problem(problem)
    else:  # which variables a Python model's constraints depend on is unknown, so none filters
        program = Program(check_variables(problem.variables, Findings()) or [], [], [])
    integers = [unknown for unknown in program.unknowns if unknown.integer]
    if problem.configurations is not None:
        return list(_listed(problem, integers))
    return list(_enumerated(program, integers)) if integers else [None]


def is_discrete(problem: Problem) -> bool:
    """Whether each configuration is a single point."""
    if problem.kind == "radiotherapy":
        return False
    return all(variable.type != "continuous" for variable in problem.variables)


def in_user_terms(problem: Problem, configuration: Configuration | None) -> Any:
    """As a result shows it: a list of angles, or the integers by name."""
    if problem.kind == "radiotherapy":
        return list(configuration or problem.beams or ())
    if configuration is None:
        return None
    values, named = iter(configuration), {}
    for variable in problem.variables:
        if variable.type != "continuous":
            own = [next(values) for _ in range(variable.size or 1)]
            named[variable.name] = own if variable.size else own[0]
    return named


def _listed(
    problem: AlgebraicProblem | PythonProblem, integers: list[Unknown]
) -> list[Configuration]:
    if not integers:
        raise InputError(Fault("needs integer or binary variables", "problem.configurations"))
    faults: list[Fault] = []
    first_seen: dict[Configuration, int] = {}
    for i, entry in enumerate(problem.configurations or []):
        field = f"problem.configurations[{i}]"
        if found := _entry_faults(entry, integers, field):
            faults += found
            continue
        values = tuple(np.hstack([entry[unknown.name] for unknown in integers]).tolist())
        if (first := first_seen.setdefault(values, i)) != i:
            faults.append(Fault(f"this is the same as configurations[{first}]", field))
    if faults:
        raise InputError(*faults)
    return list(first_seen)


def _entry_faults(entry: Mapping[str, Any], integers: list[Unknown], field: str) -> list[Fault]:
    names = [unknown.name for unknown in integers]
    faults = [
        Fault(f"there is no integer variable '{name}'{suggestion(name, names)}", f"{field}.{name}")
        for name in entry
        if name not in names
    ]
    for unknown in integers:
        place, shape = f"{field}.{unknown.name}", unknown.term.shape
        if unknown.name not in entry:
            faults.append(Fault(f"gives no value for '{unknown.name}'", field))
        elif (values := np.array(entry[unknown.name])).shape != shape:
            wanted = f"a list of {shape[0]} whole numbers" if shape else "one whole number"
            faults.append(Fault(f"must be {wanted}", place))
        elif ((values < unknown.lower) | (values > unknown.upper)).any():
            faults.append(Fault("lies outside the variable's bounds", place))
    return faults


def _enumerated(program: Program, integers: list[Unknown]) -> list[Configuration]:
    """Affine constraints prune while the values are assigned; the others filter afterwards."""
    names = {unknown.name for unknown in integers}
    filters = [rows for rows in program.rows if variables_in(rows.term) <= names]
    affine = [rows for rows in filters if _is_affine(rows.term)]
    others = [rows for rows in filters if rows not in affine]
    kept: list[Configuration] = []
    for values in _assignments(integers, *_inequalities(affine, integers)):
        if not others or hold_exactly(others, _by_name(values, integers)):
            kept.append(tuple(values.tolist()))
        if len(kept) > MAX_CONFIGURATIONS:
            raise _too_many(integers)
    return kept


def hold_exactly(constraints: list[Rows], x: Mapping[str, Any]) -> bool:
    """Constraints on integers alone have no allowance but for rounding, as in 0.1 + 0.2 ≤ 0.3."""
    terms = [rows.term for rows in constraints]
    values = np.hstack(evaluate(terms, x))
    lower, upper = np.hstack([(rows.lower, rows.upper) for rows in constraints])
    if np.all((lower <= values) & (values <= upper)):
        return True
    errors = rounding_errors(terms, x)
    return bool(np.all((lower - errors <= values) & (values <= upper + errors)))


def _assignments(integers: list[Unknown], matrix: Matrix, limits: np.ndarray) -> np.ndarray:
    """Each integer vector z within the bounds that has matrix·z ≤ limits, in ascending order."""
    lower = np.hstack([unknown.lower for unknown in integers])
    upper = np.hstack([unknown.upper for unknown in integers])
    least = np.minimum(matrix * lower, matrix * upper)
    # Per partial assignment and row: the room that is left if all later variables help.
    room = (limits - least.sum(axis=1))[None]
    if (room < 0).any():
        return np.empty((0, len(lower)), np.int64)
    steps = []
    for j, column in enumerate(matrix.T):
        rising, falling = column > 0, column < 0
        rise = np.floor(room[:, rising] / column[rising]).min(axis=1, initial=np.inf)
        fall = np.floor(room[:, falling] / -column[falling]).min(axis=1, initial=np.inf)
        first = np.maximum(lower[j], upper[j] - fall)
        counts = np.maximum(np.minimum(upper[j], lower[j] + rise) - first + 1, 0)
        if counts.sum() > min(MAX_CANDIDATES, MAX_ENTRIES / max(matrix.shape)):
            raise _too_many(integers)
        parents = np.repeat(np.arange(len(room)), counts.astype(np.int64))
        values = first[parents] + np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        room = room[parents] + least[:, j] - np.outer(values, column)
        steps.append((parents, values))
    rows, columns = np.arange(len(room)), []
    for parents, values in reversed(steps):
        columns.append(values[rows])
        rows = parents[rows]
    return np.column_stack(columns[::-1]).astype(np.int64)


def _inequalities(affine: list[Rows], integers: list[Unknown]) -> tuple[Matrix, np.ndarray]:
    """The constraints as matrix·z ≤ limits."""
    size = sum(unknown.term.size for unknown in integers)
    if size * max(size, sum(rows.term.size for rows in affine)) > MAX_ENTRIES:
        raise _too_many(integers)
    if not affine:
        return np.empty((0, size)), np.empty(0)
    terms = [rows.term for rows in affine]
    offsets, *moved = (
        np.hstack(evaluate(terms, _by_name(np.eye(1, size, j)[0], integers)))
        for j in range(-1, size)
    )
    slopes = (np.array(moved) - offsets).T
    low, high = np.hstack([(rows.lower, rows.upper) for rows in affine])
    largest = {u.name: np.maximum(-u.lower, u.upper).reshape(u.term.shape) for u in integers}
    errors = rounding_errors(terms, largest)
    limits = np.append(high - offsets + errors, offsets - low + errors)
    return np.vstack([slopes, -slopes])[np.isfinite(limits)], limits[np.isfinite(limits)]


def _is_affine(root: Term) -> bool:
    return all(
        term.operation in _AFFINE
        or (term.operation == "multiply" and any(factor.is_constant for factor in term.arguments))
        for term in ordered([root])
    )


def _by_name(values: np.ndarray, integers: list[Unknown]) -> dict[str, np.ndarray]:
    named, start = {}, 0
    for unknown in integers:
        named[unknown.name] = values[start : start + unknown.term.size].reshape(unknown.term.shape)
        start += unknown.term.size
    return named


def _too_many(integers: list[Unknown]) -> InputError:
    digits = sum(np.log10(unknown.upper - unknown.lower + 1).sum() for unknown in integers)
    return InputError(
        Fault(
            f"too many configurations to enumerate: the integer variables have about "
            f"10^{digits:.0f} combinations, and at most {MAX_CONFIGURATIONS:,} can be solved. "
            "List the promising ones in 'problem.configurations', tighten the bounds, add linear "
            "constraints on the integers alone, or make wide integers continuous",
            "problem.variables",
        )
    )
