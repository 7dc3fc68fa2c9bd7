"""Indices: numbers, slices, labels, and an integer variable that picks one of some constants."""

from collections.abc import Mapping, Sequence

import numpy as np

from paretoq.problems.algebraic.expressions import algebra, matrices
from paretoq.problems.algebraic.expressions.algebra import OperandError, describe
from paretoq.problems.algebraic.expressions.curvature import Analysis
from paretoq.problems.algebraic.expressions.matrices import Matrix, Operand
from paretoq.problems.algebraic.expressions.rules import Facts
from paretoq.problems.algebraic.expressions.terms import Term, constant, is_linear, ordered
from paretoq.problems.syntax import nodes

MAX_SELECTED = 50_000_000


def slice_of(node: nodes.Slice, operands: Sequence[Operand]) -> slice:
    if any(operand.shape for operand in operands):
        raise OperandError("the ends of a slice must be scalars")
    given = (int(_whole(operand)) for operand in operands)
    parts = [None if part is None else next(given) for part in (node.start, node.stop, node.step)]
    if parts[2] == 0:
        raise OperandError("a slice's step cannot be 0")
    return slice(*parts)


def indexed(
    base: Operand, indices: Sequence[Operand | slice], variables: Mapping[str, Facts]
) -> Operand:
    if not base.shape:
        raise OperandError("a scalar cannot be indexed; a vector variable needs a 'size'")
    if len(indices) > len(base.shape):
        raise OperandError(f"too many indices for {describe(base.shape)}")
    for axis, index in enumerate(indices):
        if base.is_constant and isinstance(index, Term) and not index.is_constant:
            others = indexed(base, [*indices[:axis], slice(None), *indices[axis + 1 :]], variables)
            is_last = axis == 1 and len(others.shape) == 2
            return _picked(matrices.transposed(others) if is_last else others, index, variables)
    positions = [_positions(i, length) for i, length in zip(indices, base.shape, strict=False)]
    if len(base.shape) == 1:
        return matrices.selected(base, positions[0])
    rows, columns = (*positions, np.arange(base.shape[1]))[:2]
    if isinstance(base, Term) and matrices.is_sparse(base):
        part = base.data[rows.reshape(-1)][:, columns.reshape(-1)]
        shape = rows.shape + columns.shape
        return constant(part if len(shape) == 2 else part.toarray().reshape(shape))
    if rows.size * columns.size > MAX_SELECTED:
        raise OperandError(f"this selects more than {MAX_SELECTED:,} numbers")
    rows = rows[..., None] if columns.shape else rows
    if isinstance(base, Matrix):
        return matrices.selected(base, np.asarray(rows * base.shape[1] + columns))
    return constant(base.data[rows, columns])


def _picked(options: Operand, index: Term, variables: Mapping[str, Facts]) -> Operand:
    """The option at an integer k, as the sum of option i times max(0, 1 − |k − i|)."""
    if index.shape or not all(_keeps_whole(term, variables) for term in ordered([index])):
        raise OperandError("an index that is not constant must be one integer variable, as in c[k]")
    facts, length = Analysis([index], variables).facts[index], options.shape[0]
    if facts.lower[0] < 0 or facts.upper[0] >= length:
        runs = f"this index runs from {facts.lower[0]:g} to {facts.upper[0]:g}"
        raise OperandError(f"{runs}, but {_allowed(length)}")
    offsets = algebra.elementwise("add", [index, constant(np.arange(length))], (1, -1))
    distances = algebra.elementwise("abs", [offsets])
    nearness = algebra.elementwise("add", [constant(1), distances], (1, -1))
    return matrices.matmul(algebra.maximum([constant(0), nearness]), options)


def _keeps_whole(term: Term, variables: Mapping[str, Facts]) -> bool:
    if term.operation == "variable":
        return bool(variables[term.data].fixed.all())
    if term.is_constant:
        return not (term.data % 1).any()
    return is_linear(term) and term.operation != "linear"


def _whole(operand: Operand) -> np.ndarray:
    """Whole numbers, still as floats, since they may be too large for an integer type."""
    if isinstance(operand, Matrix) or not operand.is_constant:
        raise OperandError("an index cannot depend on a variable, unless it picks from a parameter")
    if len(operand.shape) == 2 or (operand.data % 1).any():
        raise OperandError("an index must be a whole number, or a vector of them")
    return operand.data


def _allowed(length: int) -> str:
    return f"the length is {length}, so indices run from 0 to {length - 1}"


def _positions(index: Operand | slice, length: int) -> np.ndarray:
    if isinstance(index, slice):
        if any(end is not None and abs(end) > length for end in (index.start, index.stop)):
            raise OperandError(f"this slice is out of range: {_allowed(length)}")
        if not (selected := range(length)[index]):
            raise OperandError("this slice is empty")
        return np.arange(selected.start, selected.stop, selected.step)
    positions = _whole(index)
    if (outside := positions[(positions >= length) | (positions < -length)]).size:
        raise OperandError(f"index {outside[0]:g} is out of range: {_allowed(length)}")
    return np.asarray(positions.astype(int) % length)
