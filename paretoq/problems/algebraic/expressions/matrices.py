"""Matrices that depend on variables, and sparse ones, lowered to operations on vectors."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.expressions import algebra
from paretoq.problems.algebraic.expressions.algebra import OperandError, describe
from paretoq.problems.algebraic.expressions.terms import Shape, Term, constant, copied


class Matrix(NamedTuple):
    """A matrix of expressions: `flat` holds its rows one after the other."""

    flat: Term
    shape: Shape

    @property
    def is_constant(self) -> bool:
        return False


Operand = Term | Matrix


def is_sparse(operand: Operand) -> bool:
    return isinstance(operand, Term) and operand.is_constant and sparse.issparse(operand.data)


def stored(operand: Operand) -> int:
    """How many numbers it holds."""
    if isinstance(operand, Term) and is_sparse(operand):
        return operand.data.nnz
    return math.prod(operand.shape)


def dense(term: Term) -> Term:
    return constant(term.data.toarray()) if is_sparse(term) else term


def flat(operand: Operand) -> Term:
    if isinstance(operand, Matrix):
        return operand.flat
    return constant(dense(operand).data.ravel()) if len(operand.shape) == 2 else operand


def shaped(term: Term, shape: Shape) -> Operand:
    if len(shape) < 2:
        return term if shape else algebra.total(term)
    return constant(term.data.reshape(shape)) if term.is_constant else Matrix(term, shape)


def selected(operand: Operand, positions: np.ndarray) -> Operand:
    """The elements at these places of the flat operand, in the shape of `positions`."""
    places = positions.ravel() if positions.ndim == 2 else positions
    return shaped(algebra.apply("take", places.shape, [flat(operand)], places), positions.shape)


def positions_in(shape: Shape) -> np.ndarray:
    return np.arange(math.prod(shape)).reshape(shape)


def transposed(operand: Operand) -> Operand:
    if isinstance(operand, Matrix):
        return selected(operand, positions_in(operand.shape).T)
    return constant(operand.data.T) if len(operand.shape) == 2 else operand


def common_shape(operands: Sequence[Operand]) -> Shape | None:
    """That of the matrices, if variables make any of the operands' combinations one."""
    shapes = list(dict.fromkeys(each.shape for each in operands if len(each.shape) == 2))
    if not shapes or all(each.is_constant for each in operands):
        return None
    vectors = [each.shape for each in operands if len(each.shape) == 1]
    if vectors and not any(isinstance(each, Matrix) for each in operands):
        raise OperandError("a matrix of numbers combines with a vector only by @, as in A @ x")
    for other in (*shapes[1:], *(shape for shape in vectors if shape != shapes[0][1:])):
        fits = other == shapes[0][::-1] or other == shapes[0][:1]
        hint = "; .T transposes a matrix" if fits else ""
        raise OperandError(f"cannot combine {describe(shapes[0])} with {describe(other)}{hint}")
    return shapes[0]


def spread(operand: Operand, shape: Shape) -> Term:
    """Flat, with a vector repeated for each row, as NumPy does."""
    if len(operand.shape) != 1:
        return flat(operand)
    return flat(selected(operand, np.broadcast_to(positions_in(operand.shape), shape)))


def elementwise(function: Callable[..., Term], *operands: Operand) -> Operand:
    if (shape := common_shape(operands)) is None:
        return function(*(dense(each) for each in operands if isinstance(each, Term)))
    return shaped(function(*(spread(each, shape) for each in operands)), shape)


def scaled(matrix: Term, factor: float) -> Term:
    """A sparse matrix stays sparse."""
    return algebra.finite(matrix.data * factor)


def matmul_work(left: Operand, right: Operand) -> int:
    """About how many products `matmul` makes."""
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        return 0
    return stored(left) * stored(right) // right.shape[0]


def matmul(left: Operand, right: Operand) -> Operand:
    if isinstance(left, Term) and isinstance(right, Term):
        return algebra.matmul(left, right)
    algebra.check_product(left.shape, right.shape)
    rows, inner = math.prod(left.shape[:-1]), right.shape[0]
    columns, shape = math.prod(right.shape[1:]), left.shape[:-1] + right.shape[1:]
    if isinstance(left, Term) and left.is_constant:
        factor = sparse.kron(left.data.reshape(rows, inner), sparse.eye_array(columns))
        return shaped(_mapped(factor, flat(right)), shape)
    if isinstance(right, Term) and right.is_constant:
        factor = sparse.kron(sparse.eye_array(rows), right.data.reshape(inner, columns).T)
        return shaped(_mapped(factor, flat(left)), shape)
    i, j, k = np.indices((rows, columns, inner)).reshape(3, -1)
    pairs = flat(selected(left, i * inner + k)), flat(selected(right, k * columns + j))
    sums = total(Matrix(algebra.multiply(*pairs), (rows * columns, inner)), 1)
    return shaped(sums, shape)


def total(operand: Operand, axis: int | None = None) -> Term:
    if isinstance(operand, Term):
        if len(operand.shape) == 2:
            return algebra.finite(operand.data.sum(axis=axis))
        return algebra.total(operand)
    if axis is None:
        return algebra.total(operand.flat)
    sums = np.indices(operand.shape)[1 - axis].ravel()
    ones = sparse.csr_array((np.ones(len(sums)), (sums, np.arange(len(sums)))))
    return _mapped(ones, operand.flat)


def lines(operand: Operand, axis: int) -> list[Term]:
    """A matrix's rows, for axis 0, or its columns. Each has terms of its own."""
    places, whole = np.moveaxis(positions_in(operand.shape), axis, 0), flat(operand)
    return [flat(selected(copied(whole), line)) for line in places]


def _mapped(matrix: Any, vector: Term) -> Term:
    matrix = constant(matrix).data
    return algebra.apply("linear", matrix.shape[:1], [vector], matrix)
