"""Reformulated kinks and allowed options, under the real Ipopt."""

import cyipopt
import numpy as np
import pytest

from paretoq.core.subproblem import EpsilonConstraint, Frame, Job, Subproblem, WeightedSum
from paretoq.workers.models.algebraic.model import AlgebraicFamily
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.options import _VALUES, DOSE_SOLVER, _Real
from tests.support.expressions import problem

VARIABLES = [{"name": "x", "size": 3}, {"name": "on", "type": "binary"}]
TARGET = np.array([1.0, -2.0, 0.0])  # the parameter c
LENGTH = 5**0.5


def solve(objectives, scalarization, constraints=()):
    family = AlgebraicFamily(
        problem(*objectives, variables=VARIABLES, constraints=constraints), None
    )
    subproblem = Subproblem(scalarization, polish=False, frame=Frame(np.zeros(2), np.ones(2)))
    job = Job("token", "study", subproblem, convex=True, max_solves=4)
    outcome = Ipopt().solve(family.model((0,)), job, Budget(job, lambda: False))
    assert outcome.status == "solved", outcome.message
    return outcome


@pytest.mark.parametrize(
    ("objectives", "weights", "x"),
    [
        (("norm(x)", "norm(x - c)"), (0.7, 0.3), 0 * TARGET),
        (("norm(x)", "norm(x - c)"), (0.3, 0.7), TARGET),
        (("norm(x)", "norm(x - c)"), (1, 0), 0 * TARGET),
        (("norm(x)", "norm(x - c)"), (0, 1), TARGET),
        (("sqrt(sum(x^2))", "sum((x - c)^2)"), (1, 1), TARGET * (1 - 0.5 / LENGTH)),
        (("sum(abs(x))", "sum((x - c)^2)"), (3, 1), [0, -0.5, 0]),
        (("max(abs(x))", "sum((x - c)^2)"), (1, 1), [1, -1.5, 0]),
        (("-min(x)", "sum((x - c)^2)"), (1, 1), [1, -1.5, 0]),
    ],
)
def test_optima_on_kinks(objectives, weights, x):
    outcome = solve(objectives, WeightedSum(np.array(weights, float)))
    np.testing.assert_allclose(outcome.solution.x["x"], x, atol=1e-5)
    assert abs(outcome.gap) < 1e-6


@pytest.mark.parametrize("limit", [1e-3, 1.0])
def test_multipliers_support_the_front(limit):
    outcome = solve(("norm(x)", "2 * norm(x - c)"), EpsilonConstraint(0, np.array([np.inf, limit])))
    np.testing.assert_allclose(outcome.f, [LENGTH - limit / 2, limit], atol=1e-6)
    np.testing.assert_allclose(outcome.normal, [1, 0.5], atol=1e-5)


@pytest.mark.parametrize("kink", ["norm(x)", "abs(x)"])
def test_a_kink_that_is_switched_off(kink):
    outcome = solve(("c @ x", "sum((x - c)^2)"), WeightedSum(np.ones(2)), [f"{kink} <= 2*on"])
    np.testing.assert_allclose(outcome.f, [0, 5], atol=1e-5)


def test_ipopt_takes_every_allowed_option():
    class Square:
        def objective(self, x):
            return x @ x

        def gradient(self, x):
            return 2 * x

    ipopt = cyipopt.Problem(n=1, m=0, problem_obj=Square())
    for name in _VALUES.keys() - {DOSE_SOLVER}:
        values = _VALUES[name]
        for value in [0.01] if isinstance(values, _Real) else (values[0], values[-1]):
            ipopt.add_option(name, value)
    with pytest.raises(TypeError):
        ipopt.add_option("max_iter", 0.5)
