"""A study with one objective gives its optimum, whatever the kind of problem."""

import numpy as np
import pytest

import paretoq
from paretoq.explore.view.pictures import History, page
from paretoq.verification import verify
from tests.support.runs import run

X = {"name": "x", "lower": -3, "upper": 3}
N = {"name": "n", "type": "integer", "lower": 0, "upper": 4}


def study(objective, variables=(X,), constraints=(), **method):
    problem = {"variables": list(variables), "objectives": [{"name": "f"} | objective]}
    return {"problem": problem | {"constraints": list(constraints)}, "method": method}


def verified(study, folder):
    result = run(study, folder)
    assert [check for check in verify(folder) if not check.passed] == []
    return result


@pytest.mark.parametrize(
    ("given", "optimum", "guarantee"),
    [
        (study({"minimize": "(x - 1)^2 + 2"}), 2, "global"),
        (study({"minimize": "(x - 1)^2"}), 0, "global"),
        (study({"maximize": "3 * x"}, constraints=["x <= 2"], name="sandwich"), 6, "global"),
        (study({"minimize": "1e-9 * (exp(x) - x)"}), 1e-9, "global"),
        (study({"minimize": "x^2 + 1e9 * (x + 3) + 1"}), 10, "global"),
        (study({"minimize": "(x^2 - 4)^2 + (x - 2)^2 + 1"}), 1, "local"),
        (study({"minimize": "(x - n)^2 + (n - 2.4)^2"}, [X, N]), 0.16, "global"),
        (study({"minimize": "(n - 2.4)^2"}, [N]), 0.16, "global"),
    ],
)
def test_the_optimum_is_the_only_point(given, optimum, guarantee, tmp_path):
    result = verified(given, tmp_path)
    (point,), quality = result.points, result.quality
    assert (result.status, quality.guarantee) == ("converged", guarantee)
    assert point.f[0] == pytest.approx(optimum, rel=1e-4, abs=0 if optimum else 1e-6)
    assert abs(point.f[0] - optimum) <= (quality.error_bound + 1e-6) * quality.scale[0]
    assert page(result, History())["points"]


def test_infeasible_and_unbounded_problems_are_called_so(tmp_path):
    nowhere = study({"minimize": "x"}, constraints=["x^2 <= -1"])
    assert verified(nowhere, tmp_path / "a").status == "infeasible"
    assert verified(study({"minimize": "x"}, [{"name": "x"}]), tmp_path / "b").status == "unbounded"


def test_a_failed_solve_is_not_infeasibility(tmp_path):
    assert run(study({"minimize": "x^2"}), tmp_path, fails=lambda _: True).status == "failed"


def test_a_python_model_may_return_one_value():
    model = paretoq.Model(lambda x: [np.sum((x - 1) ** 2) + 3], lower=[-2, -2], upper=[2, 2])
    (point,) = paretoq.solve(model, workers=0).points
    assert point.f[0] == pytest.approx(3, rel=1e-4)


def test_thresholds_grade_the_one_point(tmp_path):
    result = verified(study({"minimize": "(x - 1)^2 + 2", "thresholds": [1, 3, 5]}), tmp_path)
    assert [point.categories for point in result.points] == [[2]]
    assert page(result, History())["points"]
