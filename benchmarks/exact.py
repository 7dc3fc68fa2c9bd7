"""Exact fronts: the published knapsacks, many workers on the largest, and the vertices of an LP.

python -m benchmarks.exact [--quick] [--only PART]

`--quick` leaves out the two knapsacks that take minutes.
"""

import time
from functools import partial

import numpy as np
from scipy.optimize import linprog

import paretoq
from benchmarks import harness
from benchmarks.integer_instances import NAMES, knapsack, solve_among
from benchmarks.simulation import simulate
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study


def published(names: tuple[str, ...]) -> None:
    harness.table("Instance", "Points", "As published", "Solves", "Target", "CPU seconds")
    for name in names:
        instance, started = knapsack(name), time.process_time()
        result = paretoq.solve(instance.study(), workers=0)
        seconds, is_same = time.process_time() - started, instance.is_front(result.f)
        counts = result.stats.solves, instance.solves
        harness.row(name, len(result.points), "yes" if is_same else "NO", *counts, f"{seconds:.1f}")


def workers() -> None:
    """The real engine, with log-normal solve times. Each solve is looked up in the known front."""
    harness.table("Workers", "Solves", "Beside one worker", "Speed-up")
    instance = knapsack(NAMES[-1])
    plan, serial = load_study(instance.study(), CaseStore()), None
    for count in (1, 4, 16, 64):
        run = simulate(plan, partial(solve_among, -instance.front), count)
        assert instance.is_front(-run.front())
        serial = serial or run
        more, faster = run.solves / serial.solves - 1, serial.clock / run.clock
        harness.row(count, run.solves, f"{more:+.1%}", f"{faster:.1f}")


def vertices() -> None:
    """A random weighted sum ends on a vertex, so SciPy's has to be among the points."""
    harness.table("Variables", "Objectives", "Vertices", "Solves", "Bound", "Missed", "CPU seconds")
    random = np.random.default_rng(0)
    for size, count in ((1000, 2), (100, 3), (30, 4)):
        a, c = random.uniform(0, 1, (size // 5, size)), random.uniform(-1, 1, (count, size))
        problem = {
            "variables": [{"name": "x", "size": size, "lower": 0}],
            "parameters": {"a": a, "c": c},
            "objectives": [{"name": f"f{i}", "minimize": f"c[{i}] @ x"} for i in range(count)],
            "constraints": ["a @ x <= 1"],
        }
        started = time.process_time()
        result = paretoq.solve({"problem": problem, "method": {"tolerance": 0}}, workers=0)
        seconds, missed = time.process_time() - started, 0
        assert result.status == "converged", result.message
        for weights in random.dirichlet(np.ones(count), 100):
            f = c @ linprog(weights @ c, a, np.ones(len(a))).x
            missed += np.abs(result.f - f).max(axis=1).min() > 1e-7
        counts, bound = (len(result.points), result.stats.solves), result.quality.error_bound
        harness.row(size, count, *counts, f"{bound:.1g}", f"{missed} of 100", f"{seconds:.1f}")


def main() -> None:
    arguments = harness.choose_parts(__doc__, "published", "workers", "vertices").parse_args()
    names = NAMES[:3] if arguments.quick else NAMES
    parts = {"published": partial(published, names), "workers": workers, "vertices": vertices}
    harness.run_parts(parts, arguments.only)


if __name__ == "__main__":
    main()
