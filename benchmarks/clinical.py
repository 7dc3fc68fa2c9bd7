"""Dose solves at a clinical size beside a tuned L-BFGS-B, and TG-119's dose-volume goals.

    python -m benchmarks.clinical --case FILE.mat [--only solves|study|limits|goals]

FILE.mat is TG-119 as pyRadPlan exports it, with nine beams of 5 mm beamlets on a 4 mm grid. Times
are CPU seconds on one core. The baseline runs in a process of its own, for the sake of the peak.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import hstack
from threadpoolctl import threadpool_limits

import paretoq
from benchmarks.dose_baselines import TunedQuasiNewton
from benchmarks.harness import row, run_parts, table
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.coordinator.engine.jobs import make_job
from paretoq.core.subproblem import Frame, Outcome, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

SHARED = Path(__file__).resolve().parents[2] / "shared"
BEAMS = list(range(0, 360, 40))
PENALTIES = [
    "deviation(OuterTarget, 50)",
    "overdose(Core, 25)",
    "overdose(BODY - OuterTarget - Core, 30)",
]
WEIGHTS, OPTIMUM = np.array([1000.0, 300, 100]), 619.3575
CHANGES = [(1, 2, 1), (1, 1, 0.5), (1, 0.5, 2), (1, 0.5, 1)]
"""Of the weights, for the warm solves."""
TAILS = ["coldest(OuterTarget, 5) >= 50", "hottest(OuterTarget, 10) <= 55"]
GOALS = ["D(OuterTarget, 95) >= 50", "D(OuterTarget, 10) <= 55"]


def study(case: Path, objectives: list[Any], constraints: list[str]) -> dict[str, Any]:
    senses = [{"minimize": each} if isinstance(each, str) else each for each in objectives]
    named = [{"name": f"f{i}", **sense} for i, sense in enumerate(senses)]
    problem = {"kind": "radiotherapy", "case": str(case), "beams": BEAMS, "objectives": named}
    return {"problem": problem | {"constraints": constraints}}


def matrices(path: Path) -> dict[str, Any]:
    case = CaseStore().open(CaseStore().add(path))
    whole = hstack([case.beam(Angles(angle)).dose for angle in BEAMS], format="csc").tocsr()
    rows = {name: case.structure(name) for name in ("OuterTarget", "Core")}
    rows["rest"] = np.setdiff1d(case.structure("BODY"), np.concatenate(list(rows.values())))
    return {name: whole[own] for name, own in rows.items()}


def _baseline(case: Path) -> float:
    terms = zip(matrices(case).values(), WEIGHTS, (50, 25, 30), (False, True, True), strict=True)
    with threadpool_limits(1):
        return TunedQuasiNewton(list(terms)).seconds_to(1.001 * OPTIMUM)


@cache
def baseline(case: Path) -> float:
    CaseStore().add(case)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds = pool.submit(_baseline, case).result()
    print(f"L-BFGS-B to 1e-3, without its set-up: {seconds:.1f} s")
    return seconds


def peak() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB"


class Timed(Solver):
    def __init__(self, fields: dict[str, Any]) -> None:
        self.plan, self.seconds = load_study(fields, CaseStore()), dict[int, float]()
        super().__init__(self.plan)

    def __call__(self, subproblem: Subproblem) -> Outcome:
        started = time.process_time()
        outcome = super().__call__(subproblem)
        self.seconds[subproblem.id] = time.process_time() - started
        return outcome

    def set_up(self) -> float:
        """A job that may start no solve only builds the model."""
        count = len(self.plan.names)
        asked = Subproblem(
            WeightedSum(np.ones(count)), frame=Frame(np.zeros(count), np.ones(count))
        )
        job = make_job("simulation", self.plan, asked, self.solutions.__getitem__, solves_left=0)
        started = time.process_time()
        self._executor.run(self.plan.study.problem, job)
        return time.process_time() - started


def solves(case: Path) -> None:
    before, solver = baseline(case), Timed(study(case, PENALTIES, []))
    set_up, frame = solver.set_up(), Frame(np.zeros(3), np.full(3, OPTIMUM / WEIGHTS.sum()))
    for number, weights in enumerate(WEIGHTS * np.array([(1, 1, 1), *CHANGES])):
        asked, start = WeightedSum(weights / weights.sum()), 0 if number else None
        outcome = solver(Subproblem(asked, id=number, frame=frame, neighbour=start))
        assert outcome.gap < 2e-7 and (number or abs(WEIGHTS @ outcome.f - OPTIMUM) < 1e-3)
    cold, *warm = solver.seconds.values()
    table("Measure", "CPU s", "Of the baseline", "Goal")
    for name, seconds, goal in [
        ("Set-up", set_up, ""),
        ("Cold", cold, 1),
        ("Warm", np.mean(warm), 0.25),
    ]:
        row(name, f"{seconds:.1f}", f"{seconds / before:.2f}", goal)
    print(f"peak {peak()}")


def whole_study(case: Path) -> None:
    before, solver = baseline(case), Timed(study(case, PENALTIES, []))
    set_up, run = solver.set_up(), simulate(solver.plan, solver)
    total, plans = set_up + sum(solver.seconds.values()), len(run.front())
    anchors = sum(solver.seconds[s.id] for s, _ in run.journal if s.tag.get("anchor_round", 9) < 7)
    print(
        f"{run.verdict.status}: {plans} plans in {total:.0f} s, of which set-up "
        f"{set_up / total:.0%} and anchors {anchors / total:.0%}; a plan takes "
        f"{total / plans / before:.2f} of the baseline (goal 0.5); peak {peak()}"
    )


def limits(case: Path) -> None:
    table("Objective", "Constraints", "Value", "CPU s, cold")
    for objective, constraints in [
        ("hottest(Core, 10)", TAILS),
        ("max(Core)", ["min(OuterTarget) >= 47.5", "max(BODY) <= 56"]),
    ]:
        solver = Timed(study(case, [objective], constraints))
        outcome = solver(Subproblem(WeightedSum(np.ones(1)), polish=False))
        row(objective, ", ".join(constraints), f"{outcome.f[0]:.3f}", f"{solver.seconds[0]:.0f}")
    print(f"peak {peak()}")


def goals(case: Path) -> None:
    """Every figure is taken from the sorted doses."""
    rows = matrices(case)

    def dose_at(point: Any, name: str, percent: int) -> float:
        descending = np.sort(rows[name] @ point.x["fluence"])[::-1]
        return descending[-(-len(descending) * percent // 100) - 1]

    graded = [
        {"maximize": "D(OuterTarget, 95)", "thresholds": ["50 Gy"]},
        {"minimize": "D(OuterTarget, 10)", "thresholds": ["55 Gy"]},
        {"minimize": "D(Core, 10)", "thresholds": ["10 Gy", "25 Gy"]},
    ]
    band = ["min(OuterTarget) >= 45", "max(OuterTarget) <= 60"]
    table("Study", "Optimum or categories", "Target D95", "Target D10", "Core D10", "CPU s")
    for name, fields in {
        "Categories": study(case, graded, []) | {"method": {"restarts": 0}},
        "Tail means": study(case, ["hottest(Core, 10)"], TAILS),
        "D": study(case, ["D(Core, 10)"], GOALS),
        "D, the target within 45 to 60 Gy": study(case, ["D(Core, 10)"], GOALS + band),
    }.items():
        started = time.process_time()
        result = paretoq.solve(fields, workers=0)
        assert result.status == "converged", result.message
        for point in result.points:
            places = ("OuterTarget", 95), ("OuterTarget", 10), ("Core", 10)
            figures = (f"{dose_at(point, *place):.4f}" for place in places)
            seconds = f"{time.process_time() - started:.0f}"
            row(name, point.categories or f"{point.f[0]:.3f}", *figures, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path, help="the clinical-size workspace")
    parser.add_argument("--tg119", type=Path, default=SHARED / "data/tg119", help="a CORT folder")
    parser.add_argument("--only", choices=["solves", "study", "limits", "goals"])
    options = parser.parse_args()
    if options.case is None and options.only != "goals":
        parser.error("give --case, or --only goals")
    parts = {
        "solves": lambda: solves(options.case),
        "study": lambda: whole_study(options.case),
        "limits": lambda: limits(options.case),
        "goals": lambda: goals(options.tg119),
    }
    run_parts(parts, options.only)


if __name__ == "__main__":
    main()
