"""The known answers of the shared studies, checked on a result as plain JSON data."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

NOISE = 1e-6
TG119_ACCURACY = 1e-3


def _converged_front(result, tolerance):
    assert result["status"] == "converged", result["message"]
    assert result["method"] == "sandwich"
    assert result["quality"]["guarantee"] == "global"
    assert 0 <= result["quality"]["error_bound"] <= tolerance
    f = np.array([point["f"] for point in result["points"]])
    no_worse = (f[:, None] <= f[None]).all(axis=2)
    assert no_worse.sum() == len(f), "a point dominates or repeats another"
    return f


def check_ball(result):
    """The negative octant of the unit sphere, with a bound that the true error does not exceed."""
    f = _converged_front(result, 0.01)
    assert np.linalg.norm(f, axis=1) == pytest.approx(1, abs=10 * NOISE)
    assert f.max() < 1e-3
    assert f == pytest.approx(np.array([point["x"]["x"] for point in result["points"]]))
    scale = np.array(result["quality"]["scale"])
    assert scale == pytest.approx(1, abs=1e-3)
    assert len(f) <= result["stats"]["solves"] <= 150

    # The error is greatest at a facet of the points' hull plus the positive orthant.
    far = (f[:, None] + 10 * np.eye(3)).reshape(-1, 3)
    weights = -ConvexHull(np.vstack([f, far])).equations[:, :3]
    weights = weights[(weights > -1e-9).all(axis=1)]
    gaps = (weights @ f.T).min(axis=1) + np.linalg.norm(weights, axis=1)
    assert (gaps / (weights @ scale)).max() <= result["quality"]["error_bound"] + NOISE


def check_tg119_front(result):
    """The values that a separate Ipopt script found, to 0.1% and the reported bound."""
    f = _converged_front(result, 0.002)
    core, body = f[f[:, 1].argmin()]
    assert body == pytest.approx(9.6483, rel=TG119_ACCURACY)
    assert core == pytest.approx(28.96, rel=0.01)  # the front is vertical there
    assert f[:, 1].max() <= 13 * (1 + NOISE)
    for point in result["points"]:
        assert point["configuration"] == [0, 60, 100, 160, 200, 260, 300]
        assert min(point["x"]["fluence"]) >= 0

    scale, bound = np.array(result["quality"]["scale"]), result["quality"]["error_bound"]
    for known in np.array([[14.274, 10], [11.936, 11]]):
        # The least t for which some mixture of the points is within t·scale of the known one.
        t = linprog(
            np.append(np.zeros(len(f)), 1),
            A_ub=np.column_stack([f.T, -scale]),
            b_ub=known,
            A_eq=[np.append(np.ones(len(f)), 0)],
            b_eq=[1],
            bounds=[(0, None)] * len(f) + [(None, None)],
        ).fun
        slack = TG119_ACCURACY * known[0] / scale[0]
        assert -slack <= t <= bound + slack
