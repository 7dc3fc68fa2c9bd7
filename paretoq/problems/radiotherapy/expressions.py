"""Dose objectives and constraints: weighted sums of dose functions over structures."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from paretoq.core.errors import suggestion
from paretoq.problems.radiotherapy.base import DoseFunction, Form
from paretoq.problems.radiotherapy.functions import FUNCTIONS
from paretoq.problems.radiotherapy.regions import Region, parse_region
from paretoq.problems.radiotherapy.syntax import CC, GRAY, PERCENT, UNITS, DoseParser, Quantity
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node, Span
from paretoq.problems.syntax.parser import parse, parse_constraint

_AS_SHARE = "for a share of the prescription, write 95% * 50 Gy"


@dataclass(frozen=True)
class DoseSum:
    weights: dict[DoseFunction, float]
    constant: float = 0.0
    written_unit: str = ""
    """Of the constant."""

    def times(self, factor: float) -> "DoseSum":
        weights = {term: factor * weight for term, weight in self.weights.items()}
        return DoseSum(weights, factor * self.constant, self.written_unit)

    @property
    def regions(self) -> list[Region]:
        return list(dict.fromkeys(term.region for term in self.weights if term.region))

    @property
    def is_convex(self) -> bool:
        return all(
            term.curvature is not None and weight * term.curvature >= 0
            for term, weight in self.weights.items()
        )

    @property
    def has_dose_volume(self) -> bool:
        return any(term.is_dose_volume for term in self.weights)

    @property
    def unit(self) -> str:
        """The one that all its terms have, if there is one."""
        units = {term.unit for term in self.weights}
        return units.pop() if len(units) == 1 else ""


@dataclass(frozen=True)
class DoseConstraint:
    """lower ≤ body ≤ upper, where the body has no constant and an absent bound is infinite."""

    body: DoseSum
    lower: float
    upper: float
    text: str = ""
    is_mirrored: bool = False
    """The study has the number on the left, so the body is the negative of what it wrote."""

    def as_written(self) -> tuple[DoseSum, float, float]:
        if self.is_mirrored:
            return self.body.times(-1), -self.upper, -self.lower
        return self.body, self.lower, self.upper

    @property
    def is_convex(self) -> bool:
        convex_above = self.upper == math.inf or self.body.is_convex
        return convex_above and (self.lower == -math.inf or self.body.times(-1).is_convex)


def has_comparison(text: str) -> bool:
    return bool(re.search("[<>=≤≥⩽⩾]", re.sub(r"\"[^\"]*\"|'[^']*'|“[^”]*”|‘[^’]*’", "", text)))


def parse_objective(text: str, role: str = "objective") -> DoseSum:
    """Raises ExpressionError."""
    node = parse(text, DoseParser)
    objective = _evaluate(node)
    if not objective.weights:
        raise ExpressionError(f"the {role} has no dose function, such as mean(BODY)", node.span)
    return _in_written_unit(objective, node.span)


def parse_constraints(text: str) -> list[DoseConstraint]:
    """One constraint for each comparison in the chain. Raises ExpressionError."""
    constraints = []
    for left, relation, right in parse_constraint(text, DoseParser).comparisons():
        span = left.span.to(right.span)
        sides = _evaluate(left), _evaluate(right).times(-1)
        difference = _in_written_unit(_add(list(sides), span), span)
        if not any(difference.weights.values()):
            raise ExpressionError("this comparison does not depend on the dose", span)
        bound = -difference.constant
        lower = -math.inf if relation == "<=" else bound
        upper = math.inf if relation == ">=" else bound
        written = " ".join([*left.span.text.split(), relation, *right.span.text.split()])
        body = DoseSum(difference.weights)
        constraints.append(DoseConstraint(body, lower, upper, written, not sides[0].weights))
    return constraints


def _evaluate(node: Node) -> DoseSum:
    """The parser limits the depth of this recursion."""
    match node:
        case nodes.Number(value):
            return DoseSum({}, value)
        case Quantity(value, unit):
            return DoseSum({}, value, unit)
        case nodes.Negate(operand):
            return _evaluate(operand).times(-1)
        case nodes.Sum(terms, signs):
            parts = [_evaluate(term).times(sign) for term, sign in zip(terms, signs, strict=True)]
            return _add(parts, node.span)
        case nodes.Product():
            return _finite(_multiply(node), node.span)
        case nodes.Power():
            return _power(node)
        case nodes.Call():
            return DoseSum({_term(node): 1.0})
        case nodes.Name():
            cause = f"a structure must stand inside a dose function, as in mean({node.span.text})"
            raise ExpressionError(cause, node.span)
    raise ExpressionError("a dose expression has no vectors or indices", node.span)


def _add(parts: list[DoseSum], span: Span) -> DoseSum:
    weights: dict[DoseFunction, float] = {}
    for part in parts:
        for term, weight in part.weights.items():
            weights[term] = weights.get(term, 0.0) + weight
    units = sorted({part.written_unit for part in parts} - {""})
    if len(units) > 1:
        raise ExpressionError(f"this mixes numbers in {' and in '.join(units)}", span)
    return _finite(DoseSum(weights, sum(part.constant for part in parts), *units), span)


def _in_written_unit(total: DoseSum, span: Span) -> DoseSum:
    """A `V` that stands beside a number of cc is in cc too. Any other unit has to fit as it is."""
    unit, parts = total.written_unit, []
    for term, weight in total.weights.items():
        if unit == CC and term.form is Form.VOLUME_AT_DOSE:
            term = replace(term, in_cc=True)
        if unit and term.unit != unit:
            raise ExpressionError(unit_mismatch(term, unit), span)
        parts.append(DoseSum({term: weight}))
    return _add([*parts, DoseSum({}, total.constant)], span)


def unit_mismatch(term: DoseFunction, unit: str) -> str:
    cause = f"{term.name} gives {term.unit or 'a plain number'}, not {unit}"
    if (term.unit, unit) == (GRAY, PERCENT):
        return f"{cause}; {_AS_SHARE}"
    if (term.unit, unit) == (PERCENT, CC):
        return f"{cause}; for a volume in cc, write V(structure, dose, cc)"
    return f"{cause}; leave the unit out" if term.degree == 2 else cause


def _multiply(node: nodes.Product) -> DoseSum:
    product = DoseSum({}, 1.0)
    for operator, factor in zip(node.operators, node.factors, strict=True):
        if operator == "@":
            raise ExpressionError("a dose expression has no @; write *", node.span)
        if operator == "/":
            divisor = _number(factor, "a divisor")
            if divisor == 0:
                raise ExpressionError("division by zero", factor.span)
            product = product.times(1 / divisor)
        elif product.weights:
            product = product.times(_number(factor, "the weight of a dose function"))
        else:
            product = _times(product, _evaluate(factor), node.span)
    return product


def _times(number: DoseSum, other: DoseSum, span: Span) -> DoseSum:
    """A percentage of something that has a unit is a plain factor."""
    if not other.weights and other.written_unit in ("", PERCENT) and number.written_unit:
        number, other = other, number
    if not number.written_unit:
        return other.times(number.constant)
    if number.written_unit != PERCENT:
        raise ExpressionError(f"a factor cannot be in {number.written_unit}", span)
    return other.times(number.constant / 100)


def _power(node: nodes.Power) -> DoseSum:
    base = _number(node.base, "the base of a power")
    exponent = _number(node.exponent, "an exponent")
    with np.errstate(all="ignore"):
        return _finite(DoseSum({}, float(np.power(base, exponent))), node.span)


def _number(node: Node, role: str) -> float:
    value = _quantity(node, role)
    if value.written_unit not in ("", PERCENT):
        raise ExpressionError(f"{role} cannot be in {value.written_unit}", node.span)
    return value.constant / 100 if value.written_unit else value.constant


def _quantity(node: Node, role: str) -> DoseSum:
    value = None if isinstance(node, nodes.Name) else _evaluate(node)
    if value is None or value.weights:
        raise ExpressionError(f"{role} must be a number", node.span)
    return value


def _finite(value: DoseSum, span: Span) -> DoseSum:
    if not all(map(math.isfinite, [value.constant, *value.weights.values()])):
        raise ExpressionError("this is not a finite number", span)
    return value


def _term(call: nodes.Call) -> DoseFunction:
    function, arguments = _function(call), call.arguments
    in_cc = function.form is Form.VOLUME_AT_DOSE and len(arguments) == 3 and _is_cc(arguments[2])
    if len(arguments := arguments[: len(arguments) - in_cc]) != len(function.arguments()):
        cause = f"wrong number of arguments; write {function.usage()} for {function.help}"
        raise ExpressionError(cause, call.span)
    region = parse_region(arguments[0]) if function.takes_structure else None
    if (takes := function.takes) is None:
        return function(region)
    role, span = f"the second argument of {function.usage()}", arguments[-1].span
    given = _quantity(arguments[-1], role)
    if given.written_unit not in ("", *takes.units):
        fitting = f"is in {' or '.join(takes.units)}" if takes.units else "has no unit"
        is_share = given.written_unit == PERCENT and GRAY in takes.units
        advice = f"; {_AS_SHARE}" if is_share else ""
        raise ExpressionError(f"{role} {fitting}, not {given.written_unit}{advice}", span)
    if not takes.accepts(given.constant):
        raise ExpressionError(takes.refusal, span)
    if PERCENT in takes.units and given.written_unit != CC and given.constant > 100:
        raise ExpressionError("a volume cannot be more than 100%; for cm³, write cc after it", span)
    return function(region, given.constant, in_cc or given.written_unit == CC)


def _is_cc(node: Node) -> bool:
    return isinstance(node, nodes.Name) and UNITS.get(node.name.lower()) == (CC, 1)


def _function(call: nodes.Call) -> type[DoseFunction]:
    if (function := FUNCTIONS.get(call.function)) is not None:
        return function
    listed = "; ".join(f"{each.usage()}, {each.help}" for each in FUNCTIONS.values())
    hint = suggestion(call.function, FUNCTIONS) or f"; the dose functions are: {listed}"
    structure = call.arguments[0].span.text if call.arguments else "structure"
    if short := re.fullmatch(r"([DV])_?(\d+)_?(cc|Gy)?", call.function, re.IGNORECASE):
        number = " ".join(filter(None, short.groups()[1:]))
        hint = f"; write {short[1].upper()}({structure}, {number})"
    elif short := re.fullmatch(r"D_?(max|min|mean)", call.function, re.IGNORECASE):
        hint = f"; write {short[1].lower()}({structure})"
    raise ExpressionError(f"unknown dose function '{call.function}'{hint}", call.span)
