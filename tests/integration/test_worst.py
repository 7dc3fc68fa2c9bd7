"""`worst` on an objective, with every method and kind of problem."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import paretoq
from paretoq.verification import verify
from paretoq.workers.models.base import Model
from paretoq.workers.models.derived import Derived
from tests.support.runs import run


def parabola(gain=1.0, cost=9.0, **more):
    """Without `worst`, cost = gain² has no end."""
    objectives = [
        {"name": "gain", "maximize": "x", "worst": gain},
        {"name": "cost", "minimize": "x^2", "worst": cost},
    ]
    return {"variables": [{"name": "x"}], "objectives": objectives, **more}


def verified(study, out):
    result = run(study, out)
    assert [check for check in verify(out) if not check.passed] == []
    return result


@pytest.mark.parametrize("method", ["sandwich", "hyperbox", "adaptive", "configurations"])
def test_an_endless_front_is_cut_at_both_ends(method, tmp_path):
    options = {"spacing": 0.2} if method == "adaptive" else {"tolerance": 0.1}
    result = verified({"problem": parabola(), "method": {"name": method, **options}}, tmp_path)
    gain, cost = result.f.T
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert cost == pytest.approx(gain**2, abs=1e-5)
    assert [gain.min(), gain.max()] == pytest.approx([1, 3], abs=1e-5)
    assert result.quality.scale == pytest.approx([2, 8], rel=1e-4)


@pytest.mark.parametrize("upper", [1e7, 1e12])
def test_it_may_be_all_that_gives_a_variable_its_size(upper, tmp_path):
    problem = parabola() | {"variables": [{"name": "x", "lower": 0, "upper": upper}]}
    result = verified({"problem": problem}, tmp_path)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert result.quality.scale == pytest.approx([2, 8], rel=1e-3)


@pytest.mark.parametrize("floor", [0, 1])
def test_at_the_ideal_value_it_leaves_one_point(floor):
    objectives = [
        {"name": "cost", "minimize": f"x^2 + {floor}", "worst": floor},
        {"name": "miss", "minimize": "(x - 1)^2"},
    ]
    result = paretoq.solve({"problem": {"variables": [{"name": "x"}], "objectives": objectives}}, 0)
    assert result.status == "converged"
    assert result.f == pytest.approx(np.array([[floor, 1]]), abs=1e-4)


def test_categories_beyond_worst_are_unattainable(tmp_path):
    problem = parabola(gain=None)
    problem["objectives"][0]["thresholds"] = [4, 2, 0]
    problem["objectives"][1]["thresholds"] = [1, 5, 25]
    result = verified({"problem": problem}, tmp_path)
    assert result.status == "converged"
    assert sorted(point.categories for point in result.points) == [[2, 2], [3, 1]]


def test_worst_limits_an_objective_and_not_the_sum_that_it_is_merged_into(tmp_path):
    problem = parabola(gain=None)
    problem["objectives"].append({"name": "wear", "minimize": "3 * x^2"})
    result = verified({"problem": problem, "method": {"max_objectives": 2}}, tmp_path)
    assert result.status == "converged"
    assert result.f.max(axis=0) == pytest.approx([3, 9, 27], rel=1e-5)


def test_integers_beyond_worst_are_left_out(tmp_path):
    problem = parabola(variables=[{"name": "x", "type": "integer", "lower": 0, "upper": 5}])
    result = verified({"problem": problem}, tmp_path)
    assert sorted(result.f.tolist()) == [[1, 1], [2, 4], [3, 9]]


def model():
    return paretoq.Model(
        objectives={"near": lambda x: x[0] ** 2, "far": lambda x: (x[0] - 2) ** 2},
        lower=[-5],
        upper=[5],
        convex=True,
    )


def test_a_python_model():
    objectives = [{"name": "a", "minimize": "near", "worst": 1}, {"name": "b", "minimize": "far"}]
    problem = {"kind": "python", "model": f"{__name__}:model", "objectives": objectives}
    result = paretoq.solve({"problem": problem}, workers=0)
    assert result.status == "converged"
    assert result.f[[0, -1]] == pytest.approx(np.array([[0, 4], [1, 1]]), abs=2e-3)


@pytest.mark.parametrize("solver", [{}, {"dose_solver": "ipopt"}])
def test_doses_have_the_front_that_the_same_constraint_gives(solver, tmp_path):
    core = {"name": "core", "minimize": "max(Core) - 5"}
    target = {"name": "target", "minimize": "deviation(PTV, 50)"}
    problem = {
        "kind": "radiotherapy",
        "case": "phantom:c-shape?voxel=12&beamlet=20",
        "beams": [0, 120, 240],
    }
    limited = problem | {"objectives": [core | {"worst": 25}, target | {"worst": 200}]}
    constraints = ["max(Core) <= 30", "deviation(PTV, 50) <= 200"]
    constrained = problem | {"objectives": [core, target], "constraints": constraints}
    method = {"tolerance": 0.2}
    result = verified({"problem": limited, "method": method, "solver": solver}, tmp_path)
    expected = paretoq.solve({"problem": constrained, "method": method}, workers=0)
    assert result.status == "converged"
    assert result.f[[0, -1]] == pytest.approx(expected.f[[0, -1]], rel=1e-3)
    assert result.f.max(axis=0) == pytest.approx([25, 200], rel=1e-3)


@pytest.mark.parametrize("method", ["sandwich", "configurations"])
def test_a_worst_that_is_out_of_reach_is_named(method, tmp_path):
    result = verified({"problem": parabola(gain=4), "method": {"name": method}}, tmp_path)
    assert result.status == "infeasible"
    assert "`worst` (gain ≥ 4, cost ≤ 9)" in result.message


@pytest.mark.parametrize("method", ["sandwich", "configurations"])
def test_an_unbounded_study_suggests_worst(method):
    study = {"problem": parabola(None, None), "method": {"name": method}}
    result = paretoq.solve(study, workers=0)
    assert result.status == "unbounded" and "set `worst`" in result.message


def test_verify_notices_a_point_beyond_worst(tmp_path):
    run({"problem": parabola()}, tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection, connection:
        connection.execute(
            """update plans set body = replace(body, '"worst":9.0', '"worst":4.0')"""
        )
    (failed,) = (check for check in verify(tmp_path) if not check.passed)
    assert failed.name == "solutions" and "beyond its `worst` of 4" in failed.message


def test_a_derived_model_passes_on_every_method():
    methods = {name for name, member in vars(Model).items() if callable(member)}
    in_terms_of_the_others = {"sides", "summed", "limited", "relaxed"}
    assert methods - set(vars(Derived)) == {"smooth_at", "rough"} | in_terms_of_the_others
