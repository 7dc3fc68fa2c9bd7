"""A small study for each method, with a check of its result against the closed form."""

import numpy as np
import pytest

from benchmarks.categories_problem import Instance, verdicts
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from tests.support.answers import NOISE, check_ball

CELLS = Instance.random(4, 5, seed=0)
PARABOLAS = {
    "variables": [{"name": "x", "lower": 0, "upper": 1}],
    "objectives": [{"name": "a", "minimize": "x^2"}, {"name": "b", "minimize": "(x - 1)^2"}],
    "convex": True,
}
BALL = {
    "variables": [{"name": "x", "size": 3}],
    "objectives": [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(3)],
    "constraints": ["sum(x^2) <= 1"],
    "convex": True,
}
ELLIPSOID = {
    "variables": [{"name": "x", "size": 4}],
    "parameters": {"centre": CELLS.centre.tolist(), "axes": CELLS.axes.tolist()},
    "objectives": [
        {"name": f"f{i}", "minimize": f"x[{i}]", "thresholds": thresholds}
        for i, thresholds in enumerate(CELLS.thresholds)
    ],
    "constraints": ["sum(((x - centre) / axes)^2) <= 1"],
    "convex": True,
}
TWO_SOURCES = {
    "variables": [
        {"name": "x", "size": 2, "lower": 0},
        {"name": "on", "size": 2, "type": "binary"},
    ],
    "objectives": [
        {"name": "miss", "minimize": "(sum(x) - 1)^2"},
        {"name": "cost", "minimize": "x[0] + x[1]/2 + on[1]/4"},
    ],
    "constraints": ["x <= 2*on", "sum(on) == 1"],
    "convex": True,
}

STUDIES = {
    "sandwich": {"problem": BALL, "method": {"name": "sandwich", "tolerance": 0.01}},
    "hyperbox": {"problem": BALL, "method": {"name": "hyperbox", "tolerance": 0.08}},
    "adaptive": {"problem": PARABOLAS, "method": {"name": "adaptive", "spacing": 0.04}},
    "categories": {"problem": ELLIPSOID, "method": {"name": "categories", "strategy": "box"}},
    "configurations": {"problem": TWO_SOURCES, "method": {"points": 41}},
}


def check(method, result):
    assert (result.status, result.method) == ("converged", method), result.message
    f = result.f
    match method:
        case "sandwich":
            check_ball(result.model_dump())
        case "hyperbox":
            assert np.linalg.norm(f, axis=1) == pytest.approx(1, abs=10 * NOISE)
            error = cover_error(
                f, Ellipsoid(np.ones(3)).sample(2000), np.array(result.quality.scale)
            )
            assert error - NOISE <= result.quality.error_bound <= 0.08
        case "adaptive":
            assert np.sqrt(f).sum(axis=1) == pytest.approx(1, abs=1e-3)
            assert f.min(axis=0) == pytest.approx(0, abs=1e-4)
            steps = np.linalg.norm(np.diff(f[f[:, 0].argsort()], axis=0), axis=1)
            assert steps.max() <= 1.5 * 0.04
            assert np.median(steps) == pytest.approx(0.04, rel=0.2)
        case "categories":
            assert result.details["verdicts"] == verdicts(CELLS.attainable())
            assert len(f) == result.details["verdicts"].count("a")
        case "configurations":
            t = 1 - np.sqrt(f[:, 0])
            assert f[:, 1] == pytest.approx(np.minimum(t, 1 / 4 + t / 2), abs=1e-3)
            gaps = np.abs(f[:, 1] - np.linspace(0, 0.75, 41)[:, None]).min(axis=1)
            assert gaps.max() < 1e-3, "an ε has no point"
