"""The functions that SCIP cannot take."""

import numpy as np

from paretoq.core.errors import Findings
from paretoq.problems.algebraic.expressions.curvature import Analysis
from paretoq.problems.algebraic.expressions.terms import Term, ordered
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import compile_problem

_STEEPEST = 1e4  # tangent


def check(problem: AlgebraicProblem, findings: Findings) -> None:
    program = compile_problem(problem)
    analysis = program.analyse()
    for field, root in zip(program.fields, program.roots, strict=True):
        for cause in dict.fromkeys(filter(None, (_cause(t, analysis) for t in ordered([root])))):
            findings.refuse(field, cause)


def _cause(term: Term, analysis: Analysis) -> str:
    if term.operation not in ("atan", "power"):
        return ""
    first = analysis.facts[term.arguments[0]]
    if term.operation == "atan" and np.abs([first.lower, first.upper]).max() > _STEEPEST:
        return (
            f"SCIP cannot take atan here: the variables' bounds have to keep its argument within "
            f"±{_STEEPEST:,.0f}. Narrow them, or make the angle a variable"
        )
    if term.operation == "power" and not term.arguments[1].is_constant and first.lower.min() <= 0:
        return (
            "SCIP cannot take this power: where the exponent is not constant, the variables' "
            "bounds have to keep the base above 0"
        )
    return ""
