"""From a parsed expression to a term: names, functions and indices are resolved here."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from paretoq.core.errors import suggestion
from paretoq.problems.algebraic.expressions import algebra, matrices
from paretoq.problems.algebraic.expressions.algebra import OperandError, describe
from paretoq.problems.algebraic.expressions.indexing import indexed, slice_of
from paretoq.problems.algebraic.expressions.matrices import Matrix, Operand
from paretoq.problems.algebraic.expressions.rules import Facts
from paretoq.problems.algebraic.expressions.terms import ELEMENTWISE, Term, constant, copied
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node

RESERVED = (*ELEMENTWISE, "sqrt", "sum", "dot", "norm", "min", "max", "pi")
"""No more may be added, since a study may use any other word as a name."""
FUNCTIONS = (*RESERVED[:-1], "quad_form")

MAX_ELEMENTS = 50_000_000
"""The elements of all operands in a problem's expressions together, which bounds the work."""

_ARGUMENT_COUNTS = {
    "dot": (2, 2),
    "quad_form": (2, 2),
    "norm": (1, 2),
    "sum": (1, 2),
    "min": (1, math.inf),
    "max": (1, math.inf),
}
_OTHER_NAMES = {"ln": "log", "arctan": "atan", "maximum": "max", "minimum": "min"}

LabelReader = Callable[[nodes.Index], tuple[Node, ...]]
"""Gives the indices with numbers in the place of labels."""


class Compiler:
    """Compiles the expressions of one problem, over its variables and parameters."""

    def __init__(
        self, names: Mapping[str, Operand], variables: Mapping[str, Facts], numbered: LabelReader
    ) -> None:
        self._names: dict[str, Operand] = {"pi": constant(math.pi), **names}
        self._variables, self._numbered = variables, numbered
        self._elements = 0

    def compile(self, root: Node) -> Operand:
        """Raises ExpressionError."""
        root = nodes.with_indices(root, self._numbered)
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

    def _combine(self, node: Node, operands: list[Any]) -> Operand | slice:
        if not isinstance(node, nodes.Index):
            self._charge(sum(map(matrices.stored, operands)))
        match node:
            case nodes.Number():
                return constant(node.value)
            case nodes.Name():
                return self._look_up(node.name)
            case nodes.Negate():
                return self._multiply(constant(-1.0), operands[0])
            case nodes.Sum():
                return self._each(lambda *u: algebra.elementwise("add", u, node.signs), *operands)
            case nodes.Product():
                return self._product(node, operands)
            case nodes.Power():
                return self._each(algebra.power, *operands)
            case nodes.Transpose():
                return matrices.transposed(operands[0])
            case nodes.Stack():
                return algebra.stack(operands)
            case nodes.Keyword():
                return operands[0]
            case nodes.Call():
                return self._call(node, operands)
            case nodes.Slice():
                return slice_of(node, operands)
        selection = indexed(operands[0], operands[1:], self._variables)
        self._charge(matrices.stored(selection))
        return selection

    def _look_up(self, name: str) -> Operand:
        if (found := self._names.get(name)) is None:
            if name in FUNCTIONS:
                raise OperandError(f"'{name}' is a function; write {name}(...)")
            raise OperandError(f"unknown name '{name}'{suggestion(name, self._names)}")
        if isinstance(found, Matrix):
            return Matrix(copied(found.flat), found.shape)
        return copied(found) if found.arguments else found

    def _product(self, node: nodes.Product, factors: list[Operand]) -> Operand:
        operators = {"*": self._multiply, "/": self._divide, "@": self._matmul}
        product = factors[0]
        for operator, factor in zip(node.operators[1:], factors[1:], strict=True):
            self._charge(matrices.stored(product))
            product = operators[operator](product, factor)
        return product

    def _multiply(self, left: Any, right: Any) -> Operand:
        for matrix, factor in ((left, right), (right, left)):
            if matrices.is_sparse(matrix) and factor.is_constant and not factor.shape:
                return matrices.scaled(matrix, float(factor.data))
        return self._each(algebra.multiply, left, right)

    def _divide(self, left: Any, right: Any) -> Operand:
        if matrices.is_sparse(left) and not right.shape:
            return self._multiply(left, algebra.divide(constant(1.0), right))
        return self._each(algebra.divide, left, right)

    def _matmul(self, left: Operand, right: Operand) -> Operand:
        if len(left.shape) == len(right.shape) == 2:
            self._charge(matrices.matmul_work(left, right))
        return matrices.matmul(left, right)

    def _each(self, function: Callable[..., Term], *operands: Operand) -> Operand:
        """Element by element, which makes a sparse matrix dense."""
        self._charge(sum(math.prod(each.shape) for each in operands if matrices.is_sparse(each)))
        return matrices.elementwise(function, *operands)

    def _call(self, node: nodes.Call, arguments: list[Any]) -> Operand:
        function = _checked_function(node)
        has_axis = isinstance(node.arguments[-1], nodes.Keyword) or function == "sum"
        axis = _axis(*arguments) if has_axis and arguments[1:] else None
        match function:
            case "sqrt":
                return self._each(algebra.power, arguments[0], constant(0.5))
            case "sum":
                return matrices.total(arguments[0], axis)
            case "dot":
                return self._matmul(*arguments)
            case "quad_form":
                return _quadratic_form(*arguments)
            case "norm":
                return _norm(arguments[0], arguments[1] if arguments[1:] else constant(2))
            case "min" | "max":
                pick = algebra.maximum if function == "max" else algebra.minimum
                return self._extreme(pick, arguments[:1] if has_axis else arguments, axis)
        return self._each(lambda u: algebra.elementwise(function, [u]), arguments[0])

    def _extreme(self, pick: Callable[..., Term], given: list[Any], axis: int | None) -> Operand:
        if given[1:]:
            return self._each(lambda *u: pick(u), *given)
        matrix = self._each(lambda u: u, given[0])
        if axis is None or len(matrix.shape) < 2:
            return pick([matrices.flat(matrix)])
        if matrices.flat(matrix).arguments:  # which each line then works out anew
            self._charge(matrices.stored(matrix) * matrix.shape[axis])
        lines = matrices.lines(matrix, axis)
        return pick(lines) if lines[1:] else lines[0]

    def _charge(self, elements: int) -> None:
        self._elements += elements
        if elements and self._elements > MAX_ELEMENTS:
            raise OperandError(f"the expressions work on more than {MAX_ELEMENTS:,} numbers in all")


