"""The likely cause when a study's solves keep failing, from what the failed attempts report."""

from collections import Counter, deque
from functools import cached_property

from paretoq.core.subproblem import Outcome
from paretoq.problems.base import Hazard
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
    "sbatch": "the time limit of the workers' jobs: raise sbatch's --time",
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
    "evaluations is a number": _UNDEFINED,
}
"""Words of a failure's message, and the cause that they point to. The first that fits counts."""

_HAZARDS: dict[Hazard, str] = {
    "rough": "a kink in the model (abs, min, max, interpolation) or noise, where the solver needs "
    "smooth functions: write a maximum as one more variable, with a constraint for each term",
    "kink": "a kink at the optimum: look at abs, min, max and norms",
    "steep": "an infinite slope at the optimum: look at logarithms, roots and quotients",
    "tight": "constraints that can only just be met, or only just not: loosen the tightest",
}
"""The causes that a problem can have, for when the failures point to none."""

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
        if cause == _UNDEFINED and "undefined" not in self._hazards:
            cause = _OVERFLOW
        if not cause and "max_iter" in message and "max_iter" in study.solver:
            cause = _ITERATIONS
        hazards = self._hazards
        if self._plan.delivery is not None and not self._plan.delivery.stationary:
            hazards = hazards & {"tight"}  # a search without derivatives minds no kink
        elif not cause and self._plan.withdrawal:
            return self._plan.withdrawal
        possible = [text for hazard, text in _HAZARDS.items() if hazard in hazards]
        possible += [] if self._plan.worst is None else [_WORST]
        return f"The likely cause is {cause or '; or '.join(possible) or _SIZES}."

    @cached_property
    def _hazards(self) -> set[Hazard]:
        return self._plan.study.problem.hazards()
