"""Right results in awkward numbers verify, and the allowances for them hide no wrong one."""

import numpy as np
import pytest

from tests.integration.test_verification import Folder, failures
from tests.support.runs import run


def study(variables, objectives, constraints=(), **method):
    named = [
        {"name": f"f{i}"} | ({"minimize": each} if isinstance(each, str) else each)
        for i, each in enumerate(objectives)
    ]
    listed = [{"name": name} | fields for name, fields in variables.items()]
    problem = {"variables": listed, "objectives": named, "constraints": list(constraints)}
    return {"problem": problem, "method": method}


def between(lower, upper, **fields):
    return {"lower": lower, "upper": upper} | fields


def integer(upper):
    return between(0, upper, type="integer")


def capped(factor, worst):
    return study({"k": integer(5)}, [{"minimize": f"{factor} * k", "worst": worst}, "-k"])


PAIR = {"x": {"size": 2}}
GAP = "(x[0] - x[1] - 3)^2"
MIXED = {"n": integer(3), "m": integer(1), "x": between(0, 3), "y": between(0, 3)}
STUDIES = {
    "a worst just short of a large value": capped(1000000, 2999999),
    "a worst among small values": capped(1e-8, 2.5e-8),
    "a worst that is met but for rounding": capped(0.1, 0.3),
    "a far disc": study(
        {"x": between(999985, 1000015, size=2)},
        ["x[0]", "x[1]"],
        ["sum((x - 1e6)^2) <= 9"],
        tolerance=0.03,
    ),
    "kinks that cancel far out": study(
        PAIR, ["abs(x[0] + 1 - x[1]) + abs(x[0] - 1 - x[1])", GAP], tolerance=0.05
    ),
    "squares that cancel far out": study(
        PAIR, ["(x[0] + 1 - x[1])^2 + (x[0] - 1 - x[1])^2", GAP], tolerance=0.05
    ),
    "a wide linear program": study(
        {"x": between(-1e6, 1e6), "y": between(0, 1e6), "z": between(0, 1e6)},
        ["8*x + y + z", "x + 6*y - 0.5*z"],
        ["x + y + z == 1"],
        name="hyperbox",
        tolerance=0.25,
    ),
    "an end that ties": study(
        MIXED, ["1e-6 * (2*y + 2*m*y^2 + n*x)", "1e-6 * (3*(n - 2)^2 + 2*n*y)"], points=6
    ),
    "a flat end": study(
        MIXED,
        ["1e-6 * (3*y + 3*x^2/(1 + n) + (y - m)^2)", "1e-6 * ((y - m)^2 - x)"],
        ["y <= 2*m"],
        tolerance=0.1,
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_right_result_verifies(tmp_path, name):
    assert run(STUDIES[name], tmp_path, workers=1).status == "converged"
    assert failures(tmp_path) == {}


@pytest.mark.parametrize("error", [1e-3, 0.2])
def test_inexact_multipliers_of_true_cuts_are_corrected(tmp_path, error):
    objectives = ["x[0] + 2*x[1]", "3*x[0] + x[1]", {"minimize": "(x[2] - 3)^2", "worst": 4}]
    constraints = ["x[0] + x[1] >= x[2]", "x[0] + 3*x[1] >= 2"]
    result = run(
        study({"x": between(0, 50, size=3)}, objectives, constraints, tolerance=0.1), tmp_path
    )
    folder, factors = Folder(tmp_path), 1 + error * np.array([1, -1, 1])

    def blurred(multipliers):
        return multipliers | {"constraints": factors * multipliers["constraints"]}

    for point in result.points:
        folder.alter("solutions", "multipliers", point.id, blurred)
    assert failures(tmp_path) == {}


def test_epsilon_values_that_stop_short_of_a_returned_point_fail(tmp_path):
    variables = {"n": integer(1), "x": between(0, 1)}
    run(study(variables, ["x + n", "(1 - x)^2 + 2 - 2*n"], points=5), tmp_path)
    folder = Folder(tmp_path)
    folder.result["details"]["epsilon"] = np.linspace(0, 1, 5).tolist()  # to the anchors of n = 1
    assert "even steps" in folder.failures()["pruning"]
