"""The curvature of a sum as a whole, where its quadratic parts bend one way only together.

x² + x·y + y² is convex although x·y is not. The quadratic parts' Hessians are added up, and the
sum's eigenvalues decide.
"""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.expressions.rules import MAX_ENTRIES, Facts, sparse_definiteness
from paretoq.problems.algebraic.expressions.terms import Term, is_linear, ordered

Weighted = tuple[Term, np.ndarray]


class _Unproved(Exception):
    pass


class Quadratics:
    def __init__(self, facts: Mapping[Term, Facts], sizes: Mapping[str, int]) -> None:
        self._facts = facts
        self._firsts = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))
        self._size = sum(sizes.values())

    def curvature(self, term: Term, element: int) -> tuple[bool, bool]:
        """Whether this element of the term is proved convex, and concave."""
        convex = concave = True
        products = []
        for part, weights in self._parts(term, np.eye(1, term.size, element)[0]):
            if factors := self._factors(part):
                products.append((part, factors, weights))
                continue
            facts, up, down = self._facts[part], weights > 0, weights < 0
            if not (up | down | facts.convex | facts.concave).all():
                return False, False  # 0·u is undefined wherever u is, which may leave holes
            convex &= bool(facts.convex[up].all() and facts.concave[down].all())
            concave &= bool(facts.concave[up].all() and facts.convex[down].all())
        if not products or not (convex or concave):
            return False, False
        try:
            halves = [self._half_hessian(*product) for product in products]
            is_positive, is_negative = _signs(halves)
        except _Unproved:
            return False, False
        return convex and is_positive, concave and is_negative

    def _parts(self, root: Term, weights: np.ndarray) -> Iterator[Weighted]:
        """The terms that are not affine and whose weighted sum the root is."""
        pending = [(root, weights)]
        while pending:
            term, weights = pending.pop()
            if term is not root and self._facts[term].affine.all():
                continue
            if is_linear(term):
                pending += _handed_down(term, weights)
            else:
                yield term, weights

    def _factors(self, term: Term) -> tuple[Term, Term] | None:
        """The affine terms of which this one is a product."""
        first, last = term.arguments[0], term.arguments[-1]
        if term.operation == "quadratic" or (term.operation == "power" and last.equals(2)):
            last = first
        elif term.operation != "multiply":
            return None
        is_affine = self._facts[first].affine.all() and self._facts[last].affine.all()
        return (first, last) if is_affine else None

    def _half_hessian(self, term: Term, factors: tuple[Term, Term], weights: np.ndarray) -> Any:
        left, right = map(self._slopes, factors)
        if term.operation == "quadratic":
            middle = sparse.csr_array(weights[0] * term.data)
        else:
            left, right = _spread(left, term.size), _spread(right, term.size)
            middle = sparse.diags_array(weights, format="csr")
        return _product(left.T, _product(middle, right)).tocoo()

    def _slopes(self, root: Term) -> Any:
        """An affine term's matrix, with a column per variable."""
        slopes: dict[Term, Any] = {}
        for term in ordered([root]):
            arguments = [slopes[argument] for argument in term.arguments]
            if self._facts[term].fixed.all():
                matrix = sparse.csr_array((term.size, self._size))
            elif term.operation == "variable":
                matrix = sparse.eye_array(term.size, self._size, k=self._firsts[term.data])
            elif not is_linear(term):
                raise _Unproved  # its slopes depend on an integer
            elif term.operation == "add":
                pairs = zip(term.data, arguments, strict=True)
                matrix = sum(sign * _spread(each, term.size) for sign, each in pairs)
            elif term.operation == "stack":
                matrix = sparse.vstack(arguments)
            else:
                matrix = _product(_matrix_of(term), arguments[-1])
            slopes[term] = sparse.csr_array(matrix)
        return slopes[root]


def _matrix_of(term: Term) -> Any:
    """A linear operation as the matrix that multiplies its last argument."""
    size, rows = term.arguments[-1].size, np.arange(term.size)
    match term.operation:
        case "linear":
            return sparse.csr_array(term.data)
        case "total":
            return sparse.csr_array(np.ones((1, size)))
        case "take":
            values, columns = np.ones(term.size), np.atleast_1d(term.data)
        case _:
            values, columns = np.full(term.size, term.arguments[0].data), rows % size
    return sparse.csr_array((values, (rows, columns)), shape=(term.size, size))


def _handed_down(term: Term, weights: np.ndarray) -> list[Weighted]:
    if term.operation == "stack":
        ends = np.cumsum([argument.size for argument in term.arguments])
        return list(zip(term.arguments, np.split(weights, ends[:-1]), strict=True))
    if term.operation == "add":
        pairs = [(a, sign * weights) for sign, a in zip(term.data, term.arguments, strict=True)]
    elif term.operation == "multiply":
        pairs = [(term.arguments[1], term.arguments[0].data * weights)]
    else:
        pairs = [(term.arguments[0], weights @ _matrix_of(term))]
    return [(a, own if a.size == own.size else own.sum(keepdims=True)) for a, own in pairs]


def _spread(matrix: Any, rows: int) -> Any:
    return matrix if matrix.shape[0] == rows else _product(np.ones((rows, 1)), matrix)


def _product(left: Any, right: Any) -> Any:
    left, right = sparse.coo_array(left), sparse.csr_array(right)
    work = np.diff(right.indptr)[left.col].sum(dtype=float)
    if min(work, len(np.unique(left.row)) * len(np.unique(right.indices))) > MAX_ENTRIES:
        raise _Unproved
    return left.tocsr() @ right


def _signs(halves: list[Any]) -> tuple[bool, bool]:
    """Whether the symmetric part of their sum is positive semidefinite, and negative."""
    values = np.concatenate([half.data for half in halves])
    used, places = np.unique(np.hstack([half.coords for half in halves]), return_inverse=True)
    half = sparse.csr_array((values, places.reshape(2, -1)), shape=(len(used), len(used)))
    hessian = half + half.T
    if not np.isfinite(hessian.data).all():
        raise _Unproved
    return sparse_definiteness(hessian)
