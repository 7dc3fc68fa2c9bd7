"""Small random linear problems in odd units, each with its answer by brute force."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from paretoq.core.subproblem import Matrix, Vector


@dataclass(frozen=True)
class Instance:
    problem: dict[str, Any]
    pieces: list[Matrix]
    """The outcomes are the mixtures of the rows of any one of these. All is minimized."""

    @property
    def outcomes(self) -> Matrix:
        return np.vstack(self.pieces)


def non_dominated(points: Matrix) -> Matrix:
    points = np.unique(points, axis=0)
    return points[(points[:, None] >= points).all(axis=2).sum(axis=1) == 1]


def excess(points: Matrix, place: Vector) -> float:
    """The least η such that a mixture of the points is at most place + η."""
    rows = np.column_stack([-np.ones(len(place)), points.T])
    shares = np.append(0.0, np.ones(len(points)))
    bounds = [(None, None)] + [(0, None)] * len(points)
    return float(linprog(1 - shares, rows, place, shares[None], [1.0], bounds).fun)


def front_vertices(points: Matrix) -> Matrix:
    """Those of the points that no mixture of the others is as good as."""
    extent = np.where((ranges := np.ptp(points, axis=0)) > 0, ranges, 1.0)
    y = non_dominated(((points - points.min(axis=0)) / extent).round(11))
    kept = [len(y) == 1 or excess(np.delete(y, i, axis=0), y[i]) > 1e-9 for i in range(len(y))]
    return points.min(axis=0) + y[kept] * extent


def linear(seed: int, decades: float = 9.0) -> Instance:
    """Whole coefficients make it degenerate. Variables, rows and objectives get their own units."""
    random = np.random.default_rng(seed)
    size, rows, count = random.integers(2, 6), random.integers(1, 6), random.integers(2, 5)
    a, c = random.integers(-3, 6, (rows, size)), random.integers(-4, 5, (count, size))
    b, top = random.integers(1, 12, rows), random.integers(1, 5, size)
    of_x, of_rows, of_f = (10 ** random.uniform(-decades, decades, n) for n in (size, rows, count))
    generous = [None, 1e9 * of_x.min()][seed % 2]
    problem = _problem(
        [
            {
                "name": "x",
                "size": int(size),
                "lower": 0,
                "upper": generous and max(generous, 9 * of_x.max()),
            }
        ],
        {"a": of_rows[:, None] * a / of_x, "b": of_rows * b, "c": of_f[:, None] * c / of_x}
        | {"top": top * of_x},
        [f"c[{i}] @ x" for i in range(count)],
        ["a @ x <= b", "x <= top"],
    )
    return Instance(problem, [_corners(a, b, top) @ c.T * of_f])


def integer(seed: int, largest: int = 30) -> Instance:
    """With decimal steps, a constant, and now and then an equation or an `abs`."""
    random = np.random.default_rng(seed)
    size, count = int(random.integers(3, 8)), int(random.integers(2, 5))
    lower, upper = (0, 1) if size > 5 else (-1, 2)
    a, c = random.integers(1, largest, (2, size)), random.integers(-largest, largest, (count, size))
    z = np.array(list(itertools.product(range(lower, upper + 1), repeat=size)))
    b = a @ z[random.integers(len(z))]
    steps = random.choice([1.0, 0.01, 0.05, 1e6, 1e-7], count)
    objectives, f = [f"c[{i}] @ z + 0.123" for i in range(count)], z @ c.T
    constraints, is_feasible = ["a @ z <= b"], (z @ a.T <= b).all(axis=1)
    if seed % 4 == 1:
        constraints, is_feasible = ["a[0] @ z == b[0]"], z @ a[0] == b[0]
    if seed % 4 == 2:
        objectives[0], f[:, 0] = "abs(c[0] @ z) + 0.123", np.abs(f[:, 0])
    problem = _problem(
        [{"name": "z", "type": "integer", "size": size, "lower": lower, "upper": upper}],
        {"a": a / 10, "b": b / 10, "c": c * steps[:, None]},
        objectives,
        constraints,
    )
    return Instance(problem, list(f[is_feasible, None] * steps + 0.123))


def mixed(seed: int, big: float = 1e3, counts: bool = False) -> Instance:
    """Sources that cost something to switch on. With `counts`, only the first objective has x."""
    random = np.random.default_rng(seed)
    size, count = int(random.integers(2, 5)), int(random.integers(2, 4))
    c, d = random.integers(1, 9, (count, size)), random.integers(0, 9, (count, size))
    c[1:] *= not counts
    top, unit = random.integers(2, 7, size), 10 ** random.uniform(-4, 4)
    need = int(random.integers(1, top.sum()))
    problem = _problem(
        [
            {"name": "x", "size": size, "lower": 0, "upper": (top * unit).tolist()},
            {"name": "on", "size": size, "type": "binary"},
        ],
        {"c": c / unit, "d": d, "M": big * unit, "need": need * unit},
        [f"c[{i}] @ x + d[{i}] @ on" if c[i].any() else f"d[{i}] @ on" for i in range(count)],
        ["sum(x) >= need", "x <= M * on"],
    )
    pieces = [
        _corners(-np.ones((1, size)), np.array([-need]), top * on) @ c.T + d @ on
        for on in map(np.array, itertools.product((0, 1), repeat=size))
        if top @ on >= need
    ]
    return Instance(problem, pieces)


def sites(seed: int, big: float) -> Instance:
    """The cost of serving all customers, and the number of open sites. Only M limits the flows."""
    random = np.random.default_rng(seed)
    prices, demand = random.uniform(1, 9, (6, 8)), random.uniform(5, 30, 8)
    switch = ["sum(x, axis=1) <= M * on", "x[:, 0] + M * (1 - on) <= M"][seed % 2]
    problem = _problem(
        [{"name": "x", "shape": [6, 8], "lower": 0}, {"name": "on", "size": 6, "type": "binary"}],
        {"prices": prices, "demand": demand, "M": big},
        ["sum(prices * x)", "sum(on)"],
        [f"sum(x, axis=0) {random.choice(['==', '>='])} demand", switch],
    )
    is_switched = np.arange(8) < (1 if seed % 2 else 8)
    outcomes = [
        [np.where(is_switched, prices[on].min(axis=0), prices.min(axis=0)) @ demand, on.sum()]
        for on in np.array(list(itertools.product((False, True), repeat=6)))[1:]
    ]
    return Instance(problem, list(np.array(outcomes)[:, None]))


def market_split() -> dict[str, Any]:
    """Six knapsacks to fill just halfway. No solver proves the least miss in minutes."""
    a = np.random.default_rng(0).integers(0, 100, (6, 50))
    variables = [{"name": "x", "type": "binary", "size": 50}]
    parameters = {"a": a, "b": a.sum(axis=1) // 2}
    return _problem(variables, parameters, ["sum(abs(a @ x - b))", "sum(x)"], [])


def _corners(a: Matrix, b: Vector, top: Vector) -> Matrix:
    """Of {0 ≤ x ≤ top: a·x ≤ b}."""
    size = len(top)
    rows, limits = np.vstack([a, np.eye(size), -np.eye(size)]), np.r_[b, top, 0 * top]
    chosen = np.array(list(itertools.combinations(range(len(rows)), size)))
    chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 0.5]
    x = np.linalg.solve(rows[chosen], limits[chosen][..., None])[..., 0]
    return np.unique(x[(x @ rows.T <= limits + 1e-9).all(axis=1)].round(12), axis=0)


def _problem(
    variables: list[Any], parameters: dict[str, Any], objectives: list[str], constraints: list[str]
) -> dict[str, Any]:
    return {
        "variables": variables,
        "parameters": parameters,
        "objectives": [{"name": f"f{i}", "minimize": text} for i, text in enumerate(objectives)],
        "constraints": constraints,
    }
