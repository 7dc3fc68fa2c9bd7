"""How even the adaptive method's points are, and what they cost: python -m benchmarks.adaptive

The real engine runs with simulated workers, on fronts that are solved without a solver.
"""

import argparse
import itertools

import numpy as np
from scipy.spatial import KDTree

from benchmarks.adaptive_fronts import SMOOTH
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import Run, abstract_plan, simulate
from paretoq.subproblem import Vector

TOLERANCE = 0.15


def steps(run: Run) -> Vector:
    """The distances between neighbours on a curve, in units of the spacing."""
    snapshot = run.engine.snapshot()
    y = run.front() / snapshot.quality["scale"]
    return np.linalg.norm(np.diff(y, axis=0), axis=1) / snapshot.details["spacing"]


def curves(seeds: int) -> None:
    print(
        "| Front | Spacing | Workers | Steps within 15% | Worst run | Solves per point | Speed-up |"
    )
    print("|---|---|---|---|---|---|---|")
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
            print(
                f"| {name} | {spacing} | {workers} | {np.concatenate(even).mean():.1%} "
                f"| {min(each.mean() for each in even):.1%} | {cost:.2f} | {speed:.1f} |"
            )


def surfaces(cases: list[tuple[int, float]]) -> None:
    print(
        "| Objectives | Spacing | Workers | Points | Solves | Nearest neighbour | Widest hole ",
        end="",
    )
    print("| Speed-up | ms per solve |\n|---|---|---|---|---|---|---|---|---|")
    for (count, spacing), workers in itertools.product(cases, (1, 8)):
        ball = Ellipsoid(np.ones(count))
        run = simulate(abstract_plan(count, "adaptive", spacing=spacing), ball, workers)
        if workers == 1:
            serial = run
        tree = KDTree(run.front())
        nearest = tree.query(tree.data, k=2)[0][:, 1] / spacing
        hole = tree.query(ball.sample(20_000))[0].max() / spacing
        print(
            f"| {count} | {spacing} | {workers} | {tree.n} | {run.solves} "
            f"| {nearest.min():.2f}–{nearest.max():.2f} | {hole:.2f} "
            f"| {serial.clock / run.clock:.1f} | {1e3 * run.bookkeeping / run.solves:.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer seeds and smaller surfaces")
    quick = parser.parse_args().quick
    curves(3 if quick else 10)
    print()
    surfaces([(3, 0.1)] if quick else [(3, 0.1), (3, 0.025), (4, 0.25), (5, 0.4)])


if __name__ == "__main__":
    main()
