"""An algebraic problem compiled to terms, and checked on the way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from paretoq.core.errors import Findings, InputError
from paretoq.core.subproblem import Vector
from paretoq.core.units import are_ordinary, as_units
from paretoq.problems.algebraic.expressions import algebra, matrices
from paretoq.problems.algebraic.expressions.compiler import MAX_ELEMENTS, RESERVED, Compiler
from paretoq.problems.algebraic.expressions.curvature import Analysis, Pull, variable_facts
from paretoq.problems.algebraic.expressions.magnitudes import Magnitudes
from paretoq.problems.algebraic.expressions.matrices import Operand
from paretoq.problems.algebraic.expressions.rules import Facts
from paretoq.problems.algebraic.expressions.terms import Term, constant, degrees
from paretoq.problems.algebraic.labels.indices import LabelIndices
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.sparse import SparseMatrix
from paretoq.problems.base import Objective
from paretoq.problems.encoding import Variable
from paretoq.problems.syntax.nodes import ExpressionError, Node, Relation
from paretoq.problems.syntax.parser import normal_name, parse, parse_constraint
from paretoq.problems.variables import MAX_BOUND, MAX_VARIABLES, Unknown, too_many

MAX_SIDE = 1e100
"""The constant side of a constraint, which may be the square of a variable's bound and more."""


@dataclass(frozen=True, eq=False)
class Symbol(Unknown):
    term: Term


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ term ≤ upper, element by element: all or part of the constraint at `field`."""

    term: Term
    lower: np.ndarray
    upper: np.ndarray
    field: str

    @property
    def pull(self) -> Pull:
        return Pull(up=np.isfinite(self.lower), down=np.isfinite(self.upper))


@dataclass(frozen=True, eq=False)
class Program:
    """What `compile_problem` makes. `terms.evaluate` gives its terms' values by NumPy alone."""

    unknowns: list[Symbol]
    objectives: list[Term]
    """f: those to be maximized are negated."""
    rows: list[Rows]
    fields: list[str]
    """Where each of the `roots` stands in the study."""

    @property
    def roots(self) -> list[Term]:
        return [*self.objectives, *(rows.term for rows in self.rows)]

    def moving(self) -> dict[Term, float]:
        """The terms that depend on a continuous variable, with their degrees in those."""
        fixed = {unknown.name for unknown in self.unknowns if unknown.integer}
        return {term: degree for term, degree in degrees(self.roots, fixed).items() if degree}

    def on_integers(self) -> list[Rows]:
        """The constraints on the integers alone."""
        moving = self.moving()
        return [rows for rows in self.rows if rows.term not in moving]

    def analyse(self, headroom: float = 0.0) -> Analysis:
        return Analysis(self.roots, _facts(self.unknowns), headroom)


def _facts(unknowns: list[Symbol]) -> dict[str, Facts]:
    return {u.name: variable_facts(u.lower, u.upper, integer=u.integer) for u in unknowns}


def compile_problem(problem: AlgebraicProblem) -> Program:
    """Raises InputError with every fault."""
    findings = Findings()
    if (program := compile_checked(problem, findings)) is None:
        raise InputError(*findings.faults)
    return program


def compile_checked(problem: AlgebraicProblem, findings: Findings) -> Program | None:
    earlier_faults = len(findings.faults)
    if (checked := problem.unknowns(findings)) is None:
        return None
    unknowns = [Symbol(**vars(u), term=Term("variable", u.shape, data=u.name)) for u in checked]
    names = _names(problem, unknowns, findings)
    labels = problem.labels | {each.name: each.axes for each in problem.variables if each.labels}
    compiler = Compiler(names, _facts(unknowns), LabelIndices(labels, names).numbered)
    objectives, rows = [], []
    fields = [f"problem.objectives[{i}].{each.sense}" for i, each in enumerate(problem.objectives)]
    for field, objective in zip(fields, problem.objectives, strict=True):
        try:
            objectives.append(_objective(objective, compiler))
        except ExpressionError as error:
            findings.refuse(field, str(error))
    for i, text in enumerate(problem.constraints):
        try:
            rows += _constraint(text, f"problem.constraints[{i}]", compiler)
        except ExpressionError as error:
            findings.refuse(f"problem.constraints[{i}]", str(error))
    for i, (variable, unknown) in enumerate(zip(problem.variables, unknowns, strict=True)):
        if variable.values and variable.steps > 1:
            rows.append(_steps_in_order(variable, unknown, f"problem.variables[{i}].values"))
    program = Program(unknowns, objectives, rows, fields + [each.field for each in rows])
    count = sum(unknown.size for unknown in unknowns)
    if count > MAX_VARIABLES and max(degrees(program.roots).values(), default=0) > 1:
        findings.refuse("problem.variables", too_many(count))
    return None if findings.faults[earlier_faults:] else program


def _operand(variable: Variable, unknown: Symbol) -> Operand:
    """What its name stands for. With `values`: the least, and each step that is taken."""
    term, choices = unknown.term, variable.choices
    if choices.size:
        heights = np.diff(choices) if choices.size > 1 else np.zeros(1)
        steps = constant(sparse.kron(sparse.eye_array(variable.count), heights[None]))
        term = algebra.elementwise(
            "add", [algebra.matmul(steps, term), constant(choices[0])], (1, 1)
        )
    return matrices.shaped(term, variable.dimensions)


