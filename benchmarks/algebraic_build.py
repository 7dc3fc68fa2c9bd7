"""The cost of checking and building large algebraic problems, and of calling their derivatives.

python -m benchmarks.algebraic_build [--size N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from benchmarks.harness import row, table
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.models.algebraic.model import AlgebraicFamily


def studies(size: int) -> dict[str, dict[str, Any]]:
    def study(first: str, second: str, constraints: list[str]) -> dict[str, Any]:
        problem = {
            "variables": [{"name": "x", "size": size, "lower": 0, "upper": 1}],
            "parameters": {"c": np.random.default_rng(0).random(size)},
            "objectives": [{"name": "a", "minimize": first}, {"name": "b", "minimize": second}],
            "constraints": ["sum(x) >= 1", *constraints],
        }
        return {"problem": problem}

    rough, near = "sum((x[1:] - x[:-1])^2)", "sum((x - c)^2)"
    return {
        "vectors": study(rough, near, ["x[1:] + x[:-1] <= 1"]),
        "vectors, with norm, max and abs": study("max(x) + sum(abs(x - c))", "norm(x - c)", []),
        "one scalar term and row at a time": study(
            " + ".join(f"(x[{i}] - c[{i}])^2" for i in range(size)),
            rough,
            [f"x[{i}] + x[{i + 1}] <= 1" for i in range(size - 1)],
        ),
    }


def timed(function: Callable[..., Any], *arguments: Any, repeats: int = 1) -> tuple[Any, float]:
    start = time.process_time()
    for _ in range(repeats):
        result = function(*arguments)
    return result, (time.process_time() - start) / repeats


def plain_casadi(size: int) -> tuple[Any, float]:
    """The Hessian of the study "vectors" as a CasADi script would build it, and its CPU time."""

    def build() -> Any:
        x, weights = casadi.SX.sym("x", size), casadi.SX.sym("weights", 2)
        c = np.random.default_rng(0).random(size)
        f = casadi.vertcat(casadi.sumsqr(x[1:] - x[:-1]), casadi.sumsqr(x - c))
        rows = casadi.vertcat(casadi.sum1(x), x[1:] + x[:-1])
        casadi.Function("first", [x], [f, rows, casadi.jacobian(f, x), casadi.jacobian(rows, x)])
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, f), x)[0])
        function = casadi.Function("hessian", [x, weights], [hessian])
        return lambda *arguments: np.array(function(*arguments).nonzeros())

    return timed(build)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000)
    size = parser.parse_args().size
    plain, plain_build = plain_casadi(size)
    _, plain_call = timed(plain, np.ones(size), np.ones(2), repeats=50)
    table(
        "Written as", "Check (s)", "Build (s)", "Build / plain", "Hessian (ms)", "Hessian / plain"
    )
    row("plain CasADi script", "", f"{plain_build:.2f}", 1, f"{plain_call * 1e3:.2f}", 1)
    for name, study in studies(size).items():
        with tempfile.TemporaryDirectory() as folder:
            plan, check = timed(load_study, study, CaseStore(Path(folder)))
        family, build = timed(AlgebraicFamily, plan.study.problem)
        model = family.model(None)
        multipliers = np.ones(len(model.constraint_lower))
        _, call = timed(model.hessian, model.start, np.ones(2), multipliers, repeats=50)
        row(
            name, f"{check:.2f}", f"{build:.2f}", f"{build / plain_build:.1f}",
            f"{call * 1e3:.2f}", f"{call / plain_call:.2f}",
        )  # fmt: skip


if __name__ == "__main__":
    main()
