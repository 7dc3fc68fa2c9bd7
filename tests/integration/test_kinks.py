"""A convex Python model keeps its guarantee unless a solve ends on one of its kinks."""

import numpy as np
import pytest

import paretoq
from paretoq import Model
from paretoq.problems.python.differences import Box, is_tangent, slopes
from paretoq.verification import verify
from tests.support.edge_cases import hull_error

A, B = np.array([3.0, 0.0]), np.array([4.0, 2.0])


def far(x):
    return [(x - A) @ (x - A) + abs(x[0] - x[1]), (x - B) @ (x - B)]


def cornered(x):
    return [(x + 1) @ (x + 1) + abs(x[0] - x[1]) / 10, (x - A) @ (x - A)]


FAR = Model(far, [0, 0], [5, 5], convex=True)


@pytest.mark.parametrize(
    "method",
    [{}, {"name": "hyperbox", "tolerance": 0.1}, {"name": "configurations", "tolerance": 0.1}],
)
def test_a_kink_far_from_the_front_keeps_the_guarantee(tmp_path, method):
    result = paretoq.solve(FAR, workers=0, method=method, out=tmp_path)
    assert (result.status, result.quality.guarantee, result.warnings) == ("converged", "global", [])
    front = np.array([far(x) for x in np.linspace(A + np.array([-0.5, 0.5]), B, 200)])
    scale = result.quality.scale
    assert hull_error(result.f / scale, front / scale) <= result.quality.error_bound + 1e-5
    assert all(check.passed for check in verify(tmp_path, model=f"{__name__}:FAR"))


def test_a_solve_on_the_kink_withdraws_it():
    result = paretoq.solve(Model(cornered, [0, 0], [5, 5], convex=True), workers=0)
    assert (result.status, result.quality.guarantee) == ("incomplete", "none")
    assert result.quality.error_bound is None and "'f1' has a kink" in result.message


@pytest.mark.parametrize(
    ("function", "x", "is_smooth"),
    [
        (np.max, [0.5, 0.5, 0.5], False),
        (np.max, [0.5, 0.5 + 1e-9, 0.1], False),
        (np.max, [0, 0, 0], False),
        (np.max, [1, 1, 0.3], False),
        (lambda x: x @ x + 1e-4 * abs(x[0] - x[1]), [0.4, 0.4 + 2e-6, 0], False),
        (np.max, [0.5, 0.499, 0], True),
        (lambda x: x @ x, [0, 0, 0], True),
        (lambda x: np.exp(20 * x).sum(), [0.3, 1, 0], True),
    ],
)
def test_slopes_are_tried_askew(function, x, is_smooth):
    def batch(points):
        return np.array([[function(point)] for point in points])

    x, box = np.array(x, float), Box(np.zeros(3), np.ones(3), np.arange(3), np.ones(3))
    (at_x,) = batch([x])
    assert is_tangent(batch, x, at_x, slopes(batch, x, at_x, box)[0], box) == is_smooth
