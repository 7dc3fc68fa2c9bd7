"""Pausing, resuming, cancelling and refining, with the real loop and solver."""

import json

import numpy as np
import pytest

from paretoq.coordinator.runtime import folder, loop
from paretoq.coordinator.web.steering import Accuracy
from paretoq.core.result import Quality, Stats
from paretoq.core.subproblem import Outcome
from paretoq.db.lease import Batch, Lease, LeaseLost
from paretoq.workers.executor import Executor
from tests.integration.test_proving import study
from tests.support.api import STUDY, refusal, submit
from tests.support.scripted import job

ADAPTIVE = f"{STUDY}method: {{name: adaptive, spacing: 0.2}}\n"


@pytest.fixture(autouse=True)
def _prompt_loop(monkeypatch):
    monkeypatch.setattr(loop, "_POLL_SECONDS", 0.0)


def front(result):
    f = np.array(sorted(point["f"] for point in result["points"]))
    assert np.sqrt(f).sum(axis=1) == pytest.approx(1, abs=1e-4)
    return f


def after(solves, action):
    """A watcher that acts once, when so many solves have started."""
    pending = [action]
    return lambda progress: pending and progress.stats.solves >= solves and pending.pop()()


def test_a_paused_study_goes_on_where_it_was(api):
    client, undisturbed = api.operator, api.coordinate(submit(api.operator))
    path = submit(client)
    paused = api.coordinate(path, after(4, lambda: client.post(f"{path}/pause")))
    assert paused["status"] == client.post(f"{path}/pause").json["status"] == "paused"
    assert 0 < len(front(paused)) < len(front(undisturbed))
    assert api.store.claimable() == []
    assert [client.post(f"{path}/resume").json["status"] for _ in range(2)] == ["queued"] * 2
    resumed = api.coordinate(path)
    assert resumed["status"] == "converged"
    assert resumed["stats"]["solves"] == undisturbed["stats"]["solves"]
    for action in ("pause", "cancel", "resume"):
        assert "converged" in refusal(client.post(f"{path}/{action}"), 409)["detail"]


def test_a_cancelled_study_keeps_its_points_and_stays_cancelled(api):
    client = api.operator
    path = submit(client)
    result = api.coordinate(path, after(5, lambda: client.post(f"{path}/cancel")))
    assert result["status"] == client.post(f"{path}/cancel").json["status"] == "cancelled"
    assert len(front(result)) >= 3
    refusal(client.post(f"{path}/pause"), 409)
    refusal(client.post(f"{path}/resume", json={"limits": {"max_solves": 99}}), 409)


def test_cancelling_reaches_attempts_that_a_stopped_coordinator_left(api):
    path = submit(api.operator)
    study = path.rpartition("/")[2]
    lease, left = Lease.take(api.store, study), job(study)
    lease.commit(Batch(subproblems=[left.subproblem], sent=[left]), Stats(), Quality())
    lease.release()
    api.operator.post(f"{path}/cancel")
    assert api.coordinate(path)["status"] == "cancelled"
    assert [row["status"] for row in api.store.attempts(study)] == ["cancelled"]
    assert api.store.claimable() == []


def test_larger_limits_and_a_finer_tolerance_build_on_what_is_solved(api):
    client = api.operator
    path = submit(client, f"{STUDY}limits: {{max_solves: 4}}\n")
    results = [api.coordinate(path)]
    assert "larger limits" in refusal(client.post(f"{path}/resume"), 409)["detail"]
    for change in ({"limits": {"max_solves": None}}, {"method": {"tolerance": 0.002}}):
        assert client.post(f"{path}/resume", json=change).json["status"] == "queued"
        results.append(api.coordinate(path))
    assert [each["status"] for each in results] == ["limit_reached", "converged", "converged"]
    ids = [{point["id"] for point in each["points"]} for each in results]
    assert ids[0] < ids[1] < ids[2]
    assert results[2]["quality"]["error_bound"] <= 0.002
    assert results[2]["stats"]["solves"] <= len(front(results[2])) + 2


