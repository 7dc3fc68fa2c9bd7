"""/navigate, and solving exactly at a choice, with the real solver behind each method."""

import csv
import json

import numpy as np
import pytest

from paretoq.db import tables
from paretoq.workers.solvers.ipopt import Ipopt
from tests.support.api import STUDY, refusal, submit
from tests.support.edge_cases import between, problem

PARABOLAS = problem(["x^2", "max -(x - 1)^2"], x={})
"""Its front is √f1 + √−f2 = 1."""
GRADED = PARABOLAS | {
    "objectives": [
        objective | {"thresholds": [sign * value for value in (0.05, 0.3, 0.7)]}
        for objective, sign in zip(PARABOLAS["objectives"], (1, -1), strict=True)
    ]
}
SWITCHED = problem(
    ["x^2 + 2 * n", "max -(x - 1)^2 + 2 * n"], x={}, n={"type": "integer", **between(0, 1)}
)
STUDIES = {
    "sandwich": {"problem": PARABOLAS, "method": {"name": "sandwich", "tolerance": 0.1}},
    "hyperbox": {"problem": PARABOLAS, "method": {"name": "hyperbox", "tolerance": 0.2}},
    "adaptive": {"problem": PARABOLAS, "method": {"name": "adaptive", "spacing": 0.4}},
    "categories": {"problem": GRADED},
    "configurations": {"problem": SWITCHED, "method": {"points": 12}},
}


@pytest.fixture
def api(open_api):
    return open_api()


def finished(api, study):
    path = submit(api.operator, json.dumps(study))
    result = api.coordinate(path)
    assert result["status"] == "converged", result["message"]
    return path, result


def navigate(api, path, **wish):
    response = api.operator.post(f"{path}/navigate", json=wish)
    assert response.status_code == 200, response.text
    return response.json


def requested(result):
    return [point for point in result["points"] if point.get("requested")]


@pytest.mark.parametrize("method", STUDIES)
def test_solving_exactly_adds_one_point_and_leaves_the_method_alone(api, method):
    path, before = finished(api, STUDIES[method])
    choice = navigate(api, path, move={"f1": 0.123}, solve=True)
    (x,), shown = [choice["x"]["x"]], choice["f"]
    assert choice["feasible"] and len(choice["points"]) == 2
    assert choice["true_f"] == pytest.approx([x**2, -((x - 1) ** 2)])
    assert shown[0] == pytest.approx(0.123)
    assert choice["true_f"][0] <= shown[0] and choice["true_f"][1] >= shown[1]

    after = api.coordinate(path)
    (point,) = requested(after)
    assert (after["method"], after["status"]) == (method, "converged")
    assert point["f"] == pytest.approx([0.123, -((1 - 0.123**0.5) ** 2)], abs=1e-3)
    assert point["f"][0] <= shown[0] and point["f"][1] >= shown[1]
    assert after["stats"]["solves"] == before["stats"]["solves"] + 1
    assert [p for p in after["points"] if p is not point] == before["points"]
    assert after["points"] == sorted(after["points"], key=lambda p: p["f"][0])
    assert after["quality"]["error_bound"] == pytest.approx(before["quality"]["error_bound"])
    assert after["details"] == before["details"]
    rows = list(csv.reader(api.operator.get(f"{path}/result?format=csv").text.splitlines()))
    assert len({len(row) for row in rows}) == 1

    navigate(api, path, values=point["f"], solve=True)
    assert len(api.coordinate(path)["points"]) == len(after["points"])


def test_a_request_survives_its_coordinator_and_the_checkpoint(api):
    class Killed(BaseException):
        pass

    def die(progress):
        if progress.running:
            raise Killed

    path, _ = finished(api, STUDIES["sandwich"])
    navigate(api, path, move={"f1": 0.123}, solve=True, evaluate=False)
    with pytest.raises(Killed):
        api.coordinate(path, die)
    with api.store.database.write() as connection:
        connection.execute(tables.studies.update().values(lease_expires=0.0))
    (point,) = requested(api.coordinate(path))
    api.operator.post(f"{path}/resume", json={"method": {"tolerance": 0.02}})
    assert requested(api.coordinate(path)) == [point]


def test_a_failed_request_is_a_warning(api, monkeypatch):
    path, before = finished(api, STUDIES["sandwich"])
    navigate(api, path, move={"f1": 0.123}, solve=True, evaluate=False)
    monkeypatch.setattr(Ipopt, "solve", lambda *_: 1 / 0)
    after = api.coordinate(path)
    assert (after["status"], after["points"]) == ("converged", before["points"])
    assert "gave no point: ZeroDivisionError" in after["warnings"][-1]


def test_without_convexity_the_solve_goes_where_the_slider_was_put(api):
    concave = problem(["x", "1 - x^2"], x=between(0, 1)) | {"convex": False}
    path, result = finished(api, {"problem": concave, "method": {"tolerance": 0.3, "restarts": 0}})
    choice = navigate(api, path, move={"f1": 0.123}, solve=True)
    assert not result["convex"]
    assert choice["f"] == min((p["f"] for p in result["points"]), key=lambda f: abs(f[0] - 0.123))
    (point,) = requested(api.coordinate(path))
    assert point["f"] == pytest.approx([0.123, 1 - 0.123**2], abs=2e-3)


def test_merged_objectives_are_navigated_and_solved_one_by_one(api):
    ball = problem([f"x[{i}]" for i in range(3)], ["sum((x - 1)^2) <= 1"], x={"size": 3})
    path, _ = finished(api, {"problem": ball, "method": {"max_objectives": 2, "tolerance": 0.1}})
    choice = navigate(api, path, move={"f1": 0.4}, solve=True)
    assert np.linalg.norm(np.array(choice["f"]) - 1) < 0.999  # so no point is as good yet
    (point,) = requested(api.coordinate(path))
    assert np.linalg.norm(np.array(point["f"]) - 1) == pytest.approx(1, abs=1e-5)
    assert (np.array(point["f"]) <= np.array(choice["f"]) + 1e-6).all()
    assert point["f"][0] == pytest.approx(0.4, abs=1e-3) and point["f"][1] < 0.395
    assert "f1 + f2" in api.operator.get(path.replace("/api/v1", "/pages")).text

    navigate(api, path, values=point["f"], solve=True)
    result = api.coordinate(path)
    assert requested(result) == [point]
    assert result["stats"]["failed_solves"] == 0


def test_a_large_front_gives_the_same_choice(open_api):
    small, large = open_api(), open_api(small_result_bytes=0)
    (first, _), (second, _) = (finished(small, STUDIES["configurations"]) for _ in range(2))
    assert navigate(small, first, move={"f1": 2.5}) == navigate(large, second, move={"f1": 2.5})


def test_what_cannot_be_done_is_refused(api):
    client, path = api.operator, submit(api.operator, STUDY + "limits: {max_solves: 3}")
    assert "no points" in refusal(client.post(f"{path}/navigate"), 409)["detail"]
    api.coordinate(path)
    assert "limits" in refusal(client.post(f"{path}/navigate", json={"solve": True}), 409)["detail"]
    for field, value in [("move", {"c": 1}), ("limits", {"a": -1}), ("values", [1]), ("what", 1)]:
        problem = refusal(client.post(f"{path}/navigate", json={field: value}), 422)
        assert problem["errors"][0]["field"] == field
    for weights in ({1: 2, 2: -1}, {1: 0.5}, {1: 0.5, 99: 0.5}):
        body = {"points": [{"id": key, "weight": weight} for key, weight in weights.items()]}
        refusal(client.post(path.replace("/api/v1", "/pages") + "/solution", json=body), 422)
