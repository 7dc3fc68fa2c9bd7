"""The hyperbox method beside pymoo's NSGA-II, at equal wall time, by the error from the true front.

python -m benchmarks.nsga2 [--quick] [--seeds N] [EXAMPLE ...]

paretoq runs as a user would run it in one process, database included. NSGA-II gets as long, with
vectorized functions, and with bounds where the problem has none.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from threadpoolctl import threadpool_limits

import paretoq
from benchmarks.harness import row, table
from benchmarks.hyperbox_fronts import FRONTS, example
from benchmarks.measures import cover_error
from paretoq.core.subproblem import Matrix

POPULATION = 100
"""pymoo's default. It is raised to the number of points that paretoq returned."""


@dataclass(frozen=True)
class Vectorized:
    """Both functions take the variables as rows, and return a list of rows."""

    lower: list[float]
    upper: list[float]
    objectives: Callable[[Matrix], list]
    constraints: Callable[[Matrix], list] = lambda x: []
    """Feasible where all are at most 0."""


def _comet(x: Matrix) -> list:
    common = x[0] ** 3 * x[1] ** 2 - 10 * x[0]
    return [(1 + x[2]) * term for term in (common - 4 * x[1], common + 4 * x[1], 3 * x[0] ** 2)]


def _tanaka(x: Matrix) -> list:
    wave = 1 + 0.1 * np.cos(16 * np.arctan2(x[0], x[1]))
    return [wave - (x**2).sum(axis=0), ((x - 0.5) ** 2).sum(axis=0) - 0.5]


def _parabola(x: Matrix) -> np.ndarray:
    return x[0] ** 2 - 4 * x[0] + x[1] + 5


PROBLEMS = {
    "sphere": Vectorized([-1] * 3, [1] * 3, list, lambda x: [(x**2).sum(axis=0) - 1]),
    "ellipsoid": Vectorized(
        [-3, -1, -1], [3, 1, 1], list, lambda x: [(x[0] / 3) ** 2 + x[1] ** 2 + x[2] ** 2 - 1]
    ),
    "nonconvex": Vectorized(
        [0, 0, 1.2],
        [np.pi, 2, 2],
        lambda x: [-x[0], -x[1], -(x[2] ** 2)],
        lambda x: [x[2] - np.cos(x[0]) - np.exp(-x[1])],
    ),
    "comet": Vectorized([1, -2, 0], [3.5, 2, 1], _comet),
    "patched": Vectorized(
        [0, 0], [1, 1], lambda x: [*x, 6 - (x * (1 + np.sin(3 * np.pi * x))).sum(axis=0)]
    ),
    "equidistant": Vectorized(
        [0, 0],
        [4, 3],
        lambda x: [np.sqrt(1 + x[0] ** 2), _parabola(x)],
        lambda x: [_parabola(x) - 3.5],
    ),
    "van-veldhuizen": Vectorized(
        [-4] * 40,
        [4] * 40,
        lambda x: [1 - np.exp(-((x + side / np.sqrt(40)) ** 2).sum(axis=0)) for side in (-1, 1)],
    ),
    "tanaka": Vectorized([0, 0], [np.pi, np.pi], list, _tanaka),
}


class _Adapter(Problem):
    def __init__(self, problem: Vectorized) -> None:
        self._problem = problem
        lower, upper = np.array(problem.lower, float), np.array(problem.upper, float)
        count, constraints = len(problem.objectives(upper)), len(problem.constraints(upper))
        super().__init__(len(lower), count, constraints, xl=lower, xu=upper)

    def _evaluate(self, x: Matrix, out: dict, *_: object, **__: object) -> None:
        out["F"] = np.column_stack(self._problem.objectives(x.T))
        if self.n_ieq_constr:
            out["G"] = np.column_stack(self._problem.constraints(x.T))


def nsga2(name: str, population: int, seconds: float, seed: int) -> tuple[Matrix, Matrix]:
    """The feasible points of the last generation, and all that were ever evaluated."""
    algorithm = NSGA2(pop_size=population).setup(_Adapter(PROBLEMS[name]), seed=seed)
    seen, deadline = [], time.perf_counter() + seconds
    while not seen or time.perf_counter() < deadline:
        offspring = algorithm.ask()
        algorithm.evaluator.eval(algorithm.problem, offspring)
        algorithm.tell(offspring)
        seen.append(offspring)
    last, *every = (group.get("F")[group.get("FEAS")[:, 0]] for group in (algorithm.pop, *seen))
    return last, np.vstack(every)


def compare(name: str, seeds: int, coarseness: float) -> list[str]:
    """The medians over the seeds."""
    front, rows = FRONTS[name]()[::3], []
    tolerance = coarseness * (0.01 if front.shape[1] == 2 else 0.05)
    study = example(name, tolerance=tolerance, box=None, stop=None, scale=None)
    for seed in range(seeds):
        started = time.perf_counter()
        result = paretoq.solve(study | {"seed": seed}, workers=0)
        seconds = time.perf_counter() - started
        last, every = nsga2(name, max(POPULATION, len(result.points)), seconds, seed)
        errors = [
            cover_error(f, front, np.array(result.quality.scale)) for f in (result.f, last, every)
        ]
        rows.append([seconds, len(result.points), result.quality.error_bound, *errors, len(every)])
    formats = [".1f", ".0f", ".4f", ".4f", ".4f", ".4f", ".0f"]
    return list(map(format, np.median(rows, axis=0), formats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", metavar="EXAMPLE", help=", ".join(PROBLEMS))
    parser.add_argument("--quick", action="store_true", help="coarser tolerances, one seed")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.examples) - set(PROBLEMS):
        parser.error(f"no such example: {', '.join(sorted(unknown))}")
    seeds, coarseness = (1, 3.0) if arguments.quick else (arguments.seeds, 1.0)
    table(
        "Problem", "Seconds", "Points", "Bound", "Error", "NSGA-II: error",
        "Of all its feasible evaluations", "Their number",
    )  # fmt: skip
    with threadpool_limits(1):
        # Neither side is timed while it loads its libraries.
        paretoq.solve(example("sphere", tolerance=0.5), workers=0)
        nsga2("sphere", POPULATION, 0.1, seed=0)
        for name in arguments.examples or PROBLEMS:
            row(name, *compare(name, seeds, coarseness))


if __name__ == "__main__":
    main()
