"""The configurations method with the real solver."""

import itertools

import numpy as np
import pytest

import paretoq
from benchmarks.configurations_beams import hypervolume, with_beams
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid, Solver
from benchmarks.simulation import simulate
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support import ROOT, shared
from tests.support.edge_cases import between, problem
from tests.support.hulls import own_hull_error

BINARY = {"type": "binary"}
T = np.linspace(0, 1, 101)


def integer(lower, upper):
    return {"type": "integer", **between(lower, upper)}


def solve(problem, status="converged", out=None, **method):
    result = paretoq.solve({"problem": problem, "method": method}, workers=0, out=out)
    assert result.status == status, result.message
    return result


def test_two_beams():
    result = paretoq.solve(shared("studies/two-beams.json"), workers=0)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    cost = np.linspace(0.75, 0, 31)
    t = np.maximum(cost, 2 * cost - 0.5)
    assert result.f == pytest.approx(np.column_stack([(1 - t) ** 2, cost]), abs=1e-5)
    for point, own in zip(result.points, t, strict=True):
        on = point.configuration["on"]
        assert on == ([1, 0] if own < 0.5 else [0, 1]) or own == pytest.approx(0.5)
        assert point.x["x"][on.index(0)] == 0
    (crossover,) = result.details["crossovers"]
    assert crossover["f"] == pytest.approx([0.25, 0.5], abs=1e-4)


def test_tg119_beams():
    result = paretoq.solve(shared("studies/tg119-beams.yaml"), workers=0)
    assert (result.status, len(result.points)) == ("converged", 80)
    assert result.stats.solves <= 130
    assert result.f[:, 1].min() == pytest.approx(9.9405, rel=1e-3)
    first, second = [20, 60, 100, 160, 300], [80, 120, 160, 200, 280]
    for core, body, beams in [
        (15.176, 10.1341, first),
        (13.492, 10.3278, first),
        (12.893, 10.7151, first),
        (12.480, 11.4896, second),
        (12.424, 12.2642, second),
    ]:
        point = result.points[np.abs(result.f[:, 1] - body).argmin()]
        assert point.f == pytest.approx([core, body], rel=1e-3)
        assert point.configuration == beams
    assert [stretch["configuration"] for stretch in result.details["stretches"]] == [first, second]


def test_three_objectives_with_all_five_values():
    objectives = ["x[0] + z", "x[1] - z", "x[2] + z^2"]
    result = solve(problem(objectives, ["norm(x) <= 1"], x={"size": 3}, z=integer(-2, 2)))
    owners = [point.configuration["z"] for point in result.points]
    assert set(owners) == {-2, -1, 0, 1, 2}
    assert result.quality.scale == pytest.approx([5, 5, 5])
    front = np.vstack([Ellipsoid(np.ones(3), [z, -z, z**2]).sample(2000) for z in set(owners)])
    assert own_hull_error(result.f / 5, owners, front / 5) <= result.quality.error_bound <= 0.02


@pytest.mark.parametrize(("count", "factor"), [(2, 1), (2, 1e-9), (3, 1e6)])
def test_a_knapsack_gives_every_non_dominated_point(count, factor):
    random = np.random.default_rng(count)
    gains, weights = factor * random.integers(1, 30, (count, 6)), random.integers(1, 9, 6)
    objectives = [f"max g{i} @ z" for i in range(count)]
    knapsack = problem(objectives, ["w @ z <= 14"], z=BINARY | {"size": 6})
    parameters = {f"g{i}": row.tolist() for i, row in enumerate(gains)} | {"w": weights.tolist()}
    result = solve(knapsack | {"parameters": parameters})
    z = np.array([z for z in itertools.product((0, 1), repeat=6) if weights @ z <= 14])
    f = np.unique(np.round(z @ gains.T / factor), axis=0)
    best = f[(f[None] >= f[:, None]).all(axis=2).sum(axis=1) == 1]
    assert result.f / factor == pytest.approx(best[::-1])
    assert result.stats.solves == len(z)
    assert result.quality.error_bound < 1e-6


def test_the_scale_is_not_that_of_the_first_configuration():
    objectives = ["(1e-3 + 1e3*(1 - z)) * x^2 + 1 - z", "(1e-3 + 1e3*(1 - z)) * (x - 1)^2 + 1 - z"]
    result = solve(problem(objectives, x=between(0, 1), z=BINARY), points=11)
    assert result.quality.scale == pytest.approx([1e-3, 1e-3], rel=1e-3)
    x = [point.x["x"] for point in result.points]
    assert x == pytest.approx(1 - np.sqrt(np.linspace(1, 0, 11)), abs=1e-3)


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_a_first_configuration_that_gives_no_scale(factor):
    objectives = [f"{factor} * ((x - 1)^2 + z/10)", f"{factor} * (x + z/10)"]
    shut = problem(objectives, ["x <= z/3"], x={"lower": 0}, z=integer(0, 3))
    result = solve(shut, tolerance=0.05)
    front = np.vstack(
        [np.column_stack([(T * z / 3 - 1) ** 2, T * z / 3]) + z / 10 for z in range(4)]
    )
    scale = np.array(result.quality.scale) / factor
    assert scale == pytest.approx([0.7, 1.3], rel=1e-3)
    assert (
        cover_error(result.f / factor / scale, front / scale) <= result.quality.error_bound <= 0.05
    )


