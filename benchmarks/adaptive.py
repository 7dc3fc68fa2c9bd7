"""How even the adaptive method's points are, and what they cost.

python -m benchmarks.adaptive [--quick] [--only curves|surfaces]

The real engine runs with simulated workers, on fronts that are solved without a solver.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

from benchmarks.adaptive_fronts import SMOOTH
from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import Run, abstract_plan, simulate
from paretoq.core.subproblem import Vector

TOLERANCE = 0.15


def steps(run: Run) -> Vector:
    """The distances between neighbours on a curve, in units of the spacing."""
    snapshot = run.engine.snapshot()
    y = run.front() / snapshot.quality["scale"]
    return np.linalg.norm(np.diff(y, axis=0), axis=1) / snapshot.details["spacing"]


def curves(seeds: int) -> None:
    table(
        "Front",
        "Spacing",
        "Workers",
        "Steps within 15%",
        "Worst run",
        "Solves per point",
        "Speed-up",
    )
    for (name, arc), spacing in itertools.product(SMOOTH.items(), (0.1, 0.02)):
        plan = abstract_plan(2, "adaptive", convex=False, spacing=spacing)
        serial = simulate(plan, arc)
        for workers in (1, 8):
            runs = [serial]
            if workers > 1:
                runs = [simulate(plan, arc, workers, seed=seed) for seed in range(seeds)]
            even = [np.abs(steps(run) - 1) <= TOLERANCE for run in runs]
            cost = sum(run.solves for run in runs) / sum(len(each) + 1 for each in even)
            # A solve takes 1 on average, so this is one worker's expected time over the time taken.
            speed = 1 if workers == 1 else serial.solves / np.mean([run.clock for run in runs])
            share, worst = np.concatenate(even).mean(), min(each.mean() for each in even)
            row(
                name,
                spacing,
                workers,
                f"{share:.1%}",
                f"{worst:.1%}",
                f"{cost:.2f}",
                f"{speed:.1f}",
            )


def surfaces(cases: list[tuple[int, float]]) -> None:
    table(
        "Objectives", "Spacing", "Workers", "Points", "Solves", "Nearest neighbour", "Widest hole",
        "Speed-up", "ms per solve",
    )  # fmt: skip
    for (count, spacing), workers in itertools.product(cases, (1, 8)):
        ball = Ellipsoid(np.ones(count))
        run = simulate(abstract_plan(count, "adaptive", spacing=spacing), ball, workers)
        if workers == 1:
            serial = run
        tree = KDTree(run.front())
        nearest = tree.query(tree.data, k=2)[0][:, 1] / spacing
        hole = tree.query(ball.sample(20_000))[0].max() / spacing
        row(
            count, spacing, workers, tree.n, run.solves,
            f"{nearest.min():.2f}–{nearest.max():.2f}", f"{hole:.2f}",
            f"{serial.clock / run.clock:.1f}", f"{1e3 * run.bookkeeping / run.solves:.1f}",
        )  # fmt: skip


def main() -> None:
    arguments = choose_parts(__doc__, "curves", "surfaces").parse_args()
    cases = [(3, 0.1), (3, 0.025), (4, 0.25), (5, 0.4)]
    parts = {
        "curves": lambda: curves(3 if arguments.quick else 10),
        "surfaces": lambda: surfaces(cases[:1] if arguments.quick else cases),
    }
    run_parts(parts, arguments.only)


if __name__ == "__main__":
    main()
