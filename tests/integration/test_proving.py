"""A study of local solves that goes on with SCIP."""

import numpy as np
import pytest

import paretoq
from benchmarks.global_fronts import SCIP, fault
from benchmarks.measures import cover_error
from paretoq.verification import verify
from tests.integration.test_scip import BINARY, unclaimed
from tests.support.edge_cases import between
from tests.support.runs import run

HIDDEN = "1 - x + z^2 - 0.6 * exp(-1e4 * ((x - 0.3)^2 + (z - 0.5)^2))"
"""A well that no local solve from z = 0 sees. In it the front reaches (0.3, 0.35)."""

X, Z = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 501), [0, 0.5]))
FRONT = np.column_stack([X, 1 - X + Z**2 - 0.6 * np.exp(-1e4 * ((X - 0.3) ** 2 + (Z - 0.5) ** 2))])


def study(objectives=("x", HIDDEN), thresholds=None, variables=(), **method):
    stated = unclaimed(objectives, x=between(0, 1), z=between(-1, 1), **dict(variables))
    for objective in stated["problem"]["objectives"] if thresholds else ():
        objective["thresholds"] = thresholds
    return stated | {"method": method | {"restarts": 0}}


def proved(local, folder):
    result = run(local | {"solver": SCIP}, folder)
    checks = list(verify(folder))
    assert all(check.passed for check in checks), checks
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    return result


@pytest.mark.parametrize("limits", [{}, {"max_solves": 9}], ids=["finished", "stopped"])
def test_a_false_bound_is_mended(limits, tmp_path):
    local = run(study(tolerance=0.1) | {"limits": limits}, tmp_path)
    assert local.quality.guarantee == "local" and cover_error(local.f, FRONT) > 0.15
    result = proved(study(tolerance=0.1), tmp_path)
    assert fault(result, FRONT) is None
    assert {point.id for point in local.points} & {point.id for point in result.points}

    assert fault(proved(study(tolerance=0.07), tmp_path), FRONT) is None
    with pytest.raises(paretoq.InputError, match="differs in solver"):
        run(study(tolerance=0.07), tmp_path)


def test_a_false_verdict_is_mended(tmp_path):
    graded = study(thresholds=[0.4, 0.9])
    assert run(graded, tmp_path).details["verdicts"][0] in "uU"
    assert [point.categories for point in proved(graded, tmp_path).points] == [[1, 1]]


@pytest.mark.parametrize(
    "local",
    [
        study([f"{HIDDEN} + x"]),
        study(name="adaptive", spacing=0.3),
        study(["x + b / 4", f"{HIDDEN} - b / 3"], variables={"b": BINARY}, tolerance=0.15),
        study(["x", "2 * x", HIDDEN], max_objectives=2, tolerance=0.15),
    ],
    ids=["one objective", "adaptive", "configurations", "merged"],
)
def test_every_method_goes_on(local, tmp_path):
    before = run(local, tmp_path)
    result = proved(local, tmp_path)
    assert result.method == before.method
    assert any(point.x["z"] > 0.4 for point in result.points)


def test_a_problem_that_seemed_infeasible(tmp_path):
    empty = study(["x", "1 - x"], tolerance=0.2)
    empty["problem"]["constraints"] = [f"{HIDDEN} + x <= 0.8"]
    assert paretoq.solve(empty, 0, out=tmp_path).status == "infeasible"
    result = paretoq.solve(empty, 0, out=tmp_path, solver=SCIP)
    assert result.status == "converged" and np.abs(result.f[:, 0] - 0.3).max() < 0.01
