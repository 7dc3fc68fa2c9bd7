"""The ends of cost-against-CO₂ fronts, against HiGHS's lexicographic optima.

python -m benchmarks.ends [--seeds 5]

Capacity that is not needed costs no CO₂, so the cleanest plans form an endless flat face.
"""

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import paretoq
from benchmarks import harness
from paretoq.core.subproblem import Matrix

HORIZONS = (24, 48, 96, 168, 336, 720)
_YEARLY = np.array([60e3, 130e3, 45e3, 20e3])  # for a unit of solar, wind, gas and storage
_LITTLE = 0.01  # of the CO₂ of meeting all demand with gas
_FUEL, _CO2 = 60.0, 0.4


def weather(hours: int, seed: int) -> Matrix:
    """Made-up rows of demand, sun and wind."""
    random, day = np.random.default_rng([hours, seed]), 2 * np.pi * np.arange(hours) / 24
    demand = 10 ** random.uniform(0, 5) * (1 - 0.3 * np.cos(day) + random.normal(0, 0.05, hours))
    sun = np.maximum(-np.cos(day), 0) * random.uniform(0.3, 0.9, hours // 24 + 1).repeat(24)[:hours]
    gusts = np.convolve(random.normal(0, 0.06, hours + 11), np.ones(12), "valid")
    return np.round([demand, sun, np.clip(0.35 + gusts, 0, 1)], 3)


def problem(series: Matrix) -> dict[str, Any]:
    hours = series.shape[1]
    sizes = {"cap": 4, "gas": hours, "stored": hours + 1}
    return {
        "variables": [{"name": name, "size": size, "lower": 0} for name, size in sizes.items()],
        "parameters": {"price": (_YEARLY * hours / 8760).tolist(), "H": series.tolist()},
        "objectives": [
            {"name": "cost", "minimize": f"price @ cap + {_FUEL}*sum(gas)"},
            {"name": "co2", "minimize": f"{_CO2}*sum(gas)"},
        ],
        "constraints": [
            "gas <= cap[2]",
            "stored <= cap[3]",
            "stored[0] == stored[-1]",
            "gas + H[1]*cap[0] + H[2]*cap[1] - (stored[1:] - stored[:-1]) >= H[0]",
        ],
    }


def true_ends(series: Matrix) -> Matrix:
    """The cheapest plan and the cleanest, each the best of its kind in the other objective."""
    demand, sun, wind = series / [[series[0].mean()], [1], [1]]
    hours = len(demand)
    cap, eye, store = np.eye(4), sparse.eye_array(hours), sparse.eye_array(hours + 1, format="csr")
    rows = sparse.block_array(
        [
            [-cap[[2] * hours], eye, None],
            [-cap[[3] * (hours + 1)], None, store],
            [-np.outer(sun, cap[0]) - np.outer(wind, cap[1]), -eye, store[1:] - store[:-1]],
        ]
    )
    limits = np.append(np.zeros(2 * hours + 1), -demand)
    cycle = np.append(np.zeros(4 + hours), (store[[0]] - store[[hours]]).toarray())[None]
    gas = np.concatenate([np.zeros(4), np.ones(hours), np.zeros(hours + 1)])
    f = np.array([np.pad(_YEARLY * hours / 8760, (0, 2 * hours + 1)) + _FUEL * gas, _CO2 * gas])
    ends = []
    for first, then in (f, f[::-1]):
        least = linprog(first, rows, limits, cycle, [0]).fun
        held = sparse.vstack([rows, first[None]]), np.append(limits, least * (1 + 1e-12))
        ends.append(f @ linprog(then, *held, cycle, [0]).x)
    return np.array(ends) * series[0].mean()


def miss(hours: int, seed: int, method: dict[str, Any]) -> float:
    """The greatest relative error of an end's value. Zero CO₂ is measured against a little."""
    series = weather(hours, seed)
    result = paretoq.solve({"problem": problem(series), "method": method}, workers=0)
    if result.status != "converged":
        return np.inf
    ends = true_ends(series)
    sizes = np.maximum(ends, [0, _LITTLE * _CO2 * series[0].sum()])
    return float((np.abs(result.f[[0, -1]] - ends) / sizes).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    methods = ["sandwich", "hyperbox", "configurations"]
    harness.table("Hours", "Studies", "Greatest error of an end")
    for hours in HORIZONS:
        misses = [miss(hours, s, {"name": methods[s % 3], "tolerance": 0.2}) for s in seeds]
        harness.row(hours, len(misses), f"{max(misses):.1e}")


if __name__ == "__main__":
    main()
