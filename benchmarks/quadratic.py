"""Portfolios beside a parametrized CVXPY loop, and the solvers that could take them, in CPU s.

python -m benchmarks.quadratic [--quick] [--only cvxpy|solvers|large|units]

paretoq reads, checks, solves in this process, stores every outcome and returns its result. The loop
builds one CVXPY problem with the weights as parameters, and is handed those that paretoq chose.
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

import clarabel
import cvxpy
import highspy
import numpy as np
import piqp
from scipy import sparse
from threadpoolctl import threadpool_limits

import paretoq
from benchmarks import units
from benchmarks.harness import choose_parts, row, run_parts, table
from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers import executor

FACTORS = 20


@dataclass(frozen=True)
class Portfolio:
    """Least variance and greatest return, without short sales."""

    assets: int
    is_dense: bool

    def __str__(self) -> str:
        return f"{'Dense' if self.is_dense else 'Factor'}, {self.assets:,} assets"

    def data(self) -> dict[str, np.ndarray]:
        random = np.random.default_rng(0)
        loadings = random.normal(0.1 * np.eye(1, FACTORS), 0.05, (self.assets, FACTORS))
        own = random.uniform(0.05, 0.25, self.assets) ** 2
        mu = 0.3 * np.sqrt((loadings**2).sum(axis=1) + own) + random.normal(0, 0.02, self.assets)
        if self.is_dense:
            return {"mu": mu, "S": loadings @ loadings.T + np.diag(own)}
        return {"mu": mu, "F": loadings, "d": own}

    def study(self, data: dict[str, np.ndarray]) -> dict[str, Any]:
        risk = "w @ S @ w" if self.is_dense else "sum((w @ F)^2) + sum(d * w^2)"
        problem = {
            "variables": [{"name": "w", "size": self.assets, "lower": 0}],
            "parameters": data,
            "objectives": [
                {"name": "risk", "minimize": risk},
                {"name": "loss", "minimize": "-mu @ w"},
            ],
            "constraints": ["sum(w) == 1"],
        }
        return {"problem": problem, "method": {"tolerance": 0.001}}


def timed(action: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return action(*arguments), time.process_time() - started


def ours(study: dict[str, Any], backend: str = "auto") -> tuple[paretoq.Result, list[Vector]]:
    """With the weights of its solves."""
    weights, attempt = [], executor.attempt

    def noting(*arguments: Any) -> Any:
        weights.append((outcome := attempt(*arguments)).normal)
        return outcome

    with mock.patch.object(executor, "attempt", noting):
        result = paretoq.solve(study, workers=0, solver={"backend": backend})
    assert result.status == "converged", result.message
    return result, [each / each.sum() for each in weights if each is not None]


def cvxpy_loop(data: dict[str, np.ndarray], weights: list[Vector]) -> Matrix:
    w, share = cvxpy.Variable(len(data["mu"]), nonneg=True), cvxpy.Parameter(2, nonneg=True)
    if "S" in data:
        risk = cvxpy.quad_form(w, data["S"], assume_PSD=True)
    else:
        risk = cvxpy.sum_squares(w @ data["F"]) + cvxpy.sum_squares(
            cvxpy.multiply(data["d"] ** 0.5, w)
        )
    loss, points = -data["mu"] @ w, []
    problem = cvxpy.Problem(cvxpy.Minimize(share[0] * risk + share[1] * loss), [cvxpy.sum(w) == 1])
    for share.value in weights:
        problem.solve(solver="CLARABEL", max_threads=1)
        points.append([risk.value, loss.value])
    return np.array(points)


def beside_cvxpy(cases: list[Portfolio]) -> None:
    first = Portfolio(60, False)
    cvxpy_loop(first.data(), ours(first.study(first.data()))[1])  # both load their modules
    table("Portfolio", "Solves", "paretoq", "CVXPY with Clarabel", "Ratio", "Greatest difference")
    for case in cases:
        data = case.data()
        (result, weights), seconds = timed(ours, case.study(data))
        points, baseline = timed(cvxpy_loop, data, weights)
        pairs = zip(weights, points, strict=True)
        apart = max(
            abs((result.f @ w).min() - w @ f) / (w @ result.quality.scale) for w, f in pairs
        )
        figures = f"{seconds:.2f}", f"{baseline:.2f}", f"{seconds / baseline:.2f}", f"{apart:.0e}"
        row(case, result.stats.solves, *figures)


def _matrices(data: dict[str, np.ndarray]) -> tuple[Any, Any, Vector, Vector]:
    """The Hessian, the equations and their sides, and the lower bounds."""
    ones = np.ones((1, len(data["mu"])))
    if "S" in data:
        return sparse.csc_matrix(2 * data["S"]), sparse.csc_matrix(ones), np.ones(1), 0 * ones[0]
    hessian = sparse.diags(2 * np.append(data["d"], np.ones(FACTORS)), format="csc")
    rows = sparse.bmat([[ones, None], [data["F"].T, -sparse.eye(FACTORS)]], format="csc")
    return hessian, rows, np.eye(1, FACTORS + 1)[0], np.append(0 * ones, [-np.inf] * FACTORS)


def _by_piqp(hessian: Any, rows: Any, sides: Vector, lower: Vector, costs: Matrix) -> None:
    is_dense = hessian.nnz > len(lower)
    solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    hessian, rows = (each.toarray(order="F") if is_dense else each for each in (hessian, rows))
    solver.setup(hessian, costs[0], rows, sides, x_l=lower)
    for cost in costs:
        solver.update(c=cost)
        assert solver.solve() == piqp.PIQP_SOLVED


def _by_clarabel(hessian: Any, rows: Any, sides: Vector, lower: Vector, costs: Matrix) -> None:
    settings, count = clarabel.DefaultSettings(), int(np.isfinite(lower).sum())
    settings.verbose, settings.max_threads = False, 1
    rows = sparse.vstack([rows, -sparse.eye(count, len(lower))], format="csc")
    cones = [clarabel.ZeroConeT(len(sides)), clarabel.NonnegativeConeT(count)]
    upper, sides = sparse.triu(hessian, format="csc"), np.append(sides, np.zeros(count))
    for cost in costs:
        clarabel.DefaultSolver(upper, cost, rows, sides, cones, settings).solve()


def _by_highs(hessian: Any, rows: Any, sides: Vector, lower: Vector, costs: Matrix) -> None:
    highs, size, rows, half = (
        highspy.Highs(),
        len(lower),
        rows.tocsr(),
        sparse.tril(hessian, 0, "csc"),
    )
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", 30.0)
    highs.addVars(size, lower, np.full(size, np.inf))
    highs.addRows(len(sides), sides, sides, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.passHessian(size, half.nnz, 1, half.indptr, half.indices, half.data)
    for cost in costs:
        highs.changeColsCost(size, np.arange(size), cost)
        highs.run()


def solvers(cases: list[Portfolio]) -> None:
    """Three weighted sums by each. Where short sales are allowed, few bounds are active."""
    table("Portfolio, per solve", "Short sales", "PIQP", "HiGHS", "Clarabel", "paretoq on Ipopt")
    for case in cases:
        data = case.data()
        hessian, rows, sides, lower = _matrices(data)
        costs = np.outer([0, -0.1, -0.3], np.append(data["mu"], np.zeros(len(lower) - case.assets)))
        for short in (0.0, 0.01):
            given = hessian, rows, sides, lower - short, costs
            seconds = [timed(by, *given)[1] / 3 for by in (_by_piqp, _by_highs, _by_clarabel)]
            study = case.study(data) | {"limits": {"max_solves": 3}, "solver": {"backend": "ipopt"}}
            study["problem"]["variables"][0]["lower"] = -short
            seconds.append(timed(paretoq.solve, study, 0)[1] / 3)
            row(case, "yes" if short else "no", *(f"{each:.3f}" for each in seconds))


def _alone(case: Portfolio) -> tuple[int, float, float]:
    with threadpool_limits(1):
        (result, _), seconds = timed(ours, case.study(case.data()))
    return result.stats.solves, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def large(cases: list[Portfolio]) -> None:
    table("Portfolio", "Solves", "CPU s", "Peak GB")
    for case in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            solves, seconds, peak = pool.submit(_alone, case).result()
        row(case, solves, f"{seconds:.1f}", f"{peak:.2f}")


def in_any_units(seeds: range) -> None:
    """Those of `benchmarks.units` that are quadratic programs."""
    tried = wrong = 0
    for case in map(partial(units.trial, most_variables=200), seeds):
        try:
            result = paretoq.solve(case.study, workers=0, solver={"backend": "piqp"})
        except paretoq.InputError:
            continue
        tried += 1
        if cause := units.fault(case, result):
            wrong += 1
            print(f"{case.label}: {cause}", flush=True)
    table("Studies in random units", "Wrong or unfinished")
    row(tried, wrong)


def main() -> None:
    arguments = choose_parts(__doc__, "cvxpy", "solvers", "large", "units").parse_args()
    sizes = (500,) if arguments.quick else (500, 2000)
    cases = [Portfolio(assets, is_dense) for is_dense in (False, True) for assets in sizes]
    larger = [Portfolio(5000, False), Portfolio(20_000, False), Portfolio(5000, True)]
    parts = {
        "cvxpy": partial(beside_cvxpy, cases),
        "solvers": partial(solvers, cases),
        "large": partial(large, larger[:2] if arguments.quick else larger),
        "units": partial(in_any_units, range(120 if arguments.quick else 600)),
    }
    run_parts(dict(parts), arguments.only)


if __name__ == "__main__":
    main()
