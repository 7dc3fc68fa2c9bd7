"""Checking an algebraic problem: its size, its traits, and a claim of convexity."""

from collections.abc import Iterator

import numpy as np

from paretoq.core.errors import Findings
from paretoq.problems.algebraic.expressions.curvature import KINKS, Pull
from paretoq.problems.algebraic.expressions.density import Density
from paretoq.problems.algebraic.expressions.terms import Term, evaluate, ordered, variables_in
from paretoq.problems.algebraic.linear import is_linear_program
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import Program, compile_checked, compile_problem
from paretoq.problems.algebraic.quadratic import is_quadratic_program
from paretoq.problems.base import Hazard, Traits
from paretoq.problems.refutation import Claim, refute
from paretoq.problems.variables import MAX_JACOBIAN, Layout

MAX_HESSIAN = 4_000_000
"""With more entries, Ipopt's limited-memory approximation takes the Hessian's place."""

_REFUTING_WORK = 1e6  # numbers in one evaluation, above which a claim is tried at fewer points
_TERM_WORK = 2000  # what evaluating a term costs besides its numbers


def check(problem: AlgebraicProblem, findings: Findings) -> tuple[Traits, str]:
    if (program := compile_checked(problem, findings)) is None:
        return Traits(convex=problem.convex, formulas=True), "" if problem.convex else "problem"
    used = set().union(*map(variables_in, program.roots))
    for i, unknown in enumerate(program.unknowns):
        if unknown.name not in used and problem.naming is None:
            findings.warn(f"problem.variables[{i}]", f"'{unknown.name}' is used in no expression")
    doubts, is_quadratic = dict(_doubts(program)), is_quadratic_program(program)
    _check_density(program, findings, needs_hessian=bool(doubts) or not is_quadratic)
    if problem.convex and doubts:
        if wrong := [field for field, bends_wrongly in doubts.items() if bends_wrongly]:
            findings.warn(
                wrong[0],
                "this bends the wrong way for a convex problem; "
                "if 'convex: true' is mistaken, the error bound does not hold",
            )
        _try_claim(program, findings)
    doubt = "" if problem.convex else next(iter(doubts), "")
    moving = program.moving()
    most = max(moving.values(), default=0)
    traits = Traits(
        linear=most <= 1,
        quadratic=most <= 2,
        convex=not doubt,
        integers=bool(problem.integers),
        smooth=not any(term.operation in KINKS for term in moving),
        formulas=True,
        discrete=problem.is_discrete,
        linear_program=is_linear_program(program),
        quadratic_program=is_quadratic,
        variables=sum(unknown.size for unknown in program.unknowns),
    )
    return traits, doubt


def hazards(problem: AlgebraicProblem) -> set[Hazard]:
    terms = (program := compile_problem(problem)).moving()
    found: set[Hazard] = {"steep", "undefined"} if any(map(_can_be_steep, terms)) else set()
    if any(term.operation in KINKS for term in terms):
        found.add("kink")
    if any(rows.term in terms for rows in program.rows):
        found.add("tight")
    return found


def _can_be_steep(term: Term) -> bool:
    if term.operation != "power":
        return term.operation in ("log", "tan")
    base, exponent = term.arguments
    if not exponent.is_constant:
        return not base.is_constant
    return bool(np.any((exponent.data < 0) | (exponent.data % 1 != 0)))


def _check_density(program: Program, findings: Findings, needs_hessian: bool) -> None:
    kinks = {term for term in ordered(program.roots) if term.operation in KINKS}
    density = Density(program.roots, kinks)
    if sum(density.jacobian(rows.term) for rows in program.rows) > MAX_JACOBIAN:
        findings.refuse(
            max(program.rows, key=lambda rows: density.jacobian(rows.term)).field,
            f"the constraints have more than {MAX_JACOBIAN:,} derivatives; where many rows "
            "share a long sum, give it a variable s of its own, with s == sum(...)",
        )
    elif needs_hessian and density.hessian > MAX_HESSIAN:
        findings.warn(
            "problem",
            "the second derivatives are too many to hold, so Ipopt approximates them, which "
            "takes more steps; a long sum inside a nonlinear function is cheaper as a variable "
            "s of its own, with s == sum(...)",
        )


def _try_claim(program: Program, findings: Findings) -> None:
    layout = Layout(program.unknowns)
    claim = Claim(
        lambda x: np.hstack(evaluate(program.roots, layout.named(x))),
        layout,
        np.hstack([np.zeros(0), *(rows.lower for rows in program.rows)]),
        np.hstack([np.zeros(0), *(rows.upper for rows in program.rows)]),
    )
    terms = ordered(program.roots)
    work = sum(term.size for term in terms) + _TERM_WORK * len(terms)
    if refutation := refute(claim, effort=min(1.0, _REFUTING_WORK / work)):
        fields = np.repeat(program.fields, [term.size for term in program.roots])
        refutation.report(findings, str(fields[refutation.index]), "this")


def _doubts(program: Program) -> Iterator[tuple[str, bool]]:
    """The fields that are not proved convex, and whether each has the opposite curvature."""
    analysis = program.analyse()
    pulls = [Pull(np.False_, np.True_)] * len(program.objectives)
    pulls += [rows.pull for rows in program.rows]
    for field, term, pull in zip(program.fields, program.roots, pulls, strict=True):
        facts = analysis.facts[term]
        unproved = (pull.down & ~facts.convex) | (pull.up & ~facts.concave)
        if unproved.any():
            yield field, bool((unproved & (facts.convex | facts.concave)).any())
