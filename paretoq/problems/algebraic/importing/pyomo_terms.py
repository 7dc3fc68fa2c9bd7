"""A Pyomo expression as an affine part and nonlinear terms.

Pyomo's writers cannot serve: only that for .nl files keeps several objectives.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pyomo.core import expr as expressions
from pyomo.core.expr import value
from pyomo.repn import generate_standard_repn

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.importing.formulas import Affine, Nonlinear

_FUNCTIONS = {
    **{name: f"{name}(#)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "abs")},
    "log10": "(log(#) / log(10))",
    "sinh": "((exp(#) - exp(-#)) / 2)",
    "cosh": "((exp(#) + exp(-#)) / 2)",
    "tanh": "(2 / (1 + exp(-2 * #)) - 1)",
    "asin": "(2 * atan(# / (1 + sqrt(1 - #^2))))",
    "acos": "(pi / 2 - 2 * atan(# / (1 + sqrt(1 - #^2))))",
    "asinh": "log(# + sqrt(#^2 + 1))",
    "acosh": "log(# + sqrt(#^2 - 1))",
    "atanh": "((log(1 + #) - log(1 - #)) / 2)",
}
_MAX_DEPTH, _MAX_LENGTH = 45, 500_000
PRODUCT, SQUARE = "({0} * {1})", "({0}^2.0)"


class Terms:
    """`columns` gives each variable's column, by its id. Methods raise InputError."""

    def __init__(self, columns: Mapping[int, int]) -> None:
        self._columns = columns

    def split(self, expression: Any) -> tuple[Affine, list[Nonlinear]]:
        if (affine := self._affine(expression)) is not None:
            return affine, []
        factors: dict[int, float] = defaultdict(float)
        constant, terms, pending = 0.0, [], [(1.0, expression)]
        while pending:
            factor, node = pending.pop()
            if summands := _summands(node):
                pending += [(factor * own, part) for own, part in reversed(summands)]
            elif (affine := self._if_affine(node)) is not None:
                constant += factor * affine.constant
                for column, own in zip(affine.columns, affine.factors, strict=True):
                    factors[column] += factor * own
            elif factor:
                terms.append(self._term(factor, node))
        return Affine(tuple(factors), tuple(factors.values()), constant), terms

    def _affine(self, expression: Any) -> Affine | None:
        found = generate_standard_repn(expression, quadratic=False)
        if found.nonlinear_expr is not None:
            return None
        columns = tuple(map(self._column, found.linear_vars))
        return Affine(columns, found.linear_coefs, found.constant)

    def _if_affine(self, node: Any) -> Affine | None:
        """Quick for a small part of an expression."""
        if _is_constant(node):
            return Affine((), (), value(node))
        if node.is_variable_type():
            return Affine((self._column(node),), (1.0,))
        return self._affine(node) if node.polynomial_degree() in (0, 1) else None

    def _column(self, variable: Any) -> int:
        if (column := self._columns.get(id(variable))) is None:
            raise InputError(f"uses the variable {variable.name}, which is not part of the model")
        return column

    def _term(self, factor: float, node: Any) -> Nonlinear:
        parts: list[Affine] = []
        places: dict[Affine, int] = {}
        form = self._form(node, parts, places, 0)
        if form == PRODUCT and all(len(p.columns) == 1 and not p.constant for p in parts):
            factor *= parts[0].factors[0] * parts[1].factors[0]
            parts = [Affine(part.columns, (1.0,)) for part in parts]
            if parts[0] == parts[1]:
                form, parts = SQUARE, parts[:1]
        return Nonlinear(factor, form, tuple(parts))

    def _form(self, node: Any, parts: list[Affine], places: dict[Affine, int], depth: int) -> str:
        if (affine := self._if_affine(node)) is not None:
            # Constants that happen to be equal must not set a term apart from its like.
            if not affine.columns or affine not in places:
                places[affine] = len(parts)
                parts.append(affine)
            return f"{{{places[affine]}}}"
        if node.is_named_expression_type():
            return self._form(node.expr, parts, places, depth)
        if depth > _MAX_DEPTH:
            raise InputError(f"is nested more than {_MAX_DEPTH} levels deep")
        if isinstance(node, expressions.Expr_ifExpression):
            if _is_constant(node.args[0]):
                return self._form(_branch(node), parts, places, depth)
            raise InputError("uses Expr_if, which cannot be carried over; use a binary variable")
        is_power = isinstance(node, expressions.PowExpression) and _is_constant(node.args[1])
        operands = node.args[:1] if is_power else _operands(node)
        forms = [self._form(part, parts, places, depth + 1) for part in operands]
        form = _written(node, [*forms, repr(float(value(node.args[1])))] if is_power else forms)
        if len(form) > _MAX_LENGTH:
            raise InputError("has a nonlinear term that is too long; give its parts variables")
        return form


def _is_constant(node: Any) -> bool:
    return not hasattr(node, "is_fixed") or node.is_fixed()


def _branch(condition: Any) -> Any:
    """Of an Expr_if on parameters alone."""
    return condition.args[1 if value(condition.args[0]) else 2]


def _operands(node: Any) -> list[Any]:
    """Pyomo nests a long product to the left, two factors at a time."""
    later = []
    while type(node) is type(node.args[0]) is expressions.ProductExpression:
        node, factor = node.args
        later.append(factor)
    return [*node.args, *reversed(later)]


def _summands(node: Any) -> list[tuple[float, Any]]:
    """The parts of which a node is a weighted sum, if it is one."""
    if not hasattr(node, "is_expression_type") or not node.is_expression_type():
        return []
    if node.is_named_expression_type():
        return [(1.0, node.expr)]
    if isinstance(node, expressions.SumExpression):
        return [(1.0, part) for part in node.args]
    if isinstance(node, expressions.Expr_ifExpression) and _is_constant(node.args[0]):
        return [(1.0, _branch(node))]
    if isinstance(node, expressions.NegationExpression):
        return [(-1.0, node.args[0])]
    if isinstance(node, expressions.ProductExpression):
        pairs = (node.args, node.args[::-1])
        return [(value(factor), part) for factor, part in pairs if _is_constant(factor)][:1]
    if isinstance(node, expressions.DivisionExpression) and _is_constant(node.args[1]):
        return [(1 / value(node.args[1]), node.args[0])]
    return []


def _written(node: Any, forms: list[str]) -> str:
    signs = {
        expressions.SumExpression: " + ",
        expressions.ProductExpression: " * ",
        expressions.DivisionExpression: " / ",
        expressions.PowExpression: "^",
    }
    for kind, sign in signs.items():
        if isinstance(node, kind):
            return f"({sign.join(forms)})"
    if isinstance(node, expressions.NegationExpression):
        return f"(-{forms[0]})"
    name = node.getname() if node.is_numeric_type() else "a comparison"
    if isinstance(node, expressions.UnaryFunctionExpression) and name in _FUNCTIONS:
        return _FUNCTIONS[name].replace("#", forms[0])
    if type(node).__name__ in ("MaxExpression", "MinExpression"):
        return f"{name}({', '.join(forms)})" if forms[1:] else forms[0]
    noun = "the external function " * isinstance(node, expressions.ExternalFunctionExpression)
    raise InputError(f"uses {noun}{name}, which cannot be carried over")
