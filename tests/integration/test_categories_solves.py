"""The categories method with the real solver."""

import numpy as np
import pytest

import paretoq
from benchmarks.categories_problem import STRATEGIES, Instance, verdicts
from tests.support import ROOT, shared


def study(expressions, thresholds, constraints=(), strategy="auto", bounds=None, **problem):
    objectives = [
        {"name": f"f{i + 1}", "minimize": expression, "thresholds": limits}
        for i, (expression, limits) in enumerate(zip(expressions, thresholds, strict=True))
    ]
    variables = [{"name": "x", "size": len(expressions), **(bounds or {})}]
    problem |= {"variables": variables, "objectives": objectives, "constraints": list(constraints)}
    return {"problem": problem, "method": {"strategy": strategy}}


def solve(*arguments, **options):
    return paretoq.solve(study(*arguments, **options), workers=0)


def cells(result):
    return [tuple(point.categories) for point in result.points]


def sampled(f, thresholds):
    """The verdicts that a dense sample of feasible outcomes gives."""
    attainable = np.zeros([len(limits) for limits in thresholds], bool)
    for cell in np.ndindex(attainable.shape):
        corner = [limits[k] for limits, k in zip(thresholds, cell, strict=True)]
        attainable[cell] = (f <= corner).all(axis=1).any()
    return verdicts(attainable)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("threshold", [-0.5, 0.5], ids=["2.2", "2.4"])
def test_the_papers_examples(threshold, strategy):
    result = solve(["x[0]", "x[1]"], [[threshold, None]] * 2, ["x @ x <= 1"], strategy)
    assert (result.method, result.status) == ("categories", "converged")
    assert (cells(result), result.details["verdicts"]) == ([(1, 1)], "addd")
    assert result.f.max() <= threshold
    assert np.linalg.norm(result.f) <= 1 + 1e-6


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_random_ellipsoid(strategy):
    instance = Instance.random(3, 5, 0)
    result = solve(
        ["x[0]", "x[1]", "x[2]"],
        instance.thresholds,
        ["sum(((x - c) / r)^2) <= 1"],
        strategy,
        {"lower": 0, "upper": 1},
        parameters={"c": instance.centre.tolist(), "r": instance.axes.tolist()},
    )
    assert result.details["verdicts"] == verdicts(instance.attainable())
    assert result.quality.guarantee == "global"
    assert result.f == pytest.approx(np.array([point.x["x"] for point in result.points]))
    assert result.stats.solves == len(result.details["progress"])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_front_that_is_neither_convex_nor_connected(strategy):
    thresholds = [[0.1, 0.3, 0.5, 0.7, 0.9], [0.05, 0.25, 0.45, 0.65, 0.85]]
    expressions = ["x[0]", "1 - x[0]^2 + 0.15 * sin(12 * x[0]) + x[1]"]
    result = solve(expressions, thresholds, (), strategy, {"lower": 0, "upper": 1})
    x = np.linspace(0, 1, 2001)
    f = np.column_stack([x, 1 - x**2 + 0.15 * np.sin(12 * x)])
    assert result.details["verdicts"] == sampled(f, thresholds)
    assert (result.status, result.quality.guarantee) == ("converged", "local")
    assert result.details["strategy"] == "box"
    warned = any("needs a convex problem" in warning for warning in result.warnings)
    assert warned == (strategy in ("supported", "convex"))


@pytest.mark.parametrize("strategy", ["auto", "convex"])
def test_a_false_claim_of_convexity_is_undone(strategy):
    thresholds = [[0.15, 0.35, 0.55, 0.75, 0.97]] * 2
    bounds = {"lower": 0, "upper": 1}
    result = solve(["x[0]", "1 - x[0]^2 + x[1]"], thresholds, (), strategy, bounds, convex=True)
    x = np.linspace(0, 1, 2001)
    assert result.details["verdicts"] == sampled(np.column_stack([x, 1 - x**2]), thresholds)
    assert result.quality.guarantee == "none"
    assert any("not convex" in warning for warning in result.warnings)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_value_on_a_threshold_belongs_to_the_better_category(strategy):
    thresholds = [[0, 0.5, 1]] * 2
    result = solve(["x[0]", "x[1]"], thresholds, ["sum(x) >= 1"], strategy, {"lower": 0})
    assert cells(result) == [(1, 3), (2, 2), (3, 1)]
    assert result.details["verdicts"].count("A") == 3
    assert result.f == pytest.approx(np.array([[0, 1], [0.5, 0.5], [1, 0]]), abs=1e-6)


