"""Builds terms: checks shapes, folds constants, and picks the form that shows the curvature.

So x*x becomes a square, x @ Q @ x a quadratic form, and the root of a sum of squares a norm.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.expressions.terms import OPERATIONS, Shape, Term, constant, same


class OperandError(Exception):
    """An operation does not apply to its operands. The compiler adds the place."""


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]}×{shape[1]} matrix"
    return f"a vector of length {shape[0]}" if shape else "a scalar"


def apply(operation: str, shape: Shape, arguments: Sequence[Term], data: Any = None) -> Term:
    if all(argument.is_constant for argument in arguments):
        return finite(OPERATIONS[operation]([argument.data for argument in arguments], data))
    return Term(operation, shape, tuple(arguments), data)


def elementwise(operation: str, arguments: Sequence[Term], data: Any = None) -> Term:
    """An operation on arguments of one shape, and scalars."""
    shapes = list(dict.fromkeys(argument.shape for argument in arguments if argument.shape))
    if len(shapes) > 1:
        raise OperandError(f"cannot combine {describe(shapes[0])} with {describe(shapes[1])}")
    return apply(operation, shapes[0] if shapes else (), arguments, data)


def negate(term: Term) -> Term:
    return multiply(constant(-1.0), term)


def multiply(left: Term, right: Term) -> Term:
    if not left.is_constant and not right.is_constant:
        (factor, a), (other_factor, b) = _split(left), _split(right)
        if same(a, b):
            return _scaled(factor * other_factor, power(a, constant(2.0)))
    return elementwise("multiply", (right, left) if right.is_constant else (left, right))


def divide(left: Term, right: Term) -> Term:
    if right.is_constant and not right.data.all():
        raise OperandError("this divides by zero")
    if left.is_constant and right.is_constant and right.shape in ((), left.shape):
        return finite(left.data / right.data)
    return multiply(left, power(right, constant(-1.0)))


def power(base: Term, exponent: Term) -> Term:
    if exponent.equals(1):
        return base
    if exponent.equals(2) and base.operation == "abs":
        return power(base.arguments[0], exponent)
    if exponent.equals(2) and base.operation == "norm":
        return total(power(base.arguments[0], exponent))
    if exponent.equals(0.5) and not base.shape and (roots := _square_roots(base)):
        return norm(stack(roots))
    return elementwise("power", (base, exponent))


def check_product(left: Shape, right: Shape) -> None:
    if not left or not right:
        raise OperandError("@ and dot take vectors and matrices; multiply by a scalar with *")
    if left[-1] != right[0]:
        raise OperandError(f"cannot multiply {describe(left)} by {describe(right)}")


def matmul(left: Term, right: Term) -> Term:
    check_product(left.shape, right.shape)
    if left.is_constant and right.is_constant:
        return finite(left.data @ right.data)
    (factor, left), (other_factor, right) = _split(left), _split(right)
    if len(left.shape) == 2:
        product = apply("linear", left.shape[:1], [right], left.data)
    elif len(right.shape) == 2:
        product = apply("linear", right.shape[1:], [left], constant(right.data.T).data)
    elif left.operation == "linear" and same(left.arguments[0], right):
        product = apply("quadratic", (), [right], _symmetric(left.data))
    elif right.operation == "linear" and same(right.arguments[0], left):
        product = apply("quadratic", (), [left], _symmetric(right.data))
    else:
        product = total(multiply(left, right))
    return _scaled(factor * other_factor, product)


def stack(items: Sequence[Term]) -> Term:
    if not items:
        raise OperandError("a vector needs at least one item")
    if any(len(item.shape) == 2 for item in items) or (
        len(items) > 1 and all(item.is_constant and item.shape for item in items)
    ):
        raise OperandError("[a, b] makes a vector; give a matrix under 'parameters'")
    return apply("stack", (sum(item.size for item in items),), items)


def total(term: Term) -> Term:
    return apply("total", (), [term]) if term.shape else term


def norm(term: Term) -> Term:
    if term.size == 1:
        return elementwise("abs", [total(term)])
    return apply("norm", (), [term])


def maximum(arguments: Sequence[Term]) -> Term:
    """The largest element of one argument, or the larger of several, element by element."""
    if len(arguments) > 1:
        return elementwise("maximum", arguments)
    return apply("largest", (), arguments) if arguments[0].shape else arguments[0]


def minimum(arguments: Sequence[Term]) -> Term:
    return negate(maximum([negate(argument) for argument in arguments]))


def finite(value: Any) -> Term:
    if not np.isfinite(value.data if sparse.issparse(value) else value).all():
        raise OperandError("this constant is undefined or too large")
    return constant(value)


def _symmetric(matrix: Any) -> Any:
    return constant((matrix + matrix.T) / 2).data


def _split(term: Term) -> tuple[float, Term]:
    """A constant scalar factor, and the rest."""
    factor = 1.0
    while term.operation == "multiply":
        first, rest = term.arguments
        if first.shape or not first.is_constant:
            break
        factor, term = factor * float(first.data), rest
    return factor, term


def _scaled(factor: float, term: Term) -> Term:
    return term if factor == 1 else multiply(finite(factor), term)


def _square_roots(term: Term) -> list[Term]:
    """The u for which a scalar is the sum of all u², or nothing if it is not written so."""
    if term.operation == "add" and min(term.data) < 0:
        return []
    roots = []
    for part in term.arguments if term.operation == "add" else [term]:
        factor, square = _split(part)
        if square.operation == "total":
            square = square.arguments[0]
        if factor < 0 or square.operation != "power" or not square.arguments[1].equals(2):
            return []
        roots.append(_scaled(factor**0.5, square.arguments[0]))
    return roots
