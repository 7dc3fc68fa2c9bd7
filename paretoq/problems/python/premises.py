"""Trying what every guarantee for a Python model rests on: smoothness, and claimed convexity."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from paretoq.core.errors import Findings
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector
from paretoq.problems.counting import OutOfEvaluations, counting, evaluations_left
from paretoq.problems.python.calls import Calls
from paretoq.problems.python.differences import PRECISION
from paretoq.problems.python.interruption import Interrupted, interruptible
from paretoq.problems.python.opened import sizes_of
from paretoq.problems.python.problem import FIELD, PythonProblem
from paretoq.problems.python.smoothness import Flaw, Probe, Subject
from paretoq.problems.refutation import Claim, refute, shown
from paretoq.problems.sizes import Sizes
from paretoq.problems.variables import Layout

_POINTS = 8  # at which an objective's variation is compared with its rounding
_SHARE = 0.5  # of the evaluations that are left, at most
_LISTED = 4  # variables in a message
_FLAWS = {
    "jump": (
        "jumps by {height:.3g} as {variable} passes {value:.6g}",
        "If the model rounds this variable or chooses a case by it, declare an integer variable "
        "instead; interpolate a table smoothly; give a simulation fixed steps or tight tolerances",
    ),
    "noise": (
        "has noise of about {height:.1g} as {variable} varies near {value:.6g}",
        "Fix the model's random seed, and give a simulation fixed steps or tight tolerances",
    ),
    "plateau": (
        "is level on one side of {variable} = {value:.6g}, and better on the other",
        "Any point of a plateau passes for an optimum: narrow the bounds to leave it out, or do "
        "not clip the value",
    ),
    "kink": (
        "has a kink at {variable} = {value:.6g}, which other variables move",
        "Finite differences give wrong slopes there: write a maximum or an absolute value as one "
        "more variable, with a constraint for each term, or give the model's derivatives",
    ),
}
_CAUSES = {"jump": "jumps", "noise": "is noisy", "plateau": "has a plateau", "kink": "has a kink"}


_is_late: ContextVar[Callable[[], bool]] = ContextVar("is_late", default=lambda: False)


@contextmanager
def giving_up(is_late: Callable[[], bool]) -> Iterator[None]:
    """Within the block, `try_premises` also runs out of time once `is_late` holds."""
    earlier = _is_late.set(is_late)
    try:
        yield
    finally:
        _is_late.reset(earlier)


def try_premises(
    problem: PythonProblem, calls: Calls, findings: Findings, seconds: float | None = None
) -> None:
    """Withdraw the guarantee of a completed problem if one is false, or not tried in `seconds`."""
    trial = _Trial(problem, calls)
    end, is_late = time.monotonic() + (seconds or math.inf), _is_late.get()
    left = evaluations_left()
    try:
        with (
            np.errstate(all="ignore"),
            interruptible(lambda: time.monotonic() > end or is_late()),
            counting(None if left == math.inf else int(left * _SHARE)),
        ):
            trial.run(findings)
    except OutOfEvaluations:
        if trial.unprobed and not findings.withdrawal:
            cause = "limits.max_evaluations leaves too few to probe the model for jumps"
            findings.withdraw(
                FIELD, f"{cause}, so there is no error bound", f"Nothing is guaranteed: {cause}."
            )
    except Interrupted:
        if trial.unprobed and not findings.withdrawal:
            findings.withdraw(
                FIELD,
                f"{_named(calls.layout, sorted(trial.unprobed), 'and')} could not be probed for "
                "jumps in time, so there is no error bound; raise limits.max_seconds, or if a "
                "server's limit on checking was the cause, use 'paretoq run'",
                "There was no time to probe the model, so nothing is guaranteed.",
            )


class _Trial:
    def __init__(self, problem: PythonProblem, calls: Calls) -> None:
        assert problem.outputs is not None
        self._problem, self._layout, self._is_coarse = problem, calls.layout, calls.is_coarse
        self._precision = float(np.finfo(np.float32).eps) if calls.is_coarse else PRECISION
        self._calls = calls.aside()
        objectives, constraints = calls.counts
        chosen = [problem.outputs.names.index(each.expression) for each in problem.objectives]
        self._rows = np.append(chosen, objectives + np.arange(constraints))
        self._signs = np.append([each.sign for each in problem.objectives], np.ones(constraints))
        self._bounds = calls.bounds()
        self._labels = [f"the objective '{each.name}'" for each in problem.objectives]
        self._labels += [f"constraint {i}" for i in range(constraints)]
        self.unprobed = set(calls.layout.free.tolist())

    def run(self, findings: Findings) -> None:
        sizes = sizes_of(self._calls)
        self._check_rounding(sizes, findings)
        probe = Probe(self._subject(sizes))
        self.unprobed = probe.unprobed
        try:
            probe.run()
        finally:
            if probe.flaw:
                self._report(probe.flaw, findings)
        if self._problem.convex and not findings.withdrawal:
            claim = Claim(lambda x: self._values(x[None])[0], self._layout, *self._bounds)
            if refutation := refute(claim, sizes, self._precision):
                refutation.report(findings, FIELD, self._labels[refutation.index])

    def _values(self, points: Matrix) -> Matrix:
        return self._calls.all_at(points)[:, self._rows] * self._signs

    def _check_rounding(self, sizes: Sizes, findings: Findings) -> None:
        """Beside a huge constant, a difference is 0, and any point passes for an optimum."""
        if self._calls.model.gradients or self._is_coarse or not len(self._layout.free):
            return
        values = self._values(sizes.scattered(_POINTS))[:, : len(self._problem.objectives)]
        rounding = PRECISION * np.fmax.reduce(np.abs(values))
        spread = np.fmax.reduce(values) - np.fmin.reduce(values)
        for index in np.flatnonzero((spread > 4 * rounding) & (spread < rounding / RESOLUTION)):
            cause = (
                f"{self._labels[index]} varies too little beside its size for finite differences"
            )
            findings.is_rough = True
            advice = "subtract its constant part, or give the model's gradients"
            findings.withdraw(
                FIELD,
                f"{cause}, so there is no error bound; {advice}",
                f"Nothing is guaranteed: {cause}.",
            )

    def _subject(self, sizes: Sizes) -> Subject:
        model, count = self._calls.model, len(self._problem.objectives)
        lower, upper = (np.append(np.full(count, -np.inf), each) for each in self._bounds)
        is_objective = np.arange(len(lower)) < count
        is_differenced = np.where(is_objective, model.gradients is None, model.jacobian is None)
        return Subject(self._values, sizes, lower, upper, is_differenced, self._precision)

    def _report(self, flaw: Flaw, findings: Findings) -> None:
        what, advice = _FLAWS[flaw.kind]
        output, variable = self._labels[flaw.output], _named(self._layout, flaw.variables, "or")
        if flaw.is_convex and self._problem.convex and not self._is_coarse:
            findings.kink = (
                f"A solve has ended where the model is not smooth, so nothing is guaranteed: "
                f"{output} has a kink in {variable}. {advice}."
            )
            return
        findings.is_rough = True
        what = what.format(height=flaw.height, variable=variable, value=flaw.x[flaw.variables[0]])
        place = f", at x = {shown(flaw.x)}" if len(flaw.x) > 1 else ""
        findings.withdraw(
            FIELD,
            f"{output} {what}{place}. An error bound needs smooth functions, so there is none. "
            f"{advice}",
            f"The model is not smooth, so nothing is guaranteed: {output} {_CAUSES[flaw.kind]} "
            f"in {variable}.",
        )


def _named(layout: Layout, indices: Vector | list[int], conjunction: str) -> str:
    names = [layout.name(int(index)) for index in indices[:_LISTED]]
    if len(indices) > _LISTED:
        names.append(f"{len(indices) - _LISTED:,} more")
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
