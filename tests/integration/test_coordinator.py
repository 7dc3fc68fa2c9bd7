"""Several studies under one coordinator: turns, heavy bookkeeping, and failures."""

import threading
from contextlib import closing

import psutil
import pytest

from benchmarks.simulation import abstract_plan
from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.runtime import admission, hosting, loop
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.results import read_result
from paretoq.coordinator.runtime.service import Coordinator
from paretoq.db.store import Store
from tests.integration.test_loop import Workers, assert_converged, plan
from tests.support.servers import wait_for

ENDLESS = 1e-4


class Pool(Dispatcher):
    """Each study has workers of its own, which take a moment for each solve."""

    def channel(self, study, problem, priority):
        return Workers(after=lambda turn: threading.Event().wait(0.01))

    def capacity(self):
        return 4


@pytest.fixture
def store(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path / 'paretoq.db'}")) as store:
        yield store


@pytest.fixture
def until(store):
    """Runs a coordinator until a condition holds."""
    with closing(Coordinator(store, Pool(), threading.Event())) as coordinator:
        yield lambda condition: wait_for(lambda: coordinator.pick_up_studies() or condition())


def submit(store, tolerance, priority=0):
    with store.database.write() as connection:
        return store.insert(connection, plan(tolerance), priority=priority)


def solves(store, study):
    return store.summary(study).stats.solves


def test_a_full_coordinator_serves_priorities_first_and_equals_in_turn(store, until, monkeypatch):
    monkeypatch.setattr(admission, "MAX_RUNNING_STUDIES", 1)
    low, first, second = submit(store, 0.05, -1), submit(store, ENDLESS), submit(store, ENDLESS)
    until(lambda: solves(store, first) > 10)
    assert solves(store, second) == 0

    urgent = submit(store, 0.05, priority=1)
    until(lambda: store.summary(urgent).status == "converged")
    until(lambda: store.summary(first).message == "Waiting for its turn.")
    assert {row["status"] for row in store.attempts(first)} == {"solved"}

    monkeypatch.setattr(admission, "SLICE_SECONDS", 0.2)
    target = solves(store, first) + 20
    until(lambda: min(solves(store, first), solves(store, second)) > target)
    assert store.summary(low).status == "queued"
    for study in (first, second):
        store.set_status(study, "cancelled", ["running"])
    until(lambda: store.summary(low).status == "converged")


def test_a_fault_in_one_study_leaves_the_others_alone(store, until, monkeypatch):
    verdict = Engine.verdict
    monkeypatch.setattr(
        Engine, "verdict", lambda self: 1 / (len(self.plan.names) - 2) and verdict(self)
    )
    broken, sound = store.create(abstract_plan(2, "sandwich")), submit(store, 0.05)
    until(lambda: {store.summary(s).status for s in (broken, sound)} == {"failed", "converged"})
    assert_converged(read_result(store, sound))


@pytest.mark.parametrize("dies", [False, True])
def test_a_heavy_engine_moves_to_a_process_in_mid_study(store, monkeypatch, caplog, dies):
    def after(turn):
        if turn == 8:
            monkeypatch.setattr(hosting, "HEAVY_SECONDS", 0.0)
        if turn == 9:
            monkeypatch.setattr(hosting.Child, "is_ready", lambda child: True)
        if turn == 12:
            (moved,) = [record for record in caplog.records if "has moved" in record.message]
            homes.append(psutil.Process(*moved.args))
            if dies:
                homes[0].kill()

    caplog.set_level("INFO")
    monkeypatch.setattr(hosting, "HEAVY_SECONDS", float("inf"))
    study, places, homes, workers = (
        submit(store, 0.05),
        threading.Semaphore(),
        [],
        Workers(after=after),
    )
    run_study(store, study, workers, threading.Event(), shared=loop.SharedCoordinator(places))
    result = read_result(store, study)
    if dies:
        assert (result.status, len(result.points)) == ("failed", 12)
        assert "signal 9" in result.message
    else:
        assert_converged(result)
        assert len(result.points) == len(workers.sent)
    assert not homes[0].is_running()
    assert places.acquire(blocking=False)
