"""Fronts from few evaluations, beside NSGA-II with as many; and the calls that smooth models take.

The error is the most by which a reference point beats all that were found, in the front's ranges.
"""

import runpy
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.stats import qmc

import paretoq
from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.measures import cover_error
from tests.support import shared

POPULATIONS = (10, 20, 50)


def non_dominated(f: np.ndarray) -> np.ndarray:
    """Of two objectives."""
    f = f[np.lexsort(f.T[::-1])]
    return f[f[:, 1] < np.minimum.accumulate(np.append(np.inf, f[:-1, 1]))]


@cache
def controller() -> tuple[paretoq.Model, np.ndarray]:
    """The reference: a sample of the box, and three ever closer ones around its best points."""
    model = runpy.run_path(str(shared("faults") / "models.py"))["controller"]()
    lower, upper = np.array(model.lower), np.array(model.upper)
    random = np.random.default_rng(0)
    x = qmc.scale(qmc.Halton(2, seed=0).random(1500), lower, upper)
    f = np.array(list(map(model.objectives, x)))
    for radius in (0.03, 0.01, 0.003):
        best = x[np.isin(f[:, 0], non_dominated(f)[:, 0])]
        steps = radius * (upper - lower) * random.normal(size=(1500, 2))
        near = np.clip(random.choice(best, 1500) + steps, lower, upper)
        x, f = np.vstack([x, near]), np.vstack([f, list(map(model.objectives, near))])
    return model, non_dominated(f)


def from_pymoo(
    name: str, front: Callable[[], np.ndarray], **options: int
) -> tuple[paretoq.Model, np.ndarray]:
    """One point at a time. The fronts are worked out here, since pymoo would download some."""
    problem = get_problem(name, **options)
    functions = {
        key: partial(lambda x, key: problem.evaluate(x, return_values_of=[key]), key=key)
        for key in "FG"
    }
    constraints = functions["G"] if problem.n_ieq_constr else None
    return paretoq.Model(functions["F"], problem.xl, problem.xu, constraints=constraints), front()


def truss_front() -> np.ndarray:
    """At a height y and a stress s, both bars are as thin as s allows."""
    y, stress = np.linspace(1, 3, 2001)[:, None], np.geomspace(8432.75, 1e5, 500)
    lengths = np.sqrt(16 + y**2), np.sqrt(1 + y**2)
    areas = 20 * lengths[0] / (y * stress), 80 * lengths[1] / (y * stress)
    volumes = areas[0] * lengths[0] + areas[1] * lengths[1]
    return np.column_stack(
        [np.where(np.maximum(*areas) <= 0.01, volumes, np.inf).min(axis=0), stress]
    )


def tanaka_front() -> np.ndarray:
    angles = np.linspace(0, np.pi / 2, 4000)
    x = np.sqrt(1 + 0.1 * np.cos(16 * angles)) * [np.sin(angles), np.cos(angles)]
    return non_dominated(x.T[((x - 0.5) ** 2).sum(axis=0) <= 0.5])


def zdt3_front() -> np.ndarray:
    t = np.linspace(0, 1, 4000)
    return non_dominated(np.column_stack([t, 1 - np.sqrt(t) - t * np.sin(10 * np.pi * t)]))


def sphere_front() -> np.ndarray:
    points = np.vstack([np.eye(3), np.abs(np.random.default_rng(0).normal(size=(2000, 3)))])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


PROBLEMS = {
    "controller": (controller, 300),
    "truss2d": (partial(from_pymoo, "truss2d", truss_front), 500),
    "tnk": (partial(from_pymoo, "tnk", tanaka_front), 500),
    "zdt3, 5 variables": (partial(from_pymoo, "zdt3", zdt3_front, n_var=5), 1000),
    "dtlz2, 5 variables": (partial(from_pymoo, "dtlz2", sphere_front, n_var=5), 1000),
}


def nsga2(
    model: paretoq.Model, count: int, evaluations: int, population: int, seed: int
) -> np.ndarray:
    """All of its feasible evaluations."""
    seen = []

    class Problem(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"] = np.array(model.objectives(x))
            out["G"] = np.max(model.constraints(x)) if model.constraints else 0.0
            seen.append(out["F"] if out["G"] <= 0 else np.full(count, np.inf))

    bounds = {"xl": np.array(model.lower), "xu": np.array(model.upper)}
    problem = Problem(n_var=len(model.lower), n_obj=count, n_ieq_constr=1, **bounds)
    minimize(problem, NSGA2(pop_size=population), ("n_eval", evaluations), seed=seed)
    return np.array(seen[:evaluations])


def counted(model: paretoq.Model, **options: object) -> tuple[paretoq.Result, int]:
    calls = []
    counting = replace(model, objectives=lambda x: calls.append(1) or model.objectives(x))
    return paretoq.solve(counting, workers=0, **options), len(calls)


def few_evaluations(names: list[str], seeds: int) -> None:
    others = (f"NSGA-II of {population}" for population in POPULATIONS)
    table("Problem", "Calls", "Points", "Mean error", "Worst", *others, "Ratio to the best")
    for name in names:
        (model, front), most = PROBLEMS[name][0](), PROBLEMS[name][1]
        error = partial(cover_error, front=front, scale=np.ptp(front, axis=0))
        runs = [counted(model, limits={"max_evaluations": most}, seed=s) for s in range(seeds)]
        own = [error(result.f) for result, _ in runs]
        theirs = [
            np.mean([error(nsga2(model, front.shape[1], most, size, s)) for s in range(seeds)])
            for size in POPULATIONS
        ]
        points = np.mean([len(result.points) for result, _ in runs])
        errors = (f"{value:.4f}" for value in (np.mean(own), max(own), *theirs))
        calls = max(calls for _, calls in runs)
        row(name, calls, f"{points:.0f}", *errors, f"{np.mean(own) / min(theirs):.2f}")


SMOOTH = {
    "two bowls": paretoq.Model(lambda x: [x @ x, (x - 1) @ (x - 1)], [-2] * 3, [2] * 3),
    "a bent valley": paretoq.Model(
        lambda x: [
            np.exp(x[0]) + (x[1] - x[2] ** 2) ** 2,
            (x[0] - 2) ** 2 + np.cosh(x[1] + x[2] - 1),
        ],
        [-2] * 3,
        [3] * 3,
    ),
    "two wells": paretoq.Model(
        lambda x: [1 - np.exp(-((x + side / np.sqrt(3)) ** 2).sum()) for side in (-1, 1)],
        [-2] * 3,
        [2] * 3,
    ),
    "a ball": paretoq.Model(
        lambda x: x[:2] + x[2] ** 2, [-2] * 3, [2] * 3, constraints=lambda x: x @ x - 1
    ),
}


def smooth() -> None:
    table("Three variables", "Convex", "Points", "Bound", "Solves", "Calls")
    for name, model in SMOOTH.items():
        for convex in (False, True)[: 1 + (name in ("two bowls", "a ball"))]:
            method = {"tolerance": 0.003 if convex else 0.05}
            result, calls = counted(replace(model, convex=convex), method=method)
            bound = f"{result.quality.error_bound:.3g}"
            row(name, "claimed" * convex, len(result.points), bound, result.stats.solves, calls)


if __name__ == "__main__":
    arguments = choose_parts(__doc__, "controller", "others", "smooth").parse_args()
    seeds = 2 if arguments.quick else 5
    parts = {
        "controller": partial(few_evaluations, ["controller"], seeds),
        "others": partial(few_evaluations, list(PROBLEMS)[1:], seeds),
        "smooth": smooth,
    }
    run_parts(parts, arguments.only)