def test_a_running_study_takes_a_new_tolerance(open_api):
    api = open_api()
    path, change = submit(api.operator), {"method": {"tolerance": 0.003}}
    with pytest.raises(LeaseLost):
        api.coordinate(path, after(4, lambda: api.operator.post(f"{path}/resume", json=change)))
    assert api.coordinate(path)["quality"]["error_bound"] <= 0.003


def test_resuming_an_incomplete_study_tries_its_failures_again(open_api, monkeypatch):
    api, solve = open_api(), Executor.run
    path = submit(api.operator)

    def fail_later(self, problem, job, *rest):
        return Outcome("failed") if job.subproblem.id > 3 else solve(self, problem, job, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Executor, "run", fail_later)
        assert api.coordinate(path)["status"] == "incomplete"
    api.operator.post(f"{path}/resume")
    assert api.coordinate(path)["status"] == "converged"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"method": {"spacing": 0.1}}', "method.spacing: sandwich (chosen"),
        ('{"method": {"name": "hyperbox"}}', "method.name: "),
        ('{"method": {"tolerance": NaN}}', "method.tolerance: "),
        ('{"limits": {"max_solves": 0}}', "limits.max_solves: "),
        ('{"limits": {"max_solves": true}}', "limits.max_solves: "),
        ('{"limits": ', "the body is not valid JSON"),
        ("[]", "the body must be a JSON object"),
        ("[" * 100_000, "the body is not UTF-8, or is nested"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_change_is_refused_and_resumes_nothing(client, body, cause):
    path = submit(client)
    client.post(f"{path}/pause")
    assert refusal(client.post(f"{path}/resume", data=body), 422)["detail"].startswith(cause)
    assert client.get(path).json["status"] == "paused"


def test_a_local_study_goes_on_with_scip(api):
    client, scip = api.operator, {"solver": {"backend": "scip"}}
    path = submit(client, json.dumps(study(tolerance=0.2)))
    assert api.coordinate(path)["quality"]["guarantee"] == "local"
    assert client.post(f"{path}/resume", json=scip).json["status"] == "queued"
    proved = api.coordinate(path)
    assert (proved["status"], proved["quality"]["guarantee"]) == ("converged", "global")
    assert any(point["x"]["z"] > 0.4 for point in proved["points"])
    refusal(client.post(f"{path}/resume", json=scip), 409)

    convex = submit(client)
    assert "global already" in str(refusal(client.post(f"{convex}/resume", json=scip), 422))


def test_a_server_and_a_folder_let_the_same_options_change():
    assert set(Accuracy.model_fields) == folder._AMENDABLE["method"]


def test_refining_a_converged_study_adds_points_around_the_one_named(api):
    client = api.operator
    path = submit(client, ADAPTIVE)
    coarse = api.coordinate(path)
    chosen = min(coarse["points"], key=lambda point: abs(point["f"][0] - point["f"][1]))
    problem = refusal(client.post(f"{path}/refine", json={"points": [chosen["id"], 999]}), 422)
    assert problem["detail"] == "points: the result has no point with the id 999"
    assert client.get(path).json["status"] == "converged"

    assert client.post(f"{path}/refine", json={"points": [chosen["id"]]}).json["status"] == "queued"
    fine = api.coordinate(path)
    assert fine["status"] == "converged"
    gaps = [np.sort(np.linalg.norm(front(r) - chosen["f"], axis=1))[1] for r in (coarse, fine)]
    assert gaps[1] < 0.75 * gaps[0]


def test_what_cannot_be_refined_says_so_at_once(open_api):
    api = open_api(waiting_refinements=1)
    client = api.operator
    sandwich = refusal(client.post(f"{submit(client)}/refine", json={"points": [1]}), 422)
    assert "sandwich method cannot refine" in sandwich["detail"]

    path = submit(client, f"{ADAPTIVE}limits: {{max_solves: 5}}\n")
    wish = {"points": [api.coordinate(path)["points"][0]["id"]]}
    assert "larger limits" in refusal(client.post(f"{path}/refine", json=wish), 409)["detail"]
    client.post(f"{path}/resume", json={"limits": {"max_solves": 50}})
    client.post(f"{path}/pause")
    assert client.post(f"{path}/refine", json=wish).json["status"] == "paused"
    refusal(client.post(f"{path}/refine", json=wish), 429)