def _steps_in_order(variable: Variable, unknown: Symbol, field: str) -> Rows:
    places = matrices.positions_in((variable.count, variable.steps))
    pairs = [matrices.selected(unknown.term, part) for part in (places[:, :-1], places[:, 1:])]
    term = algebra.elementwise("add", [matrices.flat(side) for side in pairs], (1, -1))
    return Rows(term, np.zeros(term.size), np.full(term.size, np.inf), field)


def _names(
    problem: AlgebraicProblem, unknowns: list[Symbol], findings: Findings
) -> dict[str, Operand]:
    declared = [
        (f"problem.variables[{i}].name", variable.name, _operand(variable, unknown))
        for i, (variable, unknown) in enumerate(zip(problem.variables, unknowns, strict=True))
    ]
    for name, value in problem.parameters.items():
        field = f"problem.parameters.{name}"
        if isinstance(value, list):
            lengths = [len(row) for row in value if isinstance(row, list)]
            if not value or 0 in lengths:
                findings.refuse(field, "is empty, or has an empty row")
                value = 1.0
            elif len(set(lengths)) > 1:
                span = f"{min(lengths)} to {max(lengths)}"
                findings.refuse(field, f"its rows differ in length, from {span}")
                value = np.ones((len(value), min(lengths))).tolist()
        numbers = value.array() if isinstance(value, SparseMatrix) else value
        declared.append((field, name, constant(numbers)))
    names: dict[str, Operand] = {}
    for field, name, term in declared:
        if name in RESERVED:
            findings.refuse(field, f"'{name}' is part of the expression language; rename it")
        if names.setdefault(normal_name(name), term) is not term:
            findings.refuse(field, f"'{name}' is already the name of a variable or parameter")
    return names


def _objective(objective: Objective, compiler: Compiler) -> Term:
    node = parse(objective.expression)
    term = compiler.compile(node)
    if term.shape not in ((), (1,), (1, 1)):
        cause = f"an objective must be a scalar, but this is {algebra.describe(term.shape)}"
        raise ExpressionError(f"{cause}; sum it or index it", node.span)
    scalar = matrices.total(term)
    return scalar if objective.sign > 0 else algebra.negate(scalar)


def _constraint(text: str, field: str, compiler: Compiler) -> list[Rows]:
    result: list[Rows] = []
    bounded_side = None
    for left, relation, right in parse_constraint(text).comparisons():
        rows, side = _comparison(left, relation, right, field, compiler)
        if side is left is bounded_side and rows.term.shape == result[-1].term.shape:
            lower = np.maximum(rows.lower, result[-1].lower)
            upper = np.minimum(rows.upper, result[-1].upper)
            if (lower <= upper).all():  # a <= u <= b is one row, unless it can never hold
                rows = replace(result.pop(), lower=lower, upper=upper)
        result.append(rows)
        bounded_side = side
    return result


def _comparison(
    left: Node, relation: Relation, right: Node, field: str, compiler: Compiler
) -> tuple[Rows, Node | None]:
    """The rows, and the side that they bound if the other one is constant."""
    sides = compiler.compile(left), compiler.compile(right)
    span = left.span.to(right.span)
    try:
        shape = matrices.common_shape(sides)
        if shape is None and any(len(each.shape) == 2 for each in sides):
            raise algebra.OperandError("this compares matrices that depend on no variable")
        if shape and shape[0] * shape[1] > MAX_ELEMENTS:
            raise algebra.OperandError(f"this compares more than {MAX_ELEMENTS:,} numbers")
        a, b = (matrices.spread(each, shape) if shape else matrices.flat(each) for each in sides)
        term, bound, side = algebra.elementwise("add", (a, b), (1, -1)), np.zeros(1), None
    except algebra.OperandError as error:
        raise ExpressionError(str(error), span) from None
    at_least, at_most = relation != "<=", relation != ">="
    if b.is_constant and a.shape == term.shape:
        term, bound, side = a, b.data, left
    elif a.is_constant and b.shape == term.shape:
        term, bound, side = b, a.data, right
        at_least, at_most = at_most, at_least
    most = MAX_BOUND if term.operation in ("variable", "take") else MAX_SIDE
    if (np.abs(bound) >= most).any():
        raise ExpressionError(f"a bound must be below {most:.0e} in size".replace("e+", "e"), span)
    lower = np.full(term.size, bound if at_least else -np.inf)
    upper = np.full(term.size, bound if at_most else np.inf)
    return Rows(term, lower, upper, field), side


class TermUnits:
    """The natural units of a program's variables and terms."""

    def __init__(self, program: Program) -> None:
        others = [*(rows.term for rows in program.rows), *(u.term for u in program.unknowns)]
        self._magnitudes = Magnitudes(program.objectives, others)
        for rows in program.rows:
            self._magnitudes.bound(rows.term, rows.lower, rows.upper)
        for unknown in program.unknowns:
            self._magnitudes.bound(unknown.term, unknown.lower, unknown.upper)
            if unknown.start is not None:
                self._magnitudes.hint(unknown.term, unknown.start)
        self._are_ordinary = all(are_ordinary(self._magnitudes.of(term)) for term in others)

    def of(self, term: Term) -> Vector:
        return np.ones(term.size) if self._are_ordinary else as_units(self._magnitudes.of(term))
