"""Studies in random units against their closed-form fronts: does each end, and is it true?

python -m benchmarks.units [--count 3000] [--first 0] [--backend NAME]
"""

import argparse
import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

import paretoq
from benchmarks import harness
from benchmarks.measures import cover_error
from benchmarks.units_problems import FAMILIES, OF_TWO, restated
from paretoq.core.subproblem import Matrix
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

METHODS = ("sandwich", "hyperbox", "adaptive", "categories", "configurations")
MOST_VARIABLES = 1000

_OPTIONS = {"sandwich": {"tolerance": 0.02}, "adaptive": {"spacing": 0.3}, "categories": {}}
_SLACK = 1e-5  # of the front's extent
_END = 2e-3  # at an end the front is tangent to an axis, so a solver's 1e-6 is 1e-3 along it


@dataclass
class Trial:
    """`front` is in the study's units, and None if the `status` is not converged."""

    label: str
    study: dict[str, Any]
    front: Matrix | None
    status: str


def trial(seed: int, most_variables: int = MOST_VARIABLES) -> Trial:
    """Any 60 seeds in a row try each family by each method."""
    random = np.random.default_rng(seed)
    family, method = FAMILIES[seed % len(FAMILIES)], METHODS[seed % len(METHODS)]
    size = max(round(most_variables ** (random.random() ** 2)), 1 + (family in OF_TWO))
    size = most_variables if random.random() < 0.03 else size
    natural = family(size, random)
    problem, factors = restated(natural, size, random)
    front = None if natural.front is None else natural.front * factors
    if method == "categories":
        if natural.status == "unbounded":  # thresholds make such a front finite
            method = "sandwich"
        else:
            known = np.outer([0, 1], factors) if front is None else front
            levels = known.min(axis=0) + np.outer([0.13, 0.41, 0.77], np.ptp(known, axis=0))
            for objective, own in zip(problem["objectives"], levels.T, strict=True):
                objective["thresholds"] = [*own.tolist(), None]
    options = {"name": method} | _OPTIONS.get(method, {"tolerance": 0.15})
    label = f"{family.__name__} with {size} variables by {method}"
    return Trial(label, {"problem": problem, "method": options}, front, natural.status)


def on_backend(study: dict[str, Any], backend: str) -> dict[str, Any] | None:
    """None if it does not take the study. SCIP gets a spare binary, lest Ipopt do all its work."""
    study = study | {"solver": {"backend": backend}}
    if backend == "scip":
        variables = [*study["problem"]["variables"], {"name": "spare", "type": "binary"}]
        study["problem"] = study["problem"] | {"variables": variables}
    try:
        load_study(study, CaseStore())
    except paretoq.InputError:
        return None
    return study


def fault(case: Trial, result: paretoq.Result) -> str | None:
    """What is wrong with a result, if anything."""
    if result.status != case.status:
        return f"it ended {result.status}: {result.message}"
    if case.front is None:
        return None
    if result.quality.guarantee != "global":
        return f"its guarantee is {result.quality.guarantee}"
    ideal, extent = case.front.min(axis=0), np.ptp(case.front, axis=0)
    front, points = (case.front - ideal) / extent, (result.f - ideal) / extent
    # The sampled front is a polygon, which lies a little behind the true one.
    if (depth := max(_hull_distance(front, y) for y in points)) > (
        1e-3 if len(ideal) == 2 else 0.05
    ):
        return f"a point lies {depth:.2g} below the front"
    if result.method == "categories":
        return _false_verdict(result, case.front, extent)
    if np.abs(result.quality.scale / extent - 1).max() > _END:
        return f"its scale is {result.quality.scale / extent} times the front's extent"
    if np.abs(points.min(axis=0)).max() > _SLACK and result.method != "adaptive":
        return f"its best values are off by {points.min(axis=0)}"
    if (bound := result.quality.error_bound) is None:
        return None if result.method == "adaptive" else "it has no bound"
    mixes = result.method == "sandwich" or (result.method == "configurations" and len(ideal) > 2)
    scaled, sample = ((f - ideal) / result.quality.scale for f in (result.f, case.front))
    if mixes:
        error = max(_hull_distance(scaled, y) for y in sample[::8])
    else:
        error = cover_error(scaled, sample)
    return (
        f"its bound is {bound:.6g}, and its error {error:.6g}" if error > bound + _SLACK else None
    )


def _hull_distance(points: Matrix, place: np.ndarray) -> float:
    """The least η such that a mixture of the points is at most place + η."""
    count, size = points.shape
    if size == 2:
        first, second = points[np.argsort(points[:, 0] - points[:, 1])].T
        meets = np.interp(place[0] - place[1], first - second, np.arange(count))
        return max(
            np.interp(meets, range(count), own) - p
            for own, p in zip((first, second), place, strict=True)
        )
    rows = np.column_stack([-np.ones(size), points.T])
    shares = np.append(0.0, np.ones(count))
    bounds = [(None, None)] + [(0, None)] * count
    return float(linprog(1 - shares, rows, place, shares[None], [1.0], bounds).fun)


def _false_verdict(result: paretoq.Result, front: Matrix, extent: np.ndarray) -> str | None:
    far = front.max(axis=0) + extent
    levels = [[*own[:-1], end] for own, end in zip(result.details["thresholds"], far, strict=True)]
    margin = 1e-3 if front.shape[1] == 2 else 0.05
    for verdict, corner in zip(result.details["verdicts"], itertools.product(*levels), strict=True):
        distance = _hull_distance(front / extent, np.array(corner) / extent)
        if distance < -_SLACK if verdict in "uU" else distance > margin:
            return f"the verdict '{verdict}' is false for the cell below {corner}"
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--backend", help="only the studies that it takes, and on it")
    arguments = parser.parse_args()
    tried: Counter[str] = Counter()
    wrong: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        case = trial(seed, 10 if arguments.backend == "scip" else MOST_VARIABLES)
        study = on_backend(case.study, arguments.backend) if arguments.backend else case.study
        if study is None:
            continue
        method = case.study["method"]["name"]
        tried[method] += 1
        if cause := fault(case, paretoq.solve(study, workers=0)):
            wrong[method] += 1
            print(f"seed {seed}, {case.label}: {cause}", flush=True)
    harness.table("Method", "Studies", "Wrong or unfinished")
    for method in METHODS:
        harness.row(method, tried[method], wrong[method])


if __name__ == "__main__":
    main()