def _checked_function(call: nodes.Call) -> str:
    function, given = call.function, len(call.arguments)
    if function not in FUNCTIONS:
        hint = suggestion(_OTHER_NAMES.get(function, function), FUNCTIONS)
        hint = hint or f"; the functions are {', '.join(sorted(FUNCTIONS))}"
        raise OperandError(f"unknown function '{function}'{hint}")
    for place, argument in enumerate(call.arguments):
        if isinstance(argument, nodes.Keyword) and (
            function not in ("sum", "min", "max") or (argument.name, place, given) != ("axis", 1, 2)
        ):
            raise OperandError("only sum, min and max take a keyword, as in sum(X, axis=0)")
    least, most = _ARGUMENT_COUNTS.get(function, (1, 1))
    if not least <= given <= most:
        count = {least: f"{least}", math.inf: f"{least} or more"}.get(most, f"{least} or {most}")
        noun = "argument" if most == 1 else "arguments"
        raise OperandError(f"{function} takes {count} {noun}, not {given}")
    return function


def _axis(operand: Operand, axis: Operand) -> int:
    count = len(operand.shape)
    for number in range(-count, count):
        if isinstance(axis, Term) and axis.equals(number):
            return number % count
    axes = ("no axis", "only axis 0", "axis 0, down its columns, and axis 1, along its rows")
    raise OperandError(f"{describe(operand.shape)} has {axes[count]}")


def _quadratic_form(vector: Operand, matrix: Operand) -> Operand:
    is_square = len(vector.shape) == 1 and matrix.shape == vector.shape * 2
    if not is_square or isinstance(vector, Matrix):
        found = f"{describe(vector.shape)} and {describe(matrix.shape)}"
        raise OperandError(f"quad_form takes a vector and a square matrix of its size, not {found}")
    return matrices.matmul(vector, matrices.matmul(matrix, copied(vector)))


def _norm(vector: Operand, order: Operand) -> Term:
    if isinstance(vector, Matrix) or len(vector.shape) == 2:
        raise OperandError("norm takes a vector, not a matrix")
    magnitudes = partial(algebra.elementwise, "abs", [vector])
    if isinstance(order, Term) and order.equals(2):
        return algebra.norm(vector)
    if isinstance(order, Term) and order.equals(1):
        return algebra.total(magnitudes())
    if isinstance(order, Term) and order.equals(math.inf):
        return algebra.maximum([magnitudes()])
    raise OperandError("a norm's order is 1, 2 or inf")
