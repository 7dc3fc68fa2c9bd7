"""What restarts cost on a large non-convex problem, beside a plain loop of Ipopt solves.

python -m benchmarks.restarts [--quick] [--only default|none|two]
"""

import time
from typing import Any

import casadi
import numpy as np
from threadpoolctl import threadpool_limits

import paretoq
from benchmarks.harness import choose_parts, row, table
from benchmarks.measures import cover_error
from paretoq.core.subproblem import Matrix

TOLERANCE = 0.02
WAYS: dict[str, Any] = {"default": {}, "none": {"restarts": 0}, "two": {"restarts": 2}}


def control_study(steps: int, **method: Any) -> dict[str, Any]:
    """Steering Van der Pol's oscillator to rest, in 3·steps + 2 variables."""
    problem = {
        "variables": [
            {"name": "p", "size": steps + 1},
            {"name": "q", "size": steps + 1},
            {"name": "u", "size": steps, "lower": -1, "upper": 1},
        ],
        "parameters": {"h": 10 / steps},
        "objectives": [
            {"name": "deviation", "minimize": "h * sum(p^2 + q^2)"},
            {"name": "effort", "minimize": "h * sum(u^2)"},
        ],
        "constraints": [
            "p[0] == 0",
            "q[0] == 1",
            "p[1:] == p[:-1] + h * ((1 - q[:-1]^2) * p[:-1] - q[:-1] + u)",
            "q[1:] == q[:-1] + h * p[:-1]",
        ],
    }
    return {"problem": problem, "method": {"tolerance": TOLERANCE} | method}


def plain_loop(steps: int, count: int) -> Matrix:
    """The two anchors, and evenly spread Pascoletti–Serafini solves, each from the last point."""
    h, (p, q) = 10 / steps, (casadi.SX.sym(name, steps + 1) for name in "pq")
    u, t, asked = casadi.SX.sym("u", steps), casadi.SX.sym("t"), casadi.SX.sym("asked", 4)
    f = h * casadi.vertcat(casadi.sumsqr(p) + casadi.sumsqr(q), casadi.sumsqr(u))
    slope = (1 - q[:-1] ** 2) * p[:-1] - q[:-1] + u
    rows = [p[0], q[0] - 1, p[1:] - p[:-1] - h * slope, q[1:] - q[:-1] - h * p[:-1]]
    x = casadi.vertcat(p, q, u, t)
    program = {
        "x": x,
        "p": asked,
        "f": t,
        "g": casadi.vertcat(*rows, f - asked[:2] - t * asked[2:]),
    }
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver, values = casadi.nlpsol("loop", "ipopt", program, quiet), casadi.Function("f", [x], [f])
    bound = np.concatenate([np.full(2 * steps + 2, np.inf), np.ones(steps), [np.inf]])
    last, points = np.zeros(len(bound)), []

    def solve(origin: Any, direction: Any) -> None:
        nonlocal last
        lower = np.append(np.zeros(2 * steps + 2), [-np.inf] * 2)
        given = np.append(origin, direction)
        last = solver(x0=last, p=given, lbx=-bound, ubx=bound, lbg=lower, ubg=0)["x"]
        points.append(values(last).full().ravel())

    solve([0, 1e6], [1, 0])
    solve([1e6, 0], [0, 1])
    first, second = points
    for share in np.linspace(0, 1, count)[1:-1]:
        solve(second + share * (first - second), np.abs(first - second))
    return np.array(points)


def main() -> None:
    arguments = choose_parts(__doc__, *WAYS).parse_args()
    steps, front, baseline = 100 if arguments.quick else 700, None, 0.0
    table("Way", "Status", "Solves", "Bound", "Error against the loop", "CPU s", "Ratio")
    with threadpool_limits(1):
        for name in [arguments.only] if arguments.only else WAYS:
            started = time.process_time()
            result = paretoq.solve(control_study(steps, **WAYS[name]), workers=0)
            seconds = time.process_time() - started
            if front is None:
                front = plain_loop(steps, len(result.points))
                baseline = time.process_time() - started - seconds
                row("CasADi's Ipopt in a loop", "", len(front), "", "", f"{baseline:.1f}", 1)
            error = cover_error(result.f, front, np.array(result.quality.scale))
            figures = f"{result.quality.error_bound:.4f}", f"{error:.4f}", f"{seconds:.1f}"
            row(name, result.status, result.stats.solves, *figures, f"{seconds / baseline:.1f}")


if __name__ == "__main__":
    main()
