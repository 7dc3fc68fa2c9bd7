"""Expressions with their names resolved, as trees of a few operations, and their NumPy values."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

Shape = tuple[int, ...]
Operation = Callable[[Sequence[np.ndarray], Any], Any]
"""From the arguments' values and the term's data to its value."""

ELEMENTWISE = ("exp", "log", "sin", "cos", "tan", "atan", "abs")


@dataclass(eq=False, slots=True)
class Term:
    """A scalar or a vector; only a constant can be a matrix. Terms hash by identity.

    `operation` is "variable" (`data` is its name), "constant" (its array), or a key of
    `OPERATIONS`. Only variables and constants may have more than one parent. The matrix of a
    "linear" or a "quadratic" term is a NumPy array or a `csr_array`, which stores no zeros.
    """

    operation: str
    shape: Shape
    arguments: tuple["Term", ...] = field(default=(), repr=False)
    data: Any = None

    @property
    def size(self) -> int:
        """The number of elements of a scalar or a vector."""
        return self.shape[0] if self.shape else 1

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def equals(self, number: float) -> bool:
        return self.is_constant and not self.shape and bool(self.data == number)


def _of_one(function: np.ufunc) -> Operation:
    return lambda values, _: function(values[0])


OPERATIONS: dict[str, Operation] = {
    "add": lambda values, signs: sum(s * v for s, v in zip(signs, values, strict=True)),
    "multiply": lambda values, _: values[0] * values[1],
    "power": lambda values, _: values[0] ** values[1],
    "linear": lambda values, matrix: matrix @ values[0],
    "quadratic": lambda values, matrix: values[0] @ matrix @ values[0],
    "take": lambda values, positions: values[0][positions],
    "stack": lambda values, _: np.hstack(values),
    "total": lambda values, _: np.sum(values[0]),
    "norm": lambda values, _: np.linalg.norm(values[0]),
    "largest": lambda values, _: np.max(values[0]),
    "maximum": lambda values, _: reduce(np.maximum, values),
    **{name: _of_one(getattr(np, name)) for name in ELEMENTWISE},
}


def constant(value: Any) -> Term:
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Term("constant", matrix.shape, data=matrix)
    array = np.asarray(value, dtype=float)
    return Term("constant", array.shape, data=array)


def ordered(roots: Iterable[Term]) -> list[Term]:
    """Every term under the roots, once, and after all of its arguments."""
    visited = []
    pending = list(roots)
    while pending:
        visited.append(term := pending.pop())
        pending.extend(term.arguments)
    return list(dict.fromkeys(reversed(visited)))


def copied(root: Term) -> Term:
    """The same expression, for a second parent."""
    copies: dict[Term, Term] = {}
    for term in ordered([root]):
        arguments = tuple(copies[argument] for argument in term.arguments)
        copies[term] = Term(term.operation, term.shape, arguments, term.data) if arguments else term
    return copies[root]


def evaluate(roots: Sequence[Term], variables: Mapping[str, Any]) -> list[np.ndarray]:
    """The roots' values; NaN or inf where a function is undefined."""
    values: dict[Term, np.ndarray] = {}
    with np.errstate(all="ignore"):
        for term in ordered(roots):
            if term.operation == "variable":
                value = variables[term.data]
            elif term.is_constant:
                value = term.data
            else:
                value = OPERATIONS[term.operation]([values[a] for a in term.arguments], term.data)
            values[term] = np.asarray(value, dtype=float)
    return [values[root] for root in roots]


def variables_in(root: Term) -> set[str]:
    return {term.data for term in ordered([root]) if term.operation == "variable"}


def is_linear(term: Term) -> bool:
    """Whether the operation is a linear map of its arguments, with constant factors."""
    if term.operation == "multiply":
        return term.arguments[0].is_constant
    return term.operation in ("add", "total", "take", "stack", "linear")


def degrees(roots: Sequence[Term], fixed: Collection[str] = ()) -> dict[Term, float]:
    """Of each term, as a polynomial in the variables that are not `fixed`; inf if it is none."""
    found: dict[Term, float] = {}
    for term in ordered(roots):
        own = [found[argument] for argument in term.arguments]
        is_square = term.operation == "power" and term.arguments[1].equals(2)
        if not any(own):
            found[term] = float(term.operation == "variable" and term.data not in fixed)
        elif term.operation == "multiply":
            found[term] = sum(own)
        elif is_square or term.operation == "quadratic":
            found[term] = 2 * own[0]
        else:
            found[term] = max(own) if is_linear(term) else np.inf
    return found


def same(first: Term, second: Term) -> bool:
    """Whether two terms are the same operations on the same data."""
    pending = [(first, second)]
    while pending:
        a, b = pending.pop()
        if (a.operation, a.shape, len(a.arguments)) != (b.operation, b.shape, len(b.arguments)):
            return False
        if a.data is not b.data and not _equal(a.data, b.data):
            return False
        pending.extend(zip(a.arguments, b.arguments, strict=True))
    return True


def _equal(first: Any, second: Any) -> bool:
    if sparse.issparse(first) or sparse.issparse(second):
        return not (sparse.csr_array(first) != sparse.csr_array(second)).nnz
    return np.array_equal(first, second)
