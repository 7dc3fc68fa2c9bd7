"""Random linear, integer and mixed-integer studies in odd units, against brute force.

python -m benchmarks.brute_force [--quick] [--only PART]
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import paretoq
from benchmarks import harness
from benchmarks.linear_problems import (
    Instance,
    excess,
    front_vertices,
    integer,
    linear,
    mixed,
    non_dominated,
    sites,
)
from benchmarks.measures import cover_error
from paretoq.core.subproblem import Matrix

Judge = Callable[[Instance, paretoq.Result], str | None]


def misses_a_vertex(instance: Instance, result: paretoq.Result) -> str | None:
    return _differ(result.f, front_vertices(instance.outcomes), instance.outcomes, 1e-8)


def misses_a_point(instance: Instance, result: paretoq.Result) -> str | None:
    """For a front of single points."""
    return _differ(result.f, non_dominated(instance.outcomes), instance.outcomes, 1e-9)


def breaks_its_bound(instance: Instance, result: paretoq.Result) -> str | None:
    """Or has a point that is unattainable, or that some mixture within a piece beats."""
    scale, random = np.array(result.quality.scale), np.random.default_rng(0)
    mixtures = [random.dirichlet(np.full(len(each), 0.2), 200) @ each for each in instance.pieces]
    error = cover_error(result.f, np.vstack([instance.outcomes, *mixtures]), scale)
    if error > result.quality.error_bound + 1e-9:
        return f"its bound is {result.quality.error_bound}, and its error {error}"
    for y in result.f[:: len(result.f) // 4 + 1] / scale:
        if abs(depth := min(excess(piece / scale, y) for piece in instance.pieces)) > 1e-6:
            return f"a point lies {depth:.2g} off the front"
    return None


def _differ(found: Matrix, true: Matrix, outcomes: Matrix, within: float) -> str | None:
    unit = np.ptp(outcomes, axis=0) + 1e-3 * np.abs(outcomes).max(axis=0) + 1e-300
    distances = (np.abs(found[:, None] - true) / unit).max(axis=2)
    if len(found) != len(true) or distances.min(axis=0).max() > within:
        return f"it has {len(found)} points, and the front {len(true)} others"
    return None


FAMILIES: dict[str, tuple[Callable[[int], Instance], dict[str, Any], Judge]] = {
    "vertices": (linear, {"tolerance": 0}, misses_a_vertex),
    "boxes": (linear, {"name": "hyperbox", "tolerance": 0.2}, breaks_its_bound),
    "integer": (integer, {"tolerance": 0}, misses_a_point),
    "large": (partial(integer, largest=10**7), {"tolerance": 0}, misses_a_point),
    "counts": (partial(mixed, counts=True), {"tolerance": 0}, misses_a_point),
    "sites": (partial(sites, big=1e10), {"tolerance": 0}, misses_a_point),
    "mixed": (mixed, {"name": "hyperbox", "tolerance": 0.1}, breaks_its_bound),
    "big-m": (partial(mixed, big=1e9), {"name": "hyperbox", "tolerance": 0.1}, breaks_its_bound),
}


def fault(family: str, seed: int, solve: Callable[[Any], paretoq.Result]) -> str | None:
    make, method, judge = FAMILIES[family]
    instance = make(seed)
    result = solve({"problem": instance.problem, "method": method})
    if (result.status, result.quality.guarantee) != ("converged", "global"):
        return f"it ended {result.status} and {result.quality.guarantee}: {result.message}"
    return judge(instance, result)


def main() -> None:
    arguments = harness.choose_parts(__doc__, *FAMILIES).parse_args()
    count, solve = 60 if arguments.quick else 500, partial(paretoq.solve, workers=0)

    def run(family: str) -> None:
        faults = {seed: found for seed in range(count) if (found := fault(family, seed, solve))}
        harness.row(family, count, len(faults), dict(list(faults.items())[:5]) or "")

    harness.table("Family", "Studies", "Wrong or unfinished", "The first, by seed")
    harness.run_parts({family: partial(run, family) for family in FAMILIES}, arguments.only)


if __name__ == "__main__":
    main()
