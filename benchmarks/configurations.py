"""The configurations method on random families of ellipsoids: solves and bookkeeping.

    python -m benchmarks.configurations [--quick]

The baseline for the bookkeeping is one real solve of a small problem, timed in the same run.
"""

import argparse
import time

from benchmarks.configurations_families import Family
from benchmarks.harness import row, table
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

BALLS = {
    "variables": [
        {"name": "x", "size": 2},
        {"name": "z", "type": "integer", "lower": -1, "upper": 1},
    ],
    "objectives": [{"name": "a", "minimize": "x[0] + z"}, {"name": "b", "minimize": "x[1] - z"}],
    "constraints": ["sum(x^2) <= 1"],
}


def seconds_per_solve() -> float:
    plan = load_study({"problem": BALLS, "method": {"points": 40}}, CaseStore())
    started = time.process_time()
    run = simulate(plan, Solver(plan))
    return (time.process_time() - started - run.bookkeeping) / run.solves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the configurations")
    size = 100 if parser.parse_args().quick else 1000
    solve = seconds_per_solve()
    print(f"one small solve: {1000 * solve:.1f} ms")
    table(
        "Objectives", "Configurations", "Goal", "Workers", "Solves", "Winners", "ms", "Of a solve"
    )
    cases = [
        (Family.random(size), {"points": 200}),
        (Family.random(size, scatter=0.0), {"points": 200}),
        (Family.random(size // 50, 3), {"tolerance": 0.02}),
    ]
    for family, options in cases:
        for workers in (1, 32):
            run = simulate(family.plan(**options), family, workers)
            entries = run.engine.snapshot().details["configurations"]
            winners = sum(entry["status"] == "contributes" for entry in entries)
            each = run.bookkeeping / len(run.journal)
            option = " ".join(f"{name} {value}" for name, value in options.items())
            row(
                family.axes.shape[1], len(entries), option, workers, run.solves, winners,
                f"{1000 * each:.1f}", f"{each / solve:.2f}",
            )  # fmt: skip


if __name__ == "__main__":
    main()
