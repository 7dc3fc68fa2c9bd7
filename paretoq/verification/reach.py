"""A search at every distance for a feasible point that a stored solve has ruled out.

Candidates come from two places: moving the stored x along its axes by ever larger steps, and
solving again. A candidate counts if the evaluator finds it feasible and better, and if it owes its
lead neither to the allowance on the constraints nor to rounding.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paretoq.coordinator.engine.jobs import make_job
from paretoq.core.subproblem import (
    FEASIBILITY,
    Frame,
    Job,
    Mixture,
    Outcome,
    Solution,
    Variables,
    Vector,
    WeightedSum,
)
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification.record import Record, Refuted, Solve, counted
from paretoq.verification.space import CONTRADICTION, Space
from paretoq.workers.attempt import attempt
from paretoq.workers.models import model_for
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import misses, tightened
from paretoq.workers.recheck import solve_again
from paretoq.workers.solvers import family_for
from paretoq.workers.solvers.base import Budget

SECONDS = 20.0
"""Of CPU time. The solves that are left by then are not examined."""

_STEPS = np.geomspace(1e-14, 1e30, 23)
_AXES = 8  # of each vector variable, besides all its entries together
_FEASIBLE = FEASIBILITY / 100
_PRICE = 2.0  # of a miss, in multipliers
_PERTURBATIONS = 4
_PERTURBATION = 16 * np.finfo(float).eps  # relative to each entry of x


def check(record: Record) -> str | None:
    """Of a convex problem, unless its guarantee was withdrawn."""
    result = record.result
    has_no_front = result.status in ("infeasible", "unbounded")
    is_claimed = result.quality.guarantee == "global" or has_no_front
    if not (record.plan.has_cuts and is_claimed) or record.problem.is_discrete:
        return None
    claims = [s for s in record.solves if s.outcome.status != "failed" and _is_a_claim(s)]
    if record.plan.backend == "highs":  # its duals have proved each cut
        claims = [solve for solve in claims if solve.outcome.status != "solved"]
        if not claims:
            return None
    claims.sort(key=lambda solve: solve.outcome.normal is not None and not _is_anchor(solve))
    search, deadline, examined = _Search(record), time.process_time() + SECONDS, 0
    with np.errstate(all="ignore"):
        while examined < len(claims) and time.process_time() < deadline:
            search.examine(claims[examined], deadline)
            examined += 1
    left = len(claims) - examined
    share = f"; there was no time for {left:,} more" if left else ""
    return f"no feasible point, near or far, refutes any of {counted(examined, 'solve')}{share}"


def _is_a_claim(solve: Solve) -> bool:
    normal = solve.outcome.normal
    has_cut = normal is None or (normal.min() >= 0 and normal.any())
    return bool(has_cut) and not isinstance(solve.asked.scalarization, Mixture)


def _is_anchor(solve: Solve) -> bool:
    return solve.outcome.normal is not None and np.count_nonzero(solve.outcome.normal) == 1


class _Search:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._family = family_for(record.plan.backend, record.problem, CaseStore())
        scale = record.result.quality.scale
        self._margin = CONTRADICTION * Space(record).slack * np.array(scale or 1.0)

    def examine(self, solve: Solve, deadline: float) -> None:
        record, status, solution = self._record, solve.outcome.status, None
        if status == "solved":
            solution = record.solution(solve)
            for direction in _directions(solution.x) if _is_anchor(solve) else ():
                if time.process_time() < deadline:
                    self._walk(solve, solution, direction)
            if record.problem.HAS_OWN_UNITS:
                return
        asked = replace(solve.asked, neighbour=solve.id if solution else None, restart_from=())
        job = make_job(record.study, record.plan, asked, lambda _: solution or Solution({}))
        again = _solve_conic_again if record.plan.backend == "cvxpy" else solve_again
        found = again(model_for(self._family, asked), job, solve.outcome)
        f = None if found.solution is None else self._f(solve, found.solution.x, _FEASIBLE)
        if solution and found.solution and f is not None:
            self._judge(solve, solution, found.solution.x, f)
        elif f is not None:
            what = "a feasible point" if status == "infeasible" else "an optimum"
            raise Refuted(f"solve {solve.id} is called {status}, but has {what} at {self._at(f)}")
        elif found.status == "unbounded" and status != "unbounded":
            raise Refuted(f"solve {solve.id} is called {status}, but is unbounded")

    def _walk(self, solve: Solve, own: Solution, direction: Variables) -> None:
        """On a line, a convex function that has risen never falls again."""
        for step in _STEPS:
            x = own.x | {name: own.x[name] + step * way for name, way in direction.items()}
            f = self._f(solve, x, 0.0)
            if f is None or self._judge(solve, own, x, f) > 1:
                return

    def _f(self, solve: Solve, x: Variables, allowed: float) -> Vector | None:
        """None unless x is feasible."""
        record, worst = self._record, solve.asked.worst
        configuration = record.problem.in_user_terms(solve.asked.configuration)
        found = record.evaluator.evaluate(x, configuration)
        f = found.f * record.plan.signs
        is_within = worst is None or np.all(f <= worst + allowed * np.abs(worst))
        return f if found.violation <= allowed and np.isfinite(f).all() and is_within else None

    def _judge(self, solve: Solve, own: Solution, x: Variables, f: Vector) -> float:
        """How far f lies above the solve's own point, in margins."""
        normal = solve.outcome.normal
        assert normal is not None
        rise, margin = normal @ (f - solve.f), np.sum(normal * self._margin)
        least = -solve.outcome.gap - margin
        if rise < least and (rise := rise + self._spurious_lead(solve, own, x)) < least:
            raise Refuted(
                f"a feasible point at {self._at(f)} lies under the cut of solve {solve.id}, which "
                "stopped short of its optimum; run the study again to mend it"
            )
        return rise / margin

    def _spurious_lead(self, solve: Solve, own: Solution, x: Variables) -> float:
        """How much of its lead x may owe to missing the constraints, or to rounding.

        A true cut holds for infeasible points too, once they pay for their misses at its
        multipliers. And far out, x + 1 − y rounds to 0, but not after a change in their last bits.
        """
        model, normal = model_for(self._family, solve.asked), solve.outcome.normal
        assert normal is not None
        prices = _PRICE * np.abs(own.multipliers.get("constraints", 0.0))
        if np.shape(prices) != model.constraint_lower.shape:
            return 0.0
        v, random, costs = model.lift(x), np.random.default_rng(0), []
        f = np.array(model.objectives(v))
        perturbations = random.uniform(-_PERTURBATION, _PERTURBATION, (_PERTURBATIONS, len(v)))
        for shifts in (0.0, *perturbations):
            near = tightened(model, v * (1 + shifts))
            costs.append(normal @ (model.objectives(near) - f) + prices @ misses(model, near)[0])
        return float(np.fmax.reduce([0.0, *costs]))

    def _at(self, f: Vector) -> str:
        pairs = zip(self._record.plan.names, f * self._record.plan.signs, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def _solve_conic_again(model: Model, job: Job, stored: Outcome) -> Outcome:
    """A cut as a plain weighted sum. A second attempt has other settings of the solver."""
    asked = replace(job.subproblem, polish=False)
    if stored.f is not None and stored.normal is not None and asked.frame is not None:
        frame = Frame(stored.f, np.ones(len(stored.f)))
        asked = replace(asked, scalarization=WeightedSum(stored.normal), frame=frame, groups=None)
    job = replace(job, subproblem=asked, attempt=2)
    return attempt(model, job, Budget(job, lambda: False))


def _directions(x: Variables) -> Iterator[Variables]:
    continuous = {name: values for name, values in x.items() if values.dtype.kind == "f"}
    for sign in (1.0, -1.0):
        yield {name: sign * values for name, values in continuous.items()}
        for name, values in continuous.items():
            yield {name: np.full(values.shape, sign)}
            some = np.unique(np.linspace(0, values.size - 1, _AXES).astype(int))
            for index in some if values.size > 1 else ():
                yield {name: sign * np.eye(1, values.size, index)[0]}
