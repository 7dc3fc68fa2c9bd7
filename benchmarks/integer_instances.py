"""The published knapsack instances, from a folder `shared/data/integer` beside the checkout."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.subproblem import Matrix, Outcome, Subproblem, Vector
from paretoq.workers.solvers.program import Program, unit_frame

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "integer"
NAMES = ("KP_p-3_n-10_ins-1", "KP_p-4_n-10_ins-1", "2kp50", "3kp40", "KP_p-4_n-40_ins-1")
_TARGETS = {"2kp50": 39, "3kp40": 972}


@dataclass(frozen=True)
class Knapsack:
    """Maximize profits·x with weights·x ≤ capacities."""

    profits: Matrix
    weights: Matrix
    capacities: Vector
    front: Matrix
    solves: int
    """As published, or else the most that we allow ourselves."""

    def study(self, **method: Any) -> dict[str, Any]:
        count, size = self.profits.shape
        problem = {
            "variables": [{"name": "x", "type": "binary", "size": size}],
            "parameters": {"c": self.profits, "a": self.weights, "b": self.capacities},
            "objectives": [{"name": f"f{i}", "maximize": f"c[{i}] @ x"} for i in range(count)],
            "constraints": ["a @ x <= b"],
        }
        return {"problem": problem, "method": {"tolerance": 0} | method}

    def is_front(self, values: Matrix) -> bool:
        return sorted(values.tolist()) == sorted(self.front.tolist())


def knapsack(name: str, folder: Path = FOLDER) -> Knapsack:
    if name in _TARGETS:
        c, a, b, front = (
            np.loadtxt(folder / name / f"{file}.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1:]
            for file in ("c", "a", "b", "pareto_sols")
        )
        return Knapsack(c, a, b.ravel(), front, _TARGETS[name])
    text = (folder / f"{name}.lp").read_text()
    rows = re.findall(r"^c\d+:(.*?)<=? *(\d+)", text, re.MULTILINE | re.DOTALL)
    matrix = np.array([re.findall(r"(\d+) x", row) for row, _ in rows], float)
    points, _, summary = (folder / f"{name}.front").read_text().partition("---")
    front = -np.array(points.split(), float).reshape(-1, len(rows) - 1)
    capacity = np.array([float(rows[0][1])])
    return Knapsack(matrix[1:], matrix[:1], capacity, front, int(summary.split()[0]))


def solve_among(outcomes: Matrix, subproblem: Subproblem) -> Outcome:
    """What an exact back end returns for a problem whose f are these rows."""
    frame = subproblem.frame or unit_frame(outcomes.shape[1])
    program, y = Program.of(subproblem.scalarization, frame), frame.to_y(outcomes)
    rows = np.flatnonzero((y @ program.rows[program.hard].T <= program.limits[program.hard]).all(1))
    if not len(rows):
        return Outcome("infeasible")
    values = program.merits(y[rows])
    best = rows[np.lexsort([outcomes[rows].sum(axis=1), values.round(12)])[0]]
    normal = None if len(program.limits) else program.cost / frame.scale
    return Outcome("solved", outcomes[best], normal, bound=values.min(), give=0 * y[0])
