"""The likely cause when a study's solves keep failing, from what the failed attempts report."""

from collections import Counter, deque
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import Outcome
from paretoq.problems.algebraic.expressions.curvature import KINKS
from paretoq.problems.algebraic.expressions.terms import Term, ordered
from paretoq.problems.algebraic.program import Program, compile_problem
from paretoq.study.schema import Plan

_RECENT = 12  # attempts
_ATTEMPTS, _SOLVES = 3, 6  # so many failures of either are no accident
_SHARE = 1 / 3  # of the recent attempts

_MEMORY = "a lack of memory: use fewer workers, or give them more"
_TIME = "the time limit for one solve: raise limits.solve_seconds"
_CRASH = "a crash of the solver's process"
_RAISED = "an exception in the model: narrow the variables' bounds to where it runs"
_UNDEFINED = (
    "a function that is undefined or infinitely steep, as a logarithm, a root or a quotient is "
    "at 0: narrow the variables' bounds to keep away from there"
)
_ITERATIONS = "the limit on iterations: raise solver.max_iter"
_SIGNS = {
    "memory": _MEMORY,
    "ran past": _TIME,
    "overran": _TIME,
    "out of time": _TIME,
    "solver process": _CRASH,
    "vanished": _CRASH,
    "not when called again": "",
    "raised an exception": _RAISED,
    "NaN": _UNDEFINED,
    "not a finite number": _UNDEFINED,
}
"""Words of a failure's message, and the cause that they point to. The first that fits counts."""

_ROUGH = (
    "a kink in the model (abs, min, max, interpolation) or noise, where the solver needs smooth "
    "functions: write a maximum as one more variable, with a constraint for each term"
)
_KINK = "a kink at the optimum: look at abs, min, max and norms"
_STEEP = "an infinite slope at the optimum: look at logarithms, roots and quotients"
_TIGHT = "constraints that can only just be met, or only just not: loosen the tightest"
_WORST = "a `worst` that can only just be met, or only just not: loosen it"
_OVERFLOW = "a value too large to compute with: narrow the variables' bounds"
_SIZES = "numbers of very different sizes in one function"


class Diagnosis:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._recent: deque[Outcome] = deque(maxlen=_RECENT)
        self.note = plan.withdrawal
        """Why many of the recent attempts have failed; or else what checking has found."""
        self.cause = ""
        """A sentence on why they last did."""

    def record(self, outcome: Outcome) -> None:
        """Take the outcome of an attempt."""
        if outcome.status == "cancelled" or not outcome.solves:
            return
        self._recent.append(Outcome(outcome.status, message=outcome.message, solves=outcome.solves))
        failed = [each for each in self._recent if each.status == "failed"]
        are_many = len(failed) >= _ATTEMPTS or sum(each.solves for each in failed) >= _SOLVES
        self.note = self._plan.withdrawal
        if are_many and len(failed) >= _SHARE * len(self._recent):
            causes = Counter(self._cause(each.message) for each in failed)
            self.cause = causes.most_common(1)[0][0]
            self.note = f"Solves keep failing. {self.cause}"

    def _cause(self, message: str) -> str:
        study = self._plan.study
        cause = next((cause for sign, cause in _SIGNS.items() if sign in message), "")
        if cause == _UNDEFINED and study.problem.kind == "algebraic":
            cause = _UNDEFINED if _STEEP in self._possible else _OVERFLOW
        if not cause and "max_iter" in message and "max_iter" in study.solver:
            cause = _ITERATIONS
        if not cause and self._plan.withdrawal:
            return self._plan.withdrawal
        return f"The likely cause is {cause or '; or '.join(self._possible) or _SIZES}."

    @cached_property
    def _possible(self) -> list[str]:
        """The causes that this problem can have, for when the failures point to none."""
        problem = self._plan.study.problem
        if problem.kind == "algebraic":
            program = compile_problem(problem)
            terms = _moving(program)
            found = {
                _KINK: any(term.operation in KINKS for term in terms),
                _STEEP: any(map(_can_be_steep, terms)),
                _TIGHT: any(rows.term in terms for rows in program.rows),
            }
        elif problem.kind == "python":
            found = {_ROUGH: True, _TIGHT: bool(problem.outputs and problem.outputs.constraints)}
        else:
            found = {_TIGHT: bool(problem.constraints)}
        found[_WORST] = self._plan.worst is not None
        return [cause for cause, is_possible in found.items() if is_possible]


def _moving(program: Program) -> set[Term]:
    """The terms that depend on a continuous variable. To a solve, the others are constants."""
    continuous = {unknown.name for unknown in program.unknowns if not unknown.integer}
    moving: set[Term] = set()
    for term in ordered(program.roots):
        is_free = term.operation == "variable" and term.data in continuous
        if is_free or not moving.isdisjoint(term.arguments):
            moving.add(term)
    return moving


def _can_be_steep(term: Term) -> bool:
    if term.operation != "power":
        return term.operation in ("log", "tan")
    base, exponent = term.arguments
    if not exponent.is_constant:
        return not base.is_constant
    return bool(np.any((exponent.data < 0) | (exponent.data % 1 != 0)))
