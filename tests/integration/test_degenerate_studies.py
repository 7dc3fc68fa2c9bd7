"""Studies that the solvers would refuse or misread as they stand."""

import itertools

import numpy as np
import pytest

import paretoq


def solve(first, second, constraints, size, lower=0):
    problem = {
        "variables": [{"name": "x", "size": size, "lower": lower}],
        "objectives": [{"name": "a", "minimize": first}, {"name": "b", "minimize": second}],
        "constraints": constraints,
    }
    return paretoq.solve({"problem": problem}, workers=0, method={"tolerance": 0.05})


@pytest.mark.parametrize("more", [[], ["sum(x) == 5"]], ids=["as many", "more"])
def test_redundant_equations_that_are_no_fewer_than_the_variables(more):
    """Two sources supply two sinks, which leaves x = (s, 3 − s, 1 − s, 1 + s)."""
    balances = ["x[0] + x[1] == 3", "x[2] + x[3] == 2", "x[0] + x[2] == 1", "x[1] + x[3] == 4"]
    result = solve("x @ x", "x[1]^2", balances + more, size=4)
    assert (result.status, result.stats.failed_solves) == ("converged", 0)
    s = 3 - np.sqrt(result.f[:, 1])
    np.testing.assert_allclose(s[[0, -1]], [0.75, 1], atol=1e-4)
    np.testing.assert_allclose(result.f[:, 0], 4 * s**2 - 6 * s + 11, atol=1e-6)


@pytest.mark.parametrize("constraint", ["1 >= 2", "0 * x[0] >= 2"])
def test_a_false_constraint_on_no_variable_is_infeasible(constraint):
    assert solve("x[0]", "(x[0] - 1)^2", [constraint], size=1).status == "infeasible"


def test_a_stationary_start_does_not_hide_an_unbounded_objective():
    assert solve("x @ x", "-x[0]^2", [], size=2, lower=None).status == "unbounded"


@pytest.mark.parametrize("size", [1, 2])
def test_a_huge_bound_is_a_bound(size):
    result = solve("x[0]", "-x[0]", ["sum(x) <= 1e17"], size)
    assert result.status == "converged"
    assert result.f[:, 0].max() == pytest.approx(1e17)


@pytest.mark.parametrize(
    ("constraints", "status"), [([], "unbounded"), (["max(BODY) <= 60"], "converged")]
)
def test_the_least_dose_is_unbounded_unless_something_holds_it(constraints, status):
    problem = {
        "kind": "radiotherapy",
        "case": "phantom:c-shape?voxel=10&beamlet=15",
        "beams": [0, 120, 240],
        "objectives": [
            {"name": "core", "minimize": "mean(Core)"},
            {"name": "target", "maximize": "min(PTV)"},
        ],
        "constraints": constraints,
    }
    result = paretoq.solve({"problem": problem}, workers=0, method={"tolerance": 0.2})
    assert (result.status, result.stats.failed_solves) == (status, 0)


def test_restarts_reach_across_very_wide_bounds():
    problem = {
        "variables": [{"name": "x", "lower": -1e9, "upper": 1e9}],
        "objectives": [{"name": "a", "minimize": "x^2"}, {"name": "b", "maximize": "x^2"}],
    }
    result = paretoq.solve({"problem": problem, "method": {"tolerance": 0.1}}, workers=0)
    shares = sorted(result.f[:, 0] / 1e18)
    assert (result.status, shares[0], shares[-1]) == (
        "converged",
        pytest.approx(0, abs=1e-6),
        pytest.approx(1),
    )
    widest = max(b - a for a, b in itertools.pairwise(shares))
    assert widest / 2 <= result.quality.error_bound + 1e-6 <= 0.1 + 1e-6
