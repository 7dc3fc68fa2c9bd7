"""Fronts with long tails or without ends, against their closed forms."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import paretoq
from paretoq.verification import verify
from paretoq.workers.executor import Executor
from tests.support.runs import run

COARSE = {
    "sandwich": {"tolerance": 0.02},
    "hyperbox": {"tolerance": 0.05},
    "adaptive": {"spacing": 0.15},
    "configurations": {"tolerance": 0.08},
}


def problem(first, second, lower=None, upper=None):
    objectives = [{"name": "a", "minimize": first}, {"name": "b", "minimize": second}]
    return {"variables": [{"name": "x", "lower": lower, "upper": upper}], "objectives": objectives}


HYPERBOLA = problem("x", "1 / x", 1e-6, 1)
ON_HYPERBOLA = np.geomspace(1e-6, 1, 2000)[:, None] ** [1, -1]

# The last step gains a tenth of `a`, at 100,000 times the price of all the others.
STEPS = {
    "variables": [{"name": "x", "size": 4, "lower": 0, "upper": 1}],
    "parameters": {"gain": [0.4, 0.3, 0.2, 0.1], "price": [1, 3, 6, 1e6]},
    "objectives": [{"name": "a", "minimize": "-gain @ x"}, {"name": "b", "minimize": "price @ x"}],
}
_CORNERS = np.cumsum([[0, 0], [-0.4, 1], [-0.3, 3], [-0.2, 6], [-0.1, 1e6]], axis=0)
ON_STEPS = np.column_stack([np.interp(np.linspace(0, 4, 2001), range(5), c) for c in _CORNERS.T])

_ANGLES = np.linspace(-20, 20, 4001)[:, None]
FRONTS = {
    "hyperbola": (HYPERBOLA, ON_HYPERBOLA, [1, 100]),
    "reversed": (problem("1 / x", "x", 1e-6, 1), ON_HYPERBOLA[:, ::-1], [100, 1]),
    "both ends": (problem("exp(x)", "exp(-x)", -20, 20), np.exp(_ANGLES * [1, -1]), [10, 10]),
    "last vertex": (STEPS, ON_STEPS, [1, 10]),
}


def verified(problem, out, **method):
    result = run({"problem": problem, "method": method, "limits": {"max_solves": 1000}}, out)
    assert [check for check in verify(out) if not check.passed] == []
    assert result.status == "converged"
    return result


def useful(result):
    return np.array([point.f for point in result.points if not getattr(point, "tail", False)])


def error(result, front):
    """The most by which these outcomes beat the points, or for sandwich their mixtures."""
    f = result.f[result.f[:, 0].argsort()]
    if result.method == "sandwich":
        shares = np.linspace(0, len(f) - 1, 1000 * len(f) - 999)
        f = np.column_stack([np.interp(shares, range(len(f)), column) for column in f.T])
    return max(((f - outcome) / result.quality.scale).max(axis=1).min() for outcome in front[::5])


@pytest.mark.parametrize("method", COARSE)
@pytest.mark.parametrize("name", FRONTS)
def test_the_useful_part_is_resolved_and_the_bound_holds_for_all(name, method, tmp_path):
    stated, front, ranges = FRONTS[name]
    result = verified(stated, tmp_path, name=method, **COARSE[method])
    assert result.quality.scale == pytest.approx(ranges, rel=0.5)
    assert len(useful(result)) >= 4
    assert error(result, front) <= result.quality.error_bound + 1e-3
    assert (result.f.min(axis=0) - front.min(axis=0) < 1e-4 * np.array(ranges)).all()
    assert any("long tail" in warning for warning in result.warnings)


def test_the_proposed_worst_leaves_the_tail_out_in_any_units_and_signs():
    stated = problem("", "", 1e-6, 1)
    stated["objectives"] = [
        {"name": "a", "maximize": "1000 - 1e4 * x"},
        {"name": "b", "maximize": "-3 - 0.001 / x"},
    ]
    result = paretoq.solve({"problem": stated}, workers=0)
    (warning,) = result.warnings
    worst = float(re.search(r"^'b' has a long tail.*`worst: (-3\.\d\d?)`", warning)[1])
    assert useful(result)[:, 1].min() >= worst > -3.3

    stated["objectives"][1]["worst"] = worst
    again = paretoq.solve({"problem": stated}, workers=0)
    assert again.warnings == [] and again.f[:, 1].min() == pytest.approx(worst, abs=1e-4)


@pytest.mark.parametrize("method", COARSE)
@pytest.mark.slow
def test_three_objectives(method, tmp_path):
    stated = problem("x + y^2", "1 / x", 1e-6, 1)
    stated["variables"].append({"name": "y", "lower": 0, "upper": 1})
    stated["objectives"].append({"name": "c", "minimize": "(y - 1)^2"})
    options = {"spacing": 0.4, "grid": 2} if method == "adaptive" else {"tolerance": 0.08}
    result = verified(stated, tmp_path, name=method, **options)
    assert result.quality.scale == pytest.approx([2, 100, 1], rel=0.6)
    assert len(useful(result)) >= 6 and result.f[:, 1].max() > 1e5


def test_a_tail_that_gains_more_than_the_tolerance_is_covered_too(tmp_path):
    result = verified(HYPERBOLA, tmp_path / "fine", name="sandwich", tolerance=0.001)
    assert error(result, ON_HYPERBOLA) <= 0.001 + 1e-4
    coarse = verified(HYPERBOLA, tmp_path / "coarse", name="sandwich", tolerance=0.3)
    assert coarse.quality.scale == pytest.approx(result.quality.scale)


@pytest.mark.parametrize("method", COARSE)
def test_a_study_goes_on_from_anywhere_in_the_search(method, tmp_path):
    study = {"problem": HYPERBOLA, "method": {"name": method, **COARSE[method]}}
    for solves in (4, 7, 10, 16):
        run(study | {"limits": {"max_solves": solves}}, tmp_path)
    result = verified(HYPERBOLA, tmp_path, **study["method"])
    assert result.quality.scale == pytest.approx([1, 100], rel=0.5)


def test_a_sum_of_merged_objectives_may_have_a_tail(tmp_path):
    objectives = [*HYPERBOLA["objectives"], {"name": "c", "minimize": "2 / x"}]
    result = verified(HYPERBOLA | {"objectives": objectives}, tmp_path, max_objectives=2)
    assert result.quality.scale == pytest.approx([1, 300, 300], rel=0.5)
    assert re.match(r"'b \+ c' has a long tail.*`worst` on its terms", result.warnings[0])


@pytest.mark.parametrize(
    ("stated", "ranges"),
    [
        (problem("x^2", "(x - 1)^2", 0, 1), [1, 1]),
        (problem("x", "1 / x", 1e-3, 1), [0.999, 999]),
        (problem("x", "exp(-x)", 0, 12), [12, 1]),
        (STEPS | {"parameters": {"gain": [0.4, 0.3, 0.2, 0.1], "price": [1, 3, 6, 90]}}, [1, 100]),
    ],
)
def test_a_steep_end_is_no_tail(stated, ranges):
    result = paretoq.solve({"problem": stated}, workers=0)
    assert result.quality.scale == pytest.approx(ranges, rel=0.01) and result.warnings == []


@pytest.mark.parametrize("backend", ["ipopt", "highs"])
@pytest.mark.parametrize("least", [12, 0])
def test_an_objective_that_is_at_its_best_along_most_of_the_front_has_no_tail(least, backend):
    """All that `waste` varies by there is noise. This is examples/files/workshop.mps."""
    stated = {
        "variables": [
            {"name": "s", "type": "integer", "lower": 0, "upper": 3},
            {"name": "t", "lower": 0.5},
            {"name": "c", "lower": 0, "upper": 4.5},
        ],
        "objectives": [
            {"name": "cost", "minimize": "30 * s + 5 * t + 2 * c"},
            {"name": "waste", "minimize": f"t + 3 * c - {12 - least}"},
            {"name": "delay", "minimize": "20 + c - 4 * s"},
        ],
        "constraints": ["2 * t + c - 6 * s <= 4", "6 <= t + c <= 9", "-4 <= t - c <= 0"],
    }
    method = {"name": "configurations", "tolerance": 0.3}
    result = paretoq.solve({"problem": stated, "method": method}, 0, solver={"backend": backend})
    assert result.status == "converged" and result.stats.solves < 30
    assert result.quality.scale == pytest.approx([64.5, 3, 9.5])


def test_a_journal_from_before_tails_were_sought_keeps_its_scale_and_warns(tmp_path, monkeypatch):
    solve = Executor.run
    with monkeypatch.context() as old:
        old.setattr(Executor, "run", lambda *given: replace(solve(*given), at_start=None))
        before = verified(HYPERBOLA, tmp_path, tolerance=0.01)
    result = verified(HYPERBOLA, tmp_path, tolerance=0.001)
    assert result.quality.scale == before.quality.scale == pytest.approx([1, 1e6], rel=0.1)
    assert "a long tail may have swallowed" in result.warnings[0]


def test_plans_without_an_upper_limit_on_the_dose(tmp_path):
    stated = {
        "kind": "radiotherapy",
        "case": "phantom:c-shape?voxel=8&beamlet=12",
        "beams": [0, 72, 144, 216, 288],
        "objectives": [
            {"name": "core", "minimize": "geud(Core, 8)"},
            {"name": "target", "minimize": "deviation(PTV, 50)"},
        ],
        "constraints": ["geud(PTV, -10) >= 47"],
    }
    result = paretoq.solve({"problem": stated}, workers=0, out=tmp_path)
    target = result.f[:, 1]
    assert result.status == "converged" and target.max() > 1e4
    assert np.count_nonzero(target < 100) >= 8 and target.min() < 0.1
    assert result.navigate().structures["PTV"]["max"] < 70
    assert result.navigate(move={"target": 1e4}).f[1] == pytest.approx(1e4, rel=1e-4)

    text = (tmp_path / "report.html").read_text()
    page = json.loads(re.search(r'id="study">(.*?)</script>', text)[1])
    assert max(page["pictures"]["front"]["data"][1]["y"]) < 100
    assert page["pictures"]["state"]["layout"]["yaxis"]["range"][1] < 100
    opening = page["solutions"][page["slice"]["title"].split()[-1]]
    assert opening["structures"]["PTV"]["max"] < 70


ENDLESS = {
    "parabola": (problem("-x", "x^2"), lambda b: -np.sqrt(b)),
    "line": (problem("-x", "x"), lambda b: -b),
    "reciprocal": (problem("x", "1 / x", 0), lambda b: 1 / b),
    "exponential": (problem("x", "3 * exp(-x)", 0), lambda b: np.log(3 / b)),
}


@pytest.mark.parametrize("name", ENDLESS)
@pytest.mark.parametrize(
    "method",
    [
        {"name": "hyperbox", "box": {"lower": [-3, 0.2], "upper": [6, 2]}, "tolerance": 0.03},
        {"name": "configurations", "range": [0.2, 2], "points": 10},
    ],
)
def test_a_box_or_a_range_takes_a_piece_of_an_endless_front(name, method, tmp_path):
    stated, first = ENDLESS[name]
    result = verified(stated, tmp_path, **method)
    inside = result.f[(result.f[:, 1] > 0.19) & (result.f[:, 1] < 2.01)]
    assert len(inside) >= 3
    assert inside[:, 0] == pytest.approx(first(inside[:, 1]), abs=1e-4)
    second = np.linspace(0.2, 2, 500)
    assert error(result, np.column_stack([first(second), second])) <= result.quality.error_bound


@pytest.mark.parametrize("method", ["hyperbox", "configurations"])
def test_no_end_of_a_non_convex_front_is_only_weakly_efficient(method):
    stated = {
        "variables": [{"name": "x", "size": 6, "lower": 0, "upper": 1}],
        "objectives": [
            {"name": "a", "minimize": "sin(x[0] + x[1] - 0.5)"},
            {"name": "b", "minimize": "x[2] + x[3]"},
            {"name": "c", "minimize": "x[4]"},
        ],
        "constraints": ["sum(x) >= 3"],
    }
    study = {"problem": stated, "method": {"name": method, "tolerance": 0.4, "restarts": 0}}
    result = paretoq.solve(study, workers=0)
    assert (result.status, result.quality.guarantee) == ("converged", "local")
    assert [sum(point.x["x"][:5]) for point in result.points] == pytest.approx(
        [2] * len(result.points), abs=1e-4
    )
