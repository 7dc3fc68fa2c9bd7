"""The random integer problems of `brute_force`, written in CVXPY, against their true fronts.

python -m benchmarks.cvxpy_integers [--quick] [--only PART]
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import paretoq
from benchmarks import harness
from benchmarks.brute_force import breaks_its_bound
from benchmarks.linear_problems import Instance, integer, mixed, sites

FAMILIES: dict[str, Callable[[int], Instance]] = {
    "integer": integer,
    "large": partial(integer, largest=10**7),
    "sites": partial(sites, big=1e10),
    "big-m": partial(mixed, big=1e9),
}


def in_cvxpy(problem: dict[str, Any]) -> paretoq.Model:
    """These problems' formulas are Python's too, but for the product of two matrices."""
    names, bounds = {"sum": cp.sum, "abs": cp.abs, "multiply": cp.multiply}, []
    for each in problem["variables"]:
        kind = {"boolean": each.get("type") == "binary", "integer": each.get("type") == "integer"}
        shape = tuple(each.get("shape") or [each["size"]])
        names[each["name"]] = x = cp.Variable(shape, name=each["name"], **kind)
        bounds += [x >= each["lower"]] if "lower" in each else []
        bounds += [x <= np.array(each["upper"])] if "upper" in each else []

    def value(formula: str) -> Any:
        return eval(
            formula.replace("prices * x", "multiply(prices, x)"), names | problem["parameters"]
        )

    objectives = [cp.Minimize(value(each["minimize"])) for each in problem["objectives"]]
    return paretoq.Model.from_cvxpy(objectives, [*bounds, *map(value, problem["constraints"])])


def fault(family: str, seed: int) -> tuple[str | None, bool]:
    """What is untrue in the result, if anything, and whether it has converged."""
    instance = FAMILIES[family](seed)
    model, limits = in_cvxpy(instance.problem), {"max_solves": 300, "solve_seconds": 5}
    result = paretoq.solve(model, 0, method={"tolerance": 0.1}, limits=limits)
    if result.status in ("infeasible", "unbounded"):
        return f"it ended {result.status}", False
    has_bound = result.quality.error_bound is not None
    return breaks_its_bound(instance, result) if has_bound else None, result.status == "converged"


def main() -> None:
    arguments = harness.choose_parts(__doc__, *FAMILIES).parse_args()
    count = 20 if arguments.quick else 200

    def run(family: str) -> None:
        faults, converged = zip(*(fault(family, seed) for seed in range(count)), strict=True)
        wrong = {seed: found for seed, found in enumerate(faults) if found}
        harness.row(
            family, count, len(wrong), count - sum(converged), dict(list(wrong.items())[:5]) or ""
        )

    harness.table("Family", "Studies", "Wrong", "Unfinished", "The first wrong ones, by seed")
    harness.run_parts({family: partial(run, family) for family in FAMILIES}, arguments.only)


if __name__ == "__main__":
    main()
