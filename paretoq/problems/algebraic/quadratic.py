"""A compiled problem as matrices, if its objectives are quadratic and its constraints linear.

The linear parts, with any `abs` and `max`, are those of a `LinearForm`. Where an objective adds up
squares of long sums, as a factor model does, each sum becomes an auxiliary variable. That keeps the
Hessian sparse.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Vector
from paretoq.problems.algebraic.expressions.terms import Term, constant, degrees, ordered
from paretoq.problems.algebraic.linear import LinearForm, NotLinear, linear_form
from paretoq.problems.algebraic.program import Program, Rows

_LONG = 8  # variables in a sum


class Product(NamedTuple):
    """left·matrix·right, for two affine terms. A vector stands for a diagonal matrix."""

    left: Term
    matrix: Any
    right: Term

    @property
    def is_sum_of_squares(self) -> bool:
        return self.left is self.right and self.matrix.ndim == 1 and self.matrix.min() >= 0


class Squares(NamedTuple):
    """weights·(rows·v + offsets)². Multiplied out, the slope of 10¹²(x − y)² drowns all others."""

    weights: Vector
    rows: sparse.csr_array
    offsets: Vector

    def gradient(self, v: Vector) -> Vector:
        return 2 * self.weights * (self.rows @ v + self.offsets) @ self.rows

    def hessian(self) -> sparse.csr_array:
        return sparse.csr_array(self.rows.T @ sparse.diags_array(2 * self.weights) @ self.rows)


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """f = the linear form's + v·hessian·v / 2 + squares. Its v ends with `sums`·v + `shifts`."""

    linear: LinearForm
    hessians: list[Any]
    """Symmetric, and each a NumPy array or a `csr_array`."""
    squares: list[list[Squares]]
    """Per objective, those in which variables may cancel."""
    sums: sparse.csr_array
    shifts: Vector


def is_quadratic_program(program: Program) -> bool:
    """With some quadratic term, and without integers."""
    if any(unknown.integer for unknown in program.unknowns):
        return False
    try:
        parts = _Parts(program)
        return any(parts.products) and bool(linear_form(parts.linear_program(), {}))
    except NotLinear:
        return False


def quadratic_form(program: Program) -> QuadraticForm:
    """Raises NotLinear."""
    parts = _Parts(program)
    form = linear_form(parts.linear_program(), {})
    ends = np.cumsum([rows.term.size for rows in program.rows] + [t.size for t in parts.factors])
    own, is_row = ends[len(program.rows) :], np.ones(len(form.offsets), bool)
    places = {t: np.arange(end - t.size, end) for t, end in zip(parts.factors, own, strict=True)}
    is_row[np.concatenate(list(places.values()))] = False

    # With a negative square beside them, the sums' Hessian might be convex only on their rows.
    is_lifted = np.zeros(len(is_row), bool)
    if all(each.is_sum_of_squares for products in parts.products for each in products):
        is_lifted = ~is_row & (np.diff(form.matrix.indptr) > _LONG)
    sums, shifts, count = form.matrix[is_lifted], form.offsets[is_lifted], int(is_lifted.sum())
    columns = sparse.eye_array(len(is_row), format="csc")[:, is_lifted]
    slopes = sparse.hstack([sparse.diags_array(~is_lifted * 1.0) @ form.matrix, columns], "csr")
    offsets, width = np.where(is_lifted, 0.0, form.offsets), slopes.shape[1]

    costs = np.hstack([form.costs.toarray(), np.zeros((len(form.constants), count))])
    constants, hessians = form.constants.copy(), []
    squares: list[list[Squares]] = [[] for _ in parts.products]
    for index, products in enumerate(parts.products):
        halves = []
        for left, matrix, right in products:
            (a, p), (b, q) = ((slopes[places[t]], offsets[places[t]]) for t in (left, right))
            if left is right and matrix.ndim == 1 and np.diff(a.indptr).max() > 1:
                squares[index].append(Squares(matrix, a, p))
                continue
            matrix = sparse.diags_array(matrix) if matrix.ndim == 1 else matrix
            costs[index] += a.T @ (matrix @ q) + b.T @ (matrix.T @ p)
            constants[index] += p @ (matrix @ q)
            halves.append(a.T @ (b.T @ matrix.T).T)
        half = reduce(add, halves) if halves else sparse.csr_array((width, width))
        hessians.append(sparse.csr_array(half + half.T) if sparse.issparse(half) else half + half.T)

    zeros = np.zeros(count)
    blocks = [[form.matrix[is_row], None], [sums, -sparse.eye_array(count)]]
    lifted = replace(
        form,
        costs=sparse.csr_array(costs),
        constants=constants,
        matrix=sparse.block_array(blocks, format="csr"),
        offsets=np.append(form.offsets[is_row], shifts),
        row_lower=np.append(form.row_lower[is_row], zeros),
        row_upper=np.append(form.row_upper[is_row], zeros),
        lower=np.append(form.lower, zeros - np.inf),
        upper=np.append(form.upper, zeros + np.inf),
    )
    return QuadraticForm(lifted, hessians, squares, sums, shifts)


