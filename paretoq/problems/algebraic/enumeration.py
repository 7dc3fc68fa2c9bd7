"""The values of the integer variables that the constraints on them alone allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.expressions.terms import degrees, evaluate
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import Rows, compile_problem
from paretoq.problems.configurations import check_size, enumerated
from paretoq.problems.variables import Layout, Unknown


def feasible_values(problem: AlgebraicProblem, integers: list[Unknown]) -> list[Configuration]:
    filters, named = compile_problem(problem).on_integers(), Layout(integers).named
    affine = [rows for rows in filters if degrees([rows.term])[rows.term] <= 1]
    others = [rows for rows in filters if rows not in affine]
    check_size(integers, sum(rows.term.size for rows in affine))
    linear = _inequalities(affine, integers) if affine else None
    return enumerated(integers, linear, lambda z: not others or hold_exactly(others, named(z)))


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