def test_an_objective_that_only_the_integers_move():
    steps = problem(["(x - 3)^2", "n"], ["x <= n", "x >= 2*n - 4"], x={}, n=integer(0, 5))
    result = solve(steps, points=7)
    assert result.f == pytest.approx(np.array([[0, 3], [1, 2], [4, 1], [9, 0]]), abs=1e-5)
    statuses = [entry["status"] for entry in result.details["configurations"]]
    assert statuses == ["contributes"] * 4 + ["dominated", "infeasible"]


def test_twin_configurations_do_not_take_turns():
    twins = problem(["x^2 + 0*z", "(x - 1)^2"], x=between(0, 1), z=BINARY)
    result = solve(twins, points=9)
    assert [point.configuration["z"] for point in result.points[1:-1]] == [0] * 7


def test_straight_stretches_cost_no_solves():
    lines = problem(["x + z/4", "(1 - x) * (1 - z/2)"], x=between(0, 1), z=BINARY)
    result = solve(lines, points=101)
    level = np.linspace(1, 0, 101)
    first = np.minimum(1 - level, np.maximum(1.25 - 2 * level, 0.25))
    best = np.where(result.f[:, 1] <= level[:, None] + 1e-6, result.f[:, 0], np.inf).min(axis=1)
    assert best == pytest.approx(first, abs=1e-5)
    x, z = np.array([[point.x["x"], point.x["z"]] for point in result.points]).T
    assert result.f == pytest.approx(np.column_stack([x + z / 4, (1 - x) * (1 - z / 2)]))
    assert result.stats.solves <= 10 < 70 < len(result.points)


def test_a_range_in_the_users_signs_on_a_front_without_ends():
    endless = problem(["x^2 + z", "max x + z"], x={}, z=BINARY)
    assert "'f2' is unbounded above in z = " in solve(endless, "unbounded").message
    result = solve(endless, points=4, range=[0, 3])
    assert result.f == pytest.approx(np.array([[0, 0], [1, 1], [2, 2], [5, 3]]), abs=1e-5)
    line = solve(problem(["x + z", "max x + 2*z"], x={}, z=BINARY), points=3, range=[0, 2])
    assert line.f == pytest.approx(np.array([[-1, 0], [0, 1], [1, 2]]), abs=1e-5)


def test_integers_that_meet_no_constraint():
    result = solve(problem(["z", "-z"], ["2*z == 1"], z=BINARY), "infeasible")
    assert result.stats.solves == 0


def test_concave_fronts_without_a_claim():
    arcs = problem(["x + z/4", "1 - x^2 - z/2"], x=between(0, 1), z=BINARY) | {"convex": False}
    result = solve(arcs, points=15)
    assert (result.quality.guarantee, result.details["pruning"]) == ("local", False)
    front = np.vstack([np.column_stack([T + z / 4, 1 - T**2 - z / 2]) for z in (0, 1)])
    scale = result.quality.scale
    assert cover_error(result.f / scale, front / scale) <= result.quality.error_bound < 0.072


def test_more_points_reuse_the_earlier_solves(tmp_path):
    curves = problem(["x^2 + z/4", "(x - 1)^2 - z/4"], x=between(0, 1), z=BINARY)
    coarse = solve(curves, out=tmp_path, points=6)
    fine, fresh = solve(curves, out=tmp_path, points=11), solve(curves, points=11)
    assert fine.f == pytest.approx(fresh.f, abs=1e-5)
    assert {point.id for point in coarse.points} < {point.id for point in fine.points}


def test_the_example_with_integers():
    result = paretoq.solve(ROOT / "examples/generators.yaml", workers=0)
    assert result.status == "converged"
    # The cleanest: the three cleanest generators, filled in that order.
    assert result.points[-1].x["power"] == pytest.approx([0, 0, 60, 90, 70], abs=1e-4)


def test_a_search_goes_on_with_a_larger_budget(tmp_path):
    study = load_study(ROOT / "examples/beam-search.yaml", CaseStore()).study.model_dump()
    study["method"]["points"], tried = 3, []
    for budget in (1, 3):
        study["problem"]["search"]["max_configurations"] = budget
        result = paretoq.solve(study, workers=0, out=tmp_path)
        tried.append([entry["configuration"] for entry in result.details["configurations"]])
    assert (result.status, len(tried[1]), tried[1][:1]) == ("converged", 3, tried[0])


def test_a_search_on_the_phantom_beats_equispaced_beams():
    cases = CaseStore()
    example = load_study(ROOT / "examples/beam-search.yaml", cases)
    searched, equispaced = (
        simulate(plan, Solver(plan, cases), 4)
        for size in (12, 4)
        for plan in [with_beams(example, cases, search={"beams": 3, "max_configurations": size})]
    )
    assert searched.verdict.status == equispaced.verdict.status == "converged"
    reference = equispaced.front().max(axis=0)
    assert hypervolume(searched.front(), reference) > hypervolume(equispaced.front(), reference)
