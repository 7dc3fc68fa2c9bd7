"""Studies whose anchors are inexact or not unique."""

import pytest

import paretoq


def test_two_objectives_with_the_same_corner_as_their_optimum():
    problem = {
        "variables": [{"name": "x", "size": 2, "lower": -1, "upper": 1}],
        "objectives": [
            {"name": "a", "minimize": "3 + (x[0] + 0.88)^2"},
            {"name": "b", "maximize": "1.5 - 0.89*x[0] - 0.45*x[1]"},
        ],
        "constraints": ["sum(x^2) <= 0.8", "x[0] + 2*x[1] >= -0.3"],
    }
    result = paretoq.solve({"problem": problem}, workers=0)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert min(result.quality.scale) > 1e-3
    second = (-1.2 + (1.44 + 20 * 0.71) ** 0.5) / 10  # where the line meets the circle
    assert [point.x["x"] for point in result.points] == [pytest.approx([-0.3 - 2 * second, second])]


def test_an_anchor_that_was_only_weakly_efficient_is_not_returned():
    problem = {
        "variables": [{"name": "x", "size": 6, "lower": 0, "upper": 1}],
        "objectives": [
            {"name": "a", "minimize": "x[0] + x[1]"},
            {"name": "b", "minimize": "x[2] + x[3]"},
            {"name": "c", "minimize": "x[4]"},
        ],
        "constraints": ["sum(x) >= 3"],
    }
    result = paretoq.solve({"problem": problem}, workers=0)
    assert result.status == "converged"
    assert result.f.sum(axis=1) == pytest.approx(2, abs=1e-5)
