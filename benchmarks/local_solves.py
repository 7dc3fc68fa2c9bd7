"""How often a non-convex study reports a false bound, over seeds, and with how many solves.

python -m benchmarks.local_solves [--seeds N] [--first SEED] [--workers N] [--quick] [--only NAME]
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from threadpoolctl import threadpool_limits

from benchmarks import hyperbox_fronts as fronts
from benchmarks.harness import row, table
from benchmarks.measures import cover_error
from benchmarks.simulation import simulate
from paretoq.coordinator.engine.jobs import make_job
from paretoq.coordinator.runtime.attempts import MAX_FAILURES
from paretoq.core.subproblem import RESOLUTION, Frame, Matrix, Outcome, Solution, Subproblem, Vector
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.study.schema import Plan
from paretoq.workers.executor import Executor
from paretoq.workers.solvers.program import Program

NOISE = 1e-4
"""A bound counts as false if it is off by more than this, in units of the scale."""


class Solver:
    """An oracle that answers with real solves, and retries as the loop does.

    Given the true front, it counts restarts but skips them where a stored solution leads to an
    answer as good as that front. They could only improve on it, once the method has seen that
    there are several local minima.
    """

    def __init__(self, plan: Plan, front: Matrix | None = None) -> None:
        self._plan, self._front, self._executor = plan, front, Executor(CaseStore())
        self._solutions: dict[int, Solution] = {}
        self._multimodal = False

    def __call__(self, subproblem: Subproblem) -> Outcome:
        outcome = self._from_stored(subproblem) or self._solve(subproblem)
        self._multimodal |= subproblem.frame is not None and outcome.minima > 1
        if outcome.solution is not None:
            self._solutions[subproblem.id] = outcome.solution
        return outcome

    def _from_stored(self, subproblem: Subproblem) -> Outcome | None:
        if self._front is None or not (self._multimodal or subproblem.frame is None):
            return None
        for restarts in sorted({0, len(subproblem.restart_from)}):
            outcome = self._solve(replace(subproblem, restarts=restarts))
            if outcome.f is not None and excess(subproblem, outcome.f, self._front) <= RESOLUTION:
                skipped = (subproblem.restarts or 0) - restarts
                return replace(outcome, solves=outcome.solves + skipped)
        return None

    def _solve(self, subproblem: Subproblem) -> Outcome:
        plan, solves = self._plan, 0
        for attempt in range(1, MAX_FAILURES + 1):
            job = make_job("", plan, subproblem, self._solutions.__getitem__, attempt)
            outcome = self._executor.run(plan.study.problem, job)
            solves += outcome.solves
            if outcome.status != "failed":
                break
        return replace(outcome, solves=solves)


def excess(subproblem: Subproblem, f: Vector, front: Matrix) -> float:
    """How much worse f is for a subproblem than the best outcome of the front."""
    frame = subproblem.frame or Frame(front.min(axis=0), np.ptp(front, axis=0))
    program, y = Program.of(subproblem.scalarization, frame), frame.to_y(front)
    values, over, hard = y @ program.cost, y @ program.rows.T - program.limits, program.hard
    if program.steps is not None:
        values += (over[:, ~hard] / program.steps[~hard]).max(axis=1)
    least = values[(over[:, hard] <= 0).all(axis=1)].min(initial=np.inf)
    return float(program.value(frame.to_y(f)) - least)


@dataclass(frozen=True)
class Case:
    study: Callable[[], dict[str, Any]]
    front: Callable[[], Matrix]


def _as_it_is(name: str) -> dict[str, Any]:
    return dict(YAML(typ="safe").load(fronts.EXAMPLES / f"{name}.yaml"))


CASES = {
    "patched": Case(partial(fronts.example, "patched"), fronts.patched),
    "comet": Case(partial(fronts.example, "comet"), fronts.comet),
    "nonconvex": Case(partial(fronts.example, "nonconvex"), fronts.nonconvex),
    "tanaka": Case(partial(_as_it_is, "tanaka"), fronts.tanaka),
    "tanaka-hyperbox": Case(partial(fronts.example, "tanaka", tolerance=0.02), fronts.tanaka),
    "van-veldhuizen": Case(partial(_as_it_is, "van-veldhuizen"), fronts.van_veldhuizen),
    "cosine-exponential": Case(partial(_as_it_is, "cosine-exponential"), fronts.nonconvex),
    "zdt3": Case(fronts.zdt3_study, fronts.zdt3),
    "dtlz7": Case(fronts.dtlz7_study, fronts.patched),
    "patched-large": Case(fronts.patched_large_study, fronts.patched),
    "kursawe": Case(fronts.kursawe_study, fronts.kursawe),
    "kursawe-pymoo": Case(partial(fronts.pymoo_study, "kursawe"), fronts.kursawe),
    "zdt6": Case(fronts.zdt6_study, fronts.zdt6),
    "zdt6-pymoo": Case(partial(fronts.pymoo_study, "zdt6"), fronts.zdt6),
}


def count(name: str, seeds: range, workers: int, quick: bool) -> None:
    case, started = CASES[name], time.process_time()
    front, false, solves, local, subproblems, converged = case.front(), [], [], 0, 0, 0
    errors, bounds = [], []
    for seed in seeds:
        plan = load_study(case.study() | {"seed": seed}, CaseStore())
        run = simulate(plan, Solver(plan, front if quick else None), workers, seed=seed)
        assert run.engine.method is not None and run.verdict is not None
        errors.append(cover_error(run.front(), front, run.engine.method.scale()))
        if (bound := run.engine.error_bound()) is not None:
            bounds.append(bound)
            if errors[-1] > bound + NOISE:
                false.append(seed)
        converged += run.verdict.status == "converged"
        solves.append(run.solves)
        local += sum(o.f is not None and excess(s, o.f, front) > 10 * NOISE for s, o in run.journal)
        subproblems += len(run.journal)
    row(
        name, len(seeds), converged, f"{len(false)} {false or ''}" if bounds else "no bound",
        f"{max(errors):.3f}", f"{local} of {subproblems}", f"{np.mean(solves):.0f}",
        f"{(time.process_time() - started) / len(seeds):.1f}",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=1, help="simulated ones")
    parser.add_argument("--quick", action="store_true", help="skip restarts that change nothing")
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES, metavar="NAME")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    table(
        "Problem", "Seeds", "Converged", "False bounds, and their seeds", "Greatest error",
        "Subproblems not solved globally", "Solves per seed", "CPU s per seed",
    )  # fmt: skip
    with threadpool_limits(1):
        for name in arguments.only:
            count(name, seeds, arguments.workers, arguments.quick)


if __name__ == "__main__":
    main()
