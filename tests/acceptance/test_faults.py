"""Faults on a cluster of real processes. `make chaos` runs each of them against every method."""

from collections import Counter

import numpy as np
import pytest

from paretoq.coordinator.runtime.attempts import MAX_FAILURES
from tests.support import fronts, gated
from tests.support.chaos import Cluster, Trial
from tests.support.scripted import is_gone, started
from tests.support.servers import PATIENCE, wait_for

GRID = {"problem": fronts.TWO_SOURCES, "method": {"points": 7}}


@pytest.fixture
def cluster(tmp_path, postgres):
    with Cluster(tmp_path, postgres) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("fault", "method"),
    [
        ("worker_frozen", "configurations"),
        ("coordinator_frozen", "hyperbox"),
        ("postgres_restarted", "categories"),
    ],
)
def test_a_fault_in_mid_study_changes_no_answer(cluster, fault, method):
    assert Trial(cluster, [method]).run(fault)[method] > 0


def test_a_hopeless_subproblem_costs_a_few_tries_and_only_its_own_point(cluster):
    causes = {"crash": "signal 9", "hang": "limit of 2 s", "memory": "400 MB of memory"}
    studies = {}
    for poison in causes:
        studies[poison] = cluster.submit(
            GRID | {"limits": {"solve_seconds": 2} if poison == "hang" else {}}
        )
        (cluster.gate / f"poison-{studies[poison]}").write_text(poison)
    healthy = cluster.submit(fronts.STUDIES["adaptive"])
    cluster.open_gate()
    cluster.add_worker(2, "--memory", 400)

    fronts.check("adaptive", cluster.result(healthy))
    for poison, study in studies.items():
        result = cluster.result(study)
        assert result.status == "incomplete"
        others = np.setdiff1d(np.linspace(0, 0.75, 7), gated.POISONED)
        assert np.abs(result.f[:, 1] - others[:, None]).min(axis=1).max() < 1e-3
        failed = [row for row in cluster.store.attempts(study) if row["status"] == "failed"]
        assert max(Counter(row["subproblem_id"] for row in failed).values()) == MAX_FAILURES
        assert any(causes[poison] in row["message"] for row in failed)


def test_cancelling_frees_a_hung_solver_and_a_stopped_worker_finishes_its_solve(cluster):
    stuck = cluster.submit(GRID)
    (cluster.gate / f"poison-{stuck}").write_text("hang")
    cluster.open_gate()
    worker = cluster.add_worker(1, HOLDS="1")
    (solver,) = started(cluster.gate / "suffering", 1)
    cluster.store.set_status(stuck, "cancelled", ["running"])
    wait_for(lambda: is_gone(solver), "the solver to be killed", 20)
    assert cluster.result(stuck).status == "cancelled"

    (cluster.gate / "open").unlink()
    study = cluster.submit(fronts.STUDIES["adaptive"])
    held = wait_for(lambda: cluster.held(study))
    worker.process.terminate()
    wait_for(lambda: cluster.store.summary(study).message == "Waiting for a worker.")
    cluster.open_gate()
    assert worker.process.wait(PATIENCE) == 0
    wait_for(lambda: held.subproblem in [e.subproblem.id for e in cluster.store.journal(study)])
    assert {row["status"] for row in cluster.store.attempts(study)}.isdisjoint({"lost", "failed"})
