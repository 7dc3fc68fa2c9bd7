"""From a parsed expression to a term: names, functions and indices are resolved here."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from paretoq.core.errors import suggestion
from paretoq.problems.algebraic.expressions import algebra
from paretoq.problems.algebraic.expressions.algebra import OperandError, describe
from paretoq.problems.algebraic.expressions.terms import ELEMENTWISE, Term, constant
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node

FUNCTIONS = (*ELEMENTWISE, "sqrt", "sum", "dot", "norm", "min", "max")
RESERVED = (*FUNCTIONS, "pi")

MAX_ELEMENTS = 50_000_000
"""The elements of all operands in a problem's expressions together, which bounds the work."""

_OPERATORS: dict[str, Callable[[Term, Term], Term]] = {
    "*": algebra.multiply,
    "/": algebra.divide,
    "@": algebra.matmul,
}
_ARGUMENT_COUNTS = {"dot": (2, 2), "norm": (1, 2), "min": (1, math.inf), "max": (1, math.inf)}
_OTHER_NAMES = {"ln": "log", "arctan": "atan", "maximum": "max", "minimum": "min"}


class Compiler:
    """Compiles the expressions of one problem, over its variables and parameters."""

    def __init__(self, names: Mapping[str, Term]) -> None:
        self._names = {"pi": constant(math.pi), **names}
        self._elements = 0

    def compile(self, root: Node) -> Term:
        """Raises ExpressionError."""
        orders = {
            node.arguments[1]
            for node in nodes.walk(root)
            if isinstance(node, nodes.Call) and node.function == "norm" and node.arguments[1:]
        }

        def combine(node: Node, operands: list[Any]) -> Any:
            if node in orders and node.span.text == "inf":
                return constant(math.inf)
            try:
                return self._combine(node, operands)
            except OperandError as error:
                raise ExpressionError(str(error), node.span) from None

        with np.errstate(all="ignore"):
            return nodes.fold(root, combine)

    def _combine(self, node: Node, operands: list[Any]) -> Term | slice:
        if not isinstance(node, nodes.Index):
            self._charge(sum(math.prod(operand.shape) for operand in operands))
        match node:
            case nodes.Number():
                return constant(node.value)
            case nodes.Name():
                return self._look_up(node.name)
            case nodes.Negate():
                return algebra.negate(operands[0])
            case nodes.Sum():
                return algebra.elementwise("add", operands, node.signs)
            case nodes.Product():
                return self._product(node, operands)
            case nodes.Power():
                return algebra.power(*operands)
            case nodes.Stack():
                return algebra.stack(operands)
            case nodes.Call():
                return _call(node.function, operands)
            case nodes.Slice():
                return _slice(node, operands)
        selection = _index(operands[0], operands[1:])
        self._charge(math.prod(selection.shape))
        return selection

    def _look_up(self, name: str) -> Term:
        if name in self._names:
            return self._names[name]
        if name in FUNCTIONS:
            raise OperandError(f"'{name}' is a function; write {name}(...)")
        raise OperandError(f"unknown name '{name}'{suggestion(name, self._names)}")

    def _product(self, node: nodes.Product, factors: list[Term]) -> Term:
        product = factors[0]
        for operator, factor in zip(node.operators[1:], factors[1:], strict=True):
            if operator == "@" and len(product.shape) == len(factor.shape) == 2:
                self._charge(product.size * factor.shape[1])
            self._charge(math.prod(product.shape))
            product = _OPERATORS[operator](product, factor)
        return product

    def _charge(self, elements: int) -> None:
        self._elements += elements
        if elements and self._elements > MAX_ELEMENTS:
            raise OperandError(f"the expressions work on more than {MAX_ELEMENTS:,} numbers in all")


def _call(function: str, arguments: list[Term]) -> Term:
    if function not in FUNCTIONS:
        hint = suggestion(_OTHER_NAMES.get(function, function), FUNCTIONS)
        hint = hint or f"; the functions are {', '.join(sorted(FUNCTIONS))}"
        raise OperandError(f"unknown function '{function}'{hint}")
    least, most = _ARGUMENT_COUNTS.get(function, (1, 1))
    if not least <= len(arguments) <= most:
        count = {least: f"{least}", math.inf: f"{least} or more"}.get(most, f"{least} or {most}")
        noun = "argument" if most == 1 else "arguments"
        raise OperandError(f"{function} takes {count} {noun}, not {len(arguments)}")
    match function:
        case "sqrt":
            return algebra.power(arguments[0], constant(0.5))
        case "sum":
            return algebra.total(arguments[0])
        case "dot":
            return algebra.matmul(*arguments)
        case "norm":
            return _norm(arguments[0], arguments[1] if arguments[1:] else constant(2))
        case "min":
            return algebra.minimum(arguments)
        case "max":
            return algebra.maximum(arguments)
    return algebra.elementwise(function, arguments)


def _norm(vector: Term, order: Term) -> Term:
    if order.equals(2) or len(vector.shape) == 2:
        return algebra.norm(vector)
    magnitudes = algebra.elementwise("abs", [vector])
    if order.equals(1):
        return algebra.total(magnitudes)
    if order.equals(math.inf):
        return algebra.maximum([magnitudes])
    raise OperandError("a norm's order is 1, 2 or inf")


def _whole(term: Term) -> np.ndarray:
    """Whole numbers, still as floats, since they may be too large for an integer type."""
    if not term.is_constant:
        raise OperandError("an index cannot depend on a variable")
    if len(term.shape) == 2 or (term.data % 1).any():
        raise OperandError("an index must be a whole number, or a vector of them")
    return term.data


def _slice(node: nodes.Slice, operands: list[Term]) -> slice:
    if any(operand.shape for operand in operands):
        raise OperandError("the ends of a slice must be scalars")
    given = (int(_whole(operand)) for operand in operands)
    parts = [None if part is None else next(given) for part in (node.start, node.stop, node.step)]
    if parts[2] == 0:
        raise OperandError("a slice's step cannot be 0")
    return slice(*parts)


def _positions(index: Term | slice, length: int) -> np.ndarray:
    allowed = f"the length is {length}, so indices run from 0 to {length - 1}"
    if isinstance(index, slice):
        if any(end is not None and abs(end) > length for end in (index.start, index.stop)):
            raise OperandError(f"this slice is out of range: {allowed}")
        if not (selected := range(length)[index]):
            raise OperandError("this slice is empty")
        return np.fromiter(selected, int, len(selected))
    positions = _whole(index)
    if (outside := positions[(positions >= length) | (positions < -length)]).size:
        raise OperandError(f"index {outside[0]:g} is out of range: {allowed}")
    return positions.astype(int) % length


def _index(base: Term, indices: Sequence[Term | slice]) -> Term:
    if not base.shape:
        raise OperandError("a scalar cannot be indexed; a vector variable needs a 'size'")
    if len(indices) > len(base.shape):
        raise OperandError(f"too many indices for {describe(base.shape)}")
    positions = [_positions(i, length) for i, length in zip(indices, base.shape, strict=False)]
    if len(base.shape) == 1:
        return algebra.apply("take", positions[0].shape, [base], positions[0])
    rows, columns = (*positions, np.arange(base.shape[1]))[:2]
    if rows.size * columns.size > MAX_ELEMENTS:
        raise OperandError(f"this selects more than {MAX_ELEMENTS:,} numbers")
    return constant(base.data[rows[..., None] if columns.shape else rows, columns])