class _Parts:
    """Each objective as a linear term and some products."""

    def __init__(self, program: Program) -> None:
        self._program, self._degrees = program, degrees(program.objectives)
        self._is_curved: dict[Term, bool] = {}
        for term in ordered(program.objectives):
            is_own = self._degrees[term] == 2
            self._is_curved[term] = is_own or any(map(self._is_curved.get, term.arguments))
        self.linear: list[list[Term]] = [[] for _ in program.objectives]
        self.products: list[list[Product]] = [[] for _ in program.objectives]
        for index, objective in enumerate(program.objectives):
            pending = [(objective, np.ones(1))]
            while pending:
                pending += self._split(*pending.pop(), index)
        sides = ((each.left, each.right) for products in self.products for each in products)
        self.factors = list(dict.fromkeys(term for pair in sides for term in pair))

    def linear_program(self) -> Program:
        """The factors of the products follow the constraints, as rows without bounds."""
        objectives = [
            Term("add", (1,), (constant(np.zeros(1)), *terms), (1,) * (1 + len(terms)))
            for terms in self.linear
        ]
        free = [
            Rows(t, np.full(t.size, -np.inf), np.full(t.size, np.inf), "") for t in self.factors
        ]
        return replace(self._program, objectives=objectives, rows=[*self._program.rows, *free])

    def _split(self, term: Term, weights: Vector, index: int) -> Iterator[tuple[Term, Vector]]:
        """Note weights·term, or hand the weights down to its arguments."""
        if not self._is_curved[term]:
            vector = term if term.shape else Term("stack", (1,), (term,))
            self.linear[index].append(Term("linear", (1,), (vector,), weights[None]))
            return
        first, last = term.arguments[0], term.arguments[-1]
        match term.operation:
            case "add":
                for sign, argument in zip(term.data, term.arguments, strict=True):
                    yield argument, _gathered(sign * weights, argument)
            case "multiply" if first.is_constant:
                yield last, _gathered(first.data * weights, last)
            case "total":
                yield first, np.repeat(weights, first.size)
            case "take":
                yield first, np.bincount(np.ravel(term.data), weights, first.size)
            case "stack":
                ends = np.cumsum([argument.size for argument in term.arguments])
                yield from zip(term.arguments, np.split(weights, ends[:-1]), strict=True)
            case "linear":
                yield first, term.data.T @ weights
            case "power" if self._degrees[term] == 2:
                self.products[index].append(Product(first, weights, first))
            case "quadratic" if self._degrees[term] == 2:
                matrix = term.data if weights[0] == 1 else weights[0] * term.data
                self.products[index].append(Product(first, matrix, first))
            case "multiply" if self._degrees[term] == 2:
                left, right = (_spread(each, term.size) for each in (first, last))
                self.products[index].append(Product(left, weights, right))
            case _:
                raise NotLinear(term.operation)


def _gathered(weights: Vector, argument: Term) -> Vector:
    """A scalar argument stands in each element."""
    return weights if argument.size == len(weights) else weights.sum(keepdims=True)


def _spread(term: Term, size: int) -> Term:
    if term.size == size:
        return term
    return Term("take", (size,), (Term("stack", (1,), (term,)),), np.zeros(size, int))
