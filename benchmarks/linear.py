"""Linear and integer studies beside a bare loop on HiGHS, in CPU seconds.

python -m benchmarks.linear [--quick] [--only PART]

paretoq reads, checks, solves in this process, stores every outcome and returns its result. The bare
loop builds the matrices by hand, keeps one HiGHS model, and reads each x. For an LP it is handed
the weights that paretoq chose, so it pays nothing for choosing them. It runs with its basis kept
and without, and the faster counts. At ten times the size it is not run.
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import highspy
import numpy as np
from ruamel.yaml import YAML
from scipy import sparse

import paretoq
from benchmarks import harness
from benchmarks.integer_instances import FOLDER, knapsack
from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers import executor


@dataclass(frozen=True)
class Matrices:
    """Minimize costs·x with row_lower ≤ matrix·x ≤ row_upper, and lower ≤ x."""

    costs: Matrix
    matrix: sparse.sparray
    row_lower: Vector
    row_upper: Vector
    lower: Vector | float = 0.0


Case = tuple[Any, Callable[[], Matrices]]
"""A study, and what builds the same by hand."""


def transport(size: float = 1.0) -> Case:
    """100 sources and 200 sinks, with three prices on each way."""
    random = np.random.default_rng(0)
    sources, sinks = round(100 * size**0.5), round(200 * size**0.5)
    prices, demand = random.uniform(1, 100, (3, sources, sinks)), random.uniform(10, 50, sinks)
    supply = random.dirichlet(np.full(sources, 5)) * 1.2 * demand.sum()
    problem = {
        "variables": [{"name": "x", "shape": [sources, sinks], "lower": 0}],
        "parameters": {f"c{i}": prices[i] for i in range(3)} | {"s": supply, "d": demand},
        "objectives": [{"name": f"f{i}", "minimize": f"sum(c{i} * x)"} for i in range(3)],
        "constraints": ["sum(x, axis=1) <= s", "sum(x, axis=0) >= d"],
    }

    def by_hand() -> Matrices:
        leaving = sparse.kron(sparse.eye_array(sources), np.ones((1, sinks)), "csr")
        arriving = sparse.kron(np.ones((1, sources)), sparse.eye_array(sinks), "csr")
        lower, upper = np.r_[supply - np.inf, demand], np.r_[supply, demand + np.inf]
        return Matrices(prices.reshape(3, -1), sparse.vstack([leaving, arriving]), lower, upper)

    return {"problem": problem, "method": {"tolerance": 0.005}}, by_hand


def energy(size: float = 1.0) -> Case:
    """`energy-year.yaml` of the outside data. Further years vary that one by up to a tenth."""
    folder = FOLDER.parents[1] / "faults"
    study: Any = folder / "energy-year.yaml"
    year, random = np.load(folder / "hours8760.npy"), np.random.default_rng(0)
    series = np.hstack([year, *(year * random.uniform(0.9, 1.1, (int(size) - 1, *year.shape)))])
    hours = series.shape[1]
    if size > 1:
        problem = (study := YAML(typ="safe").load(study))["problem"]
        problem["variables"][1]["size"], problem["variables"][2]["size"] = hours, hours + 1
        prices = size * np.array(problem["parameters"]["price"])
        problem["parameters"] = {"price": prices, "H": series}

    def by_hand() -> Matrices:
        demand, sun, wind = series
        one, step = sparse.eye_array(hours), sparse.eye_array(hours, hours + 1)
        step -= sparse.eye_array(hours, hours + 1, k=1)
        cycle = np.eye(1, hours + 1) - np.eye(1, hours + 1, hours)
        blocks = [
            [np.outer(np.ones(hours), [0, 0, -1, 0]), one, None],
            [np.outer(np.ones(hours + 1), [0, 0, 0, -1]), None, sparse.eye_array(hours + 1)],
            [None, None, cycle],
            [np.column_stack([sun, wind, 0 * sun, 0 * sun]), one, step],
        ]
        costs = np.zeros((2, 2 * hours + 5))
        costs[0, :4], costs[:, 4 : 4 + hours] = [60000, 130000, 45000, 20000], [[60], [0.4]]
        lower = np.r_[np.full(2 * hours + 1, -np.inf), 0, demand]
        upper = np.r_[np.zeros(2 * hours + 2), demand + np.inf]
        return Matrices(costs, sparse.block_array(blocks), lower, upper)

    return study, by_hand


def cvar(size: float = 1.0) -> Case:
    """The mean return of 50 assets, and the mean loss in the worst 5% of 2,000 scenarios."""
    random, count = np.random.default_rng(0), round(2000 * size)
    market = random.standard_t(4, (count, 3)) @ random.uniform(0, 0.02, (3, 50))
    returns = market + random.normal(
        random.uniform(0, 0.01, 50), random.uniform(0.01, 0.06, 50), (count, 50)
    )
    mean, share = returns.mean(axis=0), 1 / (0.05 * count)
    problem = {
        "variables": [{"name": "w", "size": 50, "lower": 0}, {"name": "var"}],
        "parameters": {"R": returns, "mu": mean, "share": share},
        "objectives": [
            {"name": "loss", "minimize": "-mu @ w"},
            {"name": "cvar", "minimize": "var + share * sum(max(-R @ w - var, 0))"},
        ],
        "constraints": ["sum(w) == 1"],
    }

    def by_hand() -> Matrices:
        ones = np.ones(count)
        blocks = [[np.ones((1, 50)), None, None], [returns, ones[:, None], sparse.eye_array(count)]]
        costs = np.array([np.r_[-mean, 0, 0 * ones], np.r_[0 * mean, 1, share * ones]])
        sides = np.r_[1, 0 * ones], np.r_[1, np.inf * ones]
        return Matrices(
            costs, sparse.block_array(blocks), *sides, np.r_[0 * mean, -np.inf, 0 * ones]
        )

    return {"problem": problem, "method": {"tolerance": 0.001}}, by_hand


def _highs(given: Matrices, upper: float = np.inf) -> Any:
    highs, matrix, size = highspy.Highs(), sparse.csr_array(given.matrix), given.costs.shape[1]
    highs.setOptionValue("output_flag", False)
    highs.addVars(size, np.zeros(size) + given.lower, np.full(size, upper))
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    highs.addRows(matrix.shape[0], given.row_lower, given.row_upper, *entries)
    return highs


def bare_sums(by_hand: Callable[[], Matrices], weights: list[Vector], is_warm: bool) -> Matrix:
    given, points = by_hand(), []
    highs, columns = _highs(given), np.arange(given.costs.shape[1])
    for each in weights:
        cost = each @ given.costs
        highs.changeColsCost(len(columns), columns, cost / np.median(np.abs(cost[cost != 0])))
        if not is_warm:
            highs.clearSolver()
        highs.run()
        points.append(given.costs @ np.array(highs.getSolution().col_value))
    return np.array(points)


def bare_knapsack(name: str) -> Matrix:
    """The ε-constraint method, with the second profit as a tie-breaker."""
    case, points = knapsack(name), []
    matrix = np.vstack([case.weights, case.profits[1]])
    upper = np.append(case.capacities, np.inf)
    highs = _highs(Matrices(case.profits, matrix, np.full(len(upper), -np.inf), upper), upper=1)
    columns = np.arange(matrix.shape[1])
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    highs.changeColsCost(
        len(columns), columns, -np.array([case.profits[1].sum() + 1, 1]) @ case.profits
    )
    while highs.run() and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        points.append(case.profits @ np.rint(highs.getSolution().col_value))
        highs.changeRowBounds(len(upper) - 1, points[-1][1] + 1, np.inf)
    return np.array(points)


def _timed(action: Callable[[], Any]) -> tuple[Any, float, float]:
    """Its value, its CPU seconds, and the peak megabytes of this process."""
    started = time.process_time()
    value = action()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return value, time.process_time() - started, peak


def _ours(study: Any) -> tuple[tuple[paretoq.Result, list[Vector]], float, float]:
    weights, attempt = [], executor.attempt

    def noting(*arguments: Any) -> Any:
        outcome = attempt(*arguments)
        weights.append(outcome.normal)
        return outcome

    line = {"variables": [{"name": "x", "lower": 0, "upper": 1}]}
    line["objectives"] = [{"name": "a", "minimize": "x"}, {"name": "b", "maximize": "x"}]
    paretoq.solve({"problem": line}, workers=0)  # imports are counted on neither side
    with mock.patch.object(executor, "attempt", noting):
        return _timed(lambda: (paretoq.solve(study, workers=0), weights))


def _compare(make: Callable[[float], Case], size: float, starts: tuple[bool, ...]) -> list[Any]:
    study, by_hand = make(size)
    (result, weights), ours, peak = _ours(study)
    assert result.status == "converged", result.message
    if not starts:
        return [result.stats.solves, "", ours, None, peak]
    runs = [_timed(partial(bare_sums, by_hand, weights, is_warm)) for is_warm in starts]
    points, bare, _ = min(runs, key=lambda run: run[1])
    agrees = np.allclose(
        (points @ np.transpose(weights)).min(0),
        (result.f @ np.transpose(weights)).min(0),
        atol=1e-4,
    )
    assert agrees
    return [result.stats.solves, len(weights), ours, bare, peak]


def _compare_knapsack() -> list[Any]:
    (result, _), ours, peak = _ours(knapsack("2kp50").study())
    points, bare, _ = _timed(partial(bare_knapsack, "2kp50"))
    assert knapsack("2kp50").is_front(result.f) and knapsack("2kp50").is_front(points)
    return [result.stats.solves, len(points) + 1, ours, bare, peak]


def _report(label: str, compare: Callable[[], list[Any]]) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        solves, bare_solves, ours, bare, peak = fresh.submit(compare).result()
    times = f"{ours:.2f}", *((f"{bare:.2f}", f"{ours / bare:.2f}") if bare else ("", ""))
    harness.row(label, f"{solves} / {bare_solves}", *times, f"{peak:.0f}")


PARTS: dict[str, Callable[[], list[Any]]] = {
    "transport": partial(_compare, transport, 1, (True, False)),
    "energy": partial(_compare, energy, 1, (True, False)),
    "cvar": partial(_compare, cvar, 1, (True, False)),
    "2kp50": _compare_knapsack,
    "transport-10": partial(_compare, transport, 10, ()),
    "energy-10": partial(_compare, energy, 10, ()),
    "cvar-10": partial(_compare, cvar, 10, ()),
}


def main() -> None:
    arguments = harness.choose_parts(__doc__, *PARTS).parse_args()
    names = [name for name in PARTS if not (arguments.quick and name.endswith("-10"))]
    harness.table("Problem", "Solves: paretoq / bare", "paretoq", "Bare", "Ratio", "Peak MB")
    harness.run_parts({name: partial(_report, name, PARTS[name]) for name in names}, arguments.only)


if __name__ == "__main__":
    main()
