"""The beam search on TG-119: beside another checkout, and its bound beside brute force.

    git worktree add ../before 434532c
    python -m benchmarks.beam_search --only speed --before ../before [--seeds 5] [--sets 60]
    python -m benchmarks.beam_search --only bound

Workers are simulated, and times are CPU seconds on one core.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import row, run_parts, table
from benchmarks.measures import hypervolume
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = np.array([36.47, 13.0])
"""The worst core and body on the fronts of a search, of 15 listed sets and of equispaced ones."""

_SEARCH = """
import json, sys, time
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
try:
    from paretoq.problems.radiotherapy.cases.store import CaseStore
except ImportError:
    from paretoq.cases.store import CaseStore
from paretoq.study.reading import load_study
plan, started = load_study(json.loads(sys.argv[1]), CaseStore()), time.process_time()
run = simulate(plan, Solver(plan), 8, seed=plan.study.seed)
print(json.dumps([time.process_time() - started, run.solves, run.front().tolist()]))
"""


def study(case: Path, seed: int = 0, points: int = 80, **beams: Any) -> dict[str, Any]:
    objectives = {"core": "geud(Core, 8)", "body": "geud(BODY, 2)"}
    limits = ["geud(OuterTarget, -10) >= 50", "geud(OuterTarget, 10) <= 53", "geud(BODY, 2) <= 13"]
    problem = {"kind": "radiotherapy", "case": str(case), "constraints": limits, **beams}
    problem["objectives"] = [{"name": name, "minimize": text} for name, text in objectives.items()]
    return {"problem": problem, "method": {"points": points}, "seed": seed}


def _search(checkout: Path, fields: dict[str, Any]) -> tuple[float, int, float]:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _SEARCH, json.dumps(fields)]
    seconds, solves, front = json.loads(
        subprocess.check_output(command, cwd=checkout, env=environment)
    )
    front = np.array(front)
    return seconds, solves, hypervolume(front[(front <= REFERENCE).all(axis=1)], REFERENCE)


def speed(options: argparse.Namespace) -> None:
    """Five of 18 beams. The other checkout runs its 200 sets once, with seed 0."""
    table("Checkout", "Seed", "Sets", "Solves", "CPU s", "Of before", "Hypervolume")
    runs = [("this", ROOT, seed, options.sets) for seed in range(options.seeds)]
    before = np.nan
    if options.before:
        runs.insert(0, ("before", options.before.resolve(), 0, 200))
    for name, checkout, seed, sets in runs:
        search = {"beams": 5, "max_configurations": sets}
        seconds, solves, volume = _search(checkout, study(options.tg119, seed, search=search))
        before = seconds if name == "before" else before
        row(name, seed, sets, solves, f"{seconds:.0f}", f"{seconds / before:.2f}", f"{volume:.2f}")


def bound(options: argparse.Namespace) -> None:
    """Four of nine beams. The true error is that against the front of all 126 sets."""
    cases, angles = CaseStore(), list(range(0, 360, 40))
    listed = load_study(study(options.tg119, configurations=list(combinations(angles, 4))), cases)
    every = simulate(listed, Solver(listed, cases))
    outcomes = np.array([outcome.f for _, outcome in every.journal if outcome.f is not None])
    print(f"brute force: {every.solves} solves, to within {every.engine.error_bound():.3g}")
    table("Sets tried", "Solves", "Bound over those", "Bound over all", "True error")
    for sets in (4, 10, 30):
        search = {"beams": 4, "angles": angles, "max_configurations": sets, "bound": True}
        plan = load_study(study(options.tg119, points=40, search=search), cases)
        run = simulate(plan, Solver(plan, cases))
        snapshot = run.engine.snapshot()
        misses = (run.front()[:, None] - outcomes) / snapshot.quality["scale"]
        true = misses.max(axis=2).min(axis=0).max()
        claimed = snapshot.details["search"]["error_bound_over_all"]
        assert true <= claimed
        own = snapshot.quality["error_bound"]
        row(
            snapshot.details["search"]["tried"],
            run.solves,
            *(f"{e:.3f}" for e in (own, claimed, true)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tg119", type=Path, default=ROOT.parent / "shared/data/tg119")
    parser.add_argument("--before", type=Path, help="a checkout to compare with")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--sets", type=int, default=60, help="this checkout's max_configurations")
    parser.add_argument("--only", choices=["speed", "bound"])
    options = parser.parse_args()
    options.tg119 = options.tg119.resolve()
    run_parts({"speed": lambda: speed(options), "bound": lambda: bound(options)}, options.only)


if __name__ == "__main__":
    main()
