"""Studies whose anchors are inexact or not unique."""

import pytest

import paretoq
from benchmarks import ends
from tests.support.edge_cases import between, problem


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


@pytest.mark.parametrize("method", ["sandwich", "hyperbox", "configurations"])
@pytest.mark.parametrize(("hours", "seed"), [(24, 4), (48, 1), (96, 2)])
def test_the_ends_of_cost_against_co2_are_lexicographic_optima(hours, seed, method):
    assert ends.miss(hours, seed, {"name": method, "tolerance": 0.2}) < 1e-3


@pytest.mark.parametrize(
    ("objectives", "variables", "first", "last"),
    [
        (["x", "1 - x + exp(y)"], {"x": between(0, 1), "y": between(0, 60)}, [0, 2], [1, 1]),
        (["(x^2 - 1)^2", "(x - 2)^2"], {"x": between(-2, 3) | {"start": -1.5}}, [0, 1], [9, 0]),
        (
            ["x", "1 - x + y*(2 + sin(y))"],
            {"x": between(0, 1), "y": between(0, 30)},
            [0, 1],
            [1, 0],
        ),
    ],
    ids=["a steep face", "two minimizers", "a wavy face"],
)
def test_the_ends_are_efficient(objectives, variables, first, last):
    unclaimed = problem(objectives, **variables) | {"convex": False}
    result = paretoq.solve({"problem": unclaimed, "method": {"tolerance": 0.2}}, workers=0)
    assert result.f[[0, -1]].tolist() == [pytest.approx(end, abs=1e-3) for end in (first, last)]
    assert result.quality.scale == pytest.approx([last[0] - first[0], first[1] - last[1]], rel=1e-3)
