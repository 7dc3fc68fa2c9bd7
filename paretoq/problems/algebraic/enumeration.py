"""The values of the integer variables that the constraints on them alone allow."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.core.subproblem import FEASIBILITY, Configuration, Matrix
from paretoq.problems.algebraic.expressions.intervals import ranges
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.expressions.terms import degrees, evaluate, ordered, variables_in
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import Program, Rows, compile_problem
from paretoq.problems.configurations import check_size, enumerated
from paretoq.problems.variables import Layout, Unknown

_AT_ONCE = 2_000_000  # numbers in the ranges of all terms


def feasible_values(problem: AlgebraicProblem, integers: list[Unknown]) -> list[Configuration]:
    """Only if those are too many, the other constraints leave out what they can never allow."""
    program, named = compile_problem(problem), Layout(integers).named
    filters = program.on_integers()
    affine = [rows for rows in filters if degrees([rows.term])[rows.term] <= 1]
    others = [rows for rows in filters if rows not in affine]
    check_size(integers, sum(rows.term.size for rows in affine))
    linear = _inequalities(affine, integers) if affine else None

    def pruned_by(constraints: list[Rows]) -> list[Configuration]:
        may_hold = partial(_may_hold, program, constraints) if constraints else None
        return enumerated(
            integers, linear, lambda z: not others or hold_exactly(others, named(z)), may_hold
        )

    try:
        return pruned_by(others)
    except InputError:
        names = {unknown.name for unknown in integers}
        mixed = [r for r in program.rows if r not in filters and variables_in(r.term) & names]
        if not mixed:
            raise
    return pruned_by(others + mixed)


def _may_hold(
    program: Program, constraints: list[Rows], lower: Matrix, upper: Matrix
) -> np.ndarray:
    """For boxes of the integers, with the continuous variables anywhere within their bounds."""
    terms = [rows.term for rows in constraints]
    at_once = max(_AT_ONCE // sum(term.size for term in ordered(terms)), 1)
    kept = np.ones(len(lower), bool)
    for first in range(0, len(lower), at_once):
        some, boxes, column = slice(first, first + at_once), {}, 0
        for unknown in program.unknowns:
            boxes[unknown.name] = unknown.lower[None], unknown.upper[None]
            if unknown.integer:
                own = some, slice(column, column := column + unknown.size)
                boxes[unknown.name] = lower[own], upper[own]
        for rows, (low, high) in zip(constraints, ranges(terms, boxes), strict=True):
            is_above = low > rows.upper + FEASIBILITY * np.abs(rows.upper)
            is_below = high < rows.lower - FEASIBILITY * np.abs(rows.lower)
            kept[some] &= ~(is_above | is_below).any(axis=1)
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


def _inequalities(affine: list[Rows], integers: list[Unknown]) -> tuple[Matrix, np.ndarray]:
    """The constraints as matrix·z ≤ limits."""
    size = sum(unknown.size for unknown in integers)
    terms, named = [rows.term for rows in affine], Layout(integers).named
    offsets, *moved = (
        np.hstack(evaluate(terms, named(np.eye(1, size, j)[0]))) for j in range(-1, size)
    )
    slopes = (np.array(moved) - offsets).T
    low, high = np.hstack([(rows.lower, rows.upper) for rows in affine])
    largest = {u.name: np.maximum(-u.lower, u.upper).reshape(u.shape) for u in integers}
    errors = rounding_errors(terms, largest)
    limits = np.append(high - offsets + errors, offsets - low + errors)
    return np.vstack([slopes, -slopes])[np.isfinite(limits)], limits[np.isfinite(limits)]
