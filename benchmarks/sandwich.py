"""The sandwich method's bookkeeping beside facet enumeration, and its solves in parallel.

python -m benchmarks.sandwich [--quick] [--only facets|workers|memory]
"""

import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.oracles import Ellipsoid
from benchmarks.sandwich_facets import facet_bound
from benchmarks.sandwich_problem import Paraboloids
from benchmarks.simulation import Run, abstract_plan, simulate

ITERATIONS = 50
UNREACHED = 1e-5
"""A tolerance that lets every run make all its iterations."""


@dataclass(frozen=True)
class Step:
    """The method's account after one iteration."""

    bound: float
    lps: int
    seconds: float


def iterate(count: int) -> tuple[Run, list[Step]]:
    """Problem 6.1: the anchors, then 50 weighted sums, with room for all vertices."""
    steps = []

    def record(run: Run) -> None:
        if len(run.journal) > count:
            approximations = run.engine.method.approximations()
            lps = approximations.inner.solves
            steps.append(Step(approximations.error_bound, lps, run.bookkeeping))

    plan = abstract_plan(count, "sandwich", tolerance=UNREACHED, memory_mb=2048)
    run = simulate(plan, Paraboloids(count), max_outcomes=count + ITERATIONS, watch=record)
    return run, steps


def enumerate_facets(run: Run, count: int, seconds: float) -> list[Step]:
    """The baseline on the same points and cuts, for as many iterations as it has time for."""
    known = run.engine.method.checkpoint()
    steps, lps, started = [], 0, time.process_time()
    for size in range(count + 1, len(known["points"]) + 1):
        cuts = known["normals"][:size], known["offsets"][:size]
        bound, solved = facet_bound(known["points"][:size], known["ideal"], *cuts)
        lps += solved
        steps.append(Step(bound, lps, time.process_time() - started))
        if steps[-1].seconds > seconds:
            break
    return steps


def facets(counts: range, seconds: float) -> None:
    table(
        "Objectives", "Bound", "Vertices", "LPs", "CPU s", "Baseline: iterations", "LPs", "CPU s",
        "LP ratio", "Bounds differ by",
    )  # fmt: skip
    for count in counts:
        run, ours = iterate(count)
        theirs = enumerate_facets(run, count, seconds)
        difference = max(abs(a.bound - b.bound) for a, b in zip(ours, theirs, strict=False))
        last, baseline = ours[-1], theirs[-1]
        ratio = f"{'' if len(theirs) == len(ours) else '> '}{baseline.lps / last.lps:.0f}"
        vertices = run.engine.snapshot().details["vertices"]
        row(
            count, f"{last.bound:.3g}", vertices, last.lps, f"{last.seconds:.2f}", len(theirs),
            baseline.lps, f"{baseline.seconds:.1f}", ratio, f"{difference:.0e}",
        )  # fmt: skip


def workers(count: int, tolerance: float, seeds: int) -> None:
    plan = abstract_plan(count, "sandwich", tolerance=tolerance)
    ball = Ellipsoid(np.ones(count))
    serial = simulate(plan, ball, spread=0.0)
    table("Workers", "Seed", "Solves", "Over serial", "Speed-up", "CPU ms per solve")
    row(1, "", serial.solves, "", "1.0", f"{1e3 * serial.bookkeeping / serial.solves:.1f}")
    for slots, seed in [(8, 0), *((32, seed) for seed in range(seeds))]:
        run = simulate(plan, ball, slots, seed=seed)
        extra, cost = run.solves / serial.solves - 1, 1e3 * run.bookkeeping / run.solves
        row(
            slots,
            seed,
            run.solves,
            f"{extra:+.0%}",
            f"{serial.clock / run.clock:.1f}",
            f"{cost:.1f}",
        )


def memory(budgets: list[int], solves: int) -> None:
    table("memory_mb", "Peak MB", "Vertices", "Bound", "CPU s")
    for budget in budgets:
        plan = abstract_plan(15, "sandwich", memory_mb=budget)
        tracemalloc.start()
        run = simulate(plan, Paraboloids(15), max_outcomes=solves)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        vertices = run.engine.snapshot().details["vertices"]
        bound = run.engine.error_bound()
        row(budget, f"{peak:.0f}", vertices, f"{bound:.3f}", f"{run.bookkeeping:.1f}")


def main() -> None:
    arguments = choose_parts(__doc__, "facets", "workers", "memory").parse_args()
    quick = arguments.quick
    parts = {
        "facets": lambda: facets(range(2, 7 if quick else 13), seconds=5 if quick else 30),
        "workers": lambda: workers(4, 0.05 if quick else 0.015, seeds=1 if quick else 5),
        "memory": lambda: memory([16] if quick else [16, 64, 256], solves=115),
    }
    run_parts(parts, arguments.only)


if __name__ == "__main__":
    main()