def test_thresholds_of_very_different_sizes():
    thresholds = [[1e-4, 1e-2, 1, 1e3], [0.25, 0.9, 0.99]]
    result = solve(["x[0]^2", "(x[0] - 1)^2 + x[1]^2"], thresholds)
    assert (result.status, cells(result)) == ("converged", [(1, 3), (2, 2), (3, 1)])


@pytest.mark.parametrize(("limit", "status"), [(-0.7, "converged"), (-0.8, "infeasible")])
def test_single_thresholds_ask_one_question(limit, status):
    result = solve(["x[0]", "x[1]"], [[limit]] * 2, ["x @ x <= 1"])
    assert (result.status, result.stats.solves) == (status, 1)
    assert result.f == pytest.approx(np.full((1, 2), -np.sqrt(0.5)), abs=1e-6)


def test_a_maximized_goal_that_is_out_of_reach():
    asked = study(["x[0]", "x[1]"], [[-0.5, None], []], ["x @ x <= 1"])
    asked["problem"]["objectives"][1] = {"name": "gain", "maximize": "x[1]", "thresholds": [3, 2]}
    result = paretoq.solve(asked, workers=0)
    assert result.status == "infeasible"
    assert "gain ≥ 2 cannot be met, even alone" in result.message
    assert result.details["conflict"]["misses"] == pytest.approx({"gain": 1}, abs=1e-6)
    assert cells(result) == [(2, 3)]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_goals_keep_an_unbounded_objective_in_check(strategy):
    result = solve(["x[0]", "x @ x"], [[-3, -1], [2, 10]], (), strategy)
    assert (result.status, cells(result)) == ("converged", [(1, 2), (2, 1)])


def test_an_infeasible_problem_has_no_attainable_cell():
    result = solve(["x[0]", "x[1]"], [[0, None]] * 2, ["x @ x <= 1", "sum(x) >= 2"])
    assert (result.status, result.points) == ("infeasible", [])
    assert (result.details["verdicts"], result.details["conflict"]) == ("uuuu", None)


def test_an_infeasible_problem_that_is_not_convex():
    result = solve(["x[0]", "x[1]"], [[0, 1, 2]] * 2, ["sin(x[0]) * cos(x[1]) >= 2"])
    assert (result.status, result.points) == ("infeasible", [])
    assert "no proof" in result.message


@pytest.mark.parametrize(
    ("thresholds", "cause"),
    [
        ([[2, 1], [1]], r"objectives\[0\].thresholds.*must rise.*1 follows 2"),
        ([[1], [1, 1]], r"objectives\[1\].thresholds.*must rise"),
        ([[1], [None, 1]], "only the last threshold may be null"),
        ([[1], [None]], "at least one threshold"),
        ([[1, 2, 3, 4, 5]] * 10, "9,765,625 cells.*at most 2,000,000"),
        ([[1]] * 33, "at most 32 objectives"),
    ],
)
def test_bad_thresholds(thresholds, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        solve(["x[0]"] * len(thresholds), thresholds)


def test_as_many_objectives_as_allowed():
    result = solve([f"x[{i}]" for i in range(32)], [[-0.1]] * 31 + [[-0.9, -0.8]], ["x @ x <= 1"])
    assert cells(result) == [(1,) * 31 + (2,)]


def test_the_can_example():
    result = paretoq.solve(ROOT / "examples" / "can.yaml", workers=0)
    r, h = np.exp(np.meshgrid(np.linspace(0, 1.7, 400), np.linspace(0, 3, 400))).reshape(2, -1)
    f = np.column_stack([-np.log(np.pi * r**2 * h / 1000), 2 * np.pi * r * (r + h), h])
    thresholds = [[0, 0.288, 0.693], [380, 465, 600], [6, 9, np.inf]]
    assert result.details["verdicts"] == sampled(f, thresholds)
    assert result.points[0].labels == ["1 l", "dear", "tall"]


def test_tg119():
    result = paretoq.solve(shared("studies/tg119-categories.yaml"), workers=0)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert cells(result) == [(1, 2, 3), (1, 3, 2), (2, 1, 3), (2, 2, 2), (2, 3, 1)]
    limits = np.array(result.details["thresholds"])
    assert np.all(result.f <= limits[range(3), np.array(cells(result)) - 1])
