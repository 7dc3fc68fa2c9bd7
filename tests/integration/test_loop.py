"""The loop on real databases, with a channel that loses, repeats and reorders at will."""

import threading
import time
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import abstract_plan
from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.runtime import attempts, clock, loop
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.results import read_result
from paretoq.core.subproblem import Outcome, Solution
from paretoq.db.store import Store
from paretoq.study.options import Limits
from tests.support.edge_cases import hull_error

BALL = Ellipsoid(np.ones(3))


class Killed(BaseException):
    pass


class Workers(Channel, Dispatcher):
    """`fate(job)` is "solve", "twice", "fail", "lose", or "late": lost, and delivered later."""

    lease_seconds = 0.0

    def __init__(self, fate=lambda job: "solve", slots=4, after=lambda turn: None):
        self.fate, self.slots, self.after = fate, slots, after
        self.sent, self.jobs, self.overdue, self.turn = [], {}, [], 0
        self.random = np.random.default_rng(0)

    def channel(self, study, problem, priority):
        return self

    def capacity(self):
        return self.slots

    def free_slots(self, in_flight):
        return self.slots - in_flight

    def send(self, jobs):
        self.sent += jobs
        self.jobs |= {job.token: job for job in jobs}

    def alive(self, tokens):
        return set(tokens) & set(self.jobs)

    def cancel(self, tokens):
        self.jobs = {token: job for token, job in self.jobs.items() if token not in tokens}

    def receive(self, timeout):
        self.turn += 1
        self.after(self.turn)
        arrived, self.overdue = self.overdue, []
        if self.jobs:
            job = self.jobs.pop(self.random.choice(list(self.jobs)))
            outcome = BALL(job.subproblem)
            solved = (job.token, replace(outcome, solution=Solution({"x": outcome.f})))
            fate = self.fate(job)
            arrived += [solved] * {"solve": 1, "twice": 2}.get(fate, 0)
            arrived += [(job.token, Outcome("failed", message="broken"))] * (fate == "fail")
            self.overdue += [solved] * (fate in ("late", "twice"))
        return arrived


@pytest.fixture
def store(database_url, monkeypatch):
    monkeypatch.setattr(loop, "_POLL_SECONDS", 0.0)
    store = Store(database_url)
    yield store
    store.close()


def plan(tolerance=0.05, **limits):
    plan = abstract_plan(3, "sandwich", tolerance=tolerance)
    study = plan.study.model_copy(update={"limits": Limits(**limits)})
    return plan.model_copy(update={"study": study})


def run(store, study, workers):
    run_study(store, study, workers, threading.Event(), sole=True)
    result = read_result(store, study)
    rows = store.attempts(study)
    assert result.stats.solves == sum(row["solves"] for row in rows)
    assert "running" not in {row["status"] for row in rows}
    return result


def assert_converged(result, tolerance=0.05):
    assert result.status == "converged", result.message
    assert hull_error(result.f, BALL.sample(40)) <= result.quality.error_bound <= tolerance


def test_unreliable_delivery_changes_nothing(store):
    random, seen = np.random.default_rng(1), Counter()

    def fate(job):
        seen[job.subproblem.id] += 1
        mishaps = ["solve", "twice", "fail", "lose", "late"]
        return random.choice(mishaps) if seen[job.subproblem.id] < 3 else "solve"

    workers = Workers(fate)
    result = run(store, store.create(plan()), workers)
    assert_converged(result)
    assert result.stats.solves == len(workers.sent)
    assert result.stats.failed_solves > 0


@pytest.mark.parametrize(
    ("fate", "tries"), [("fail", attempts.MAX_FAILURES), ("lose", attempts.MAX_LOSSES)]
)
def test_a_hopeless_subproblem_is_tried_a_bounded_number_of_times(store, fate, tries):
    study = store.create(plan())
    workers = Workers(lambda job: fate if job.subproblem.tag.get("anchor") == 0 else "solve")
    result = run(store, study, workers)
    assert (result.status, len(result.points)) == ("incomplete", 2)
    assert "'f0'" in result.message
    assert max(Counter(job.subproblem.id for job in workers.sent).values()) == tries
    store.reopen(study, plan())
    assert_converged(run(store, study, Workers()))


@pytest.mark.parametrize("checkpoints", [0.0, 1e9])
def test_a_new_coordinator_adopts_the_attempts_and_repeats_nothing(store, monkeypatch, checkpoints):
    def kill(turn):
        if turn % 5 == 0:
            raise Killed

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", checkpoints)
    monkeypatch.setattr(loop, "_CHECKPOINT_SHARE", 1e9)
    study, workers, result = store.create(plan()), Workers(after=kill), None
    while result is None:
        try:
            result = run(store, study, workers)
        except Killed:
            assert store.summary(study).status == "running"
    assert_converged(result)
    weights = [tuple(job.subproblem.scalarization.weights) for job in workers.sent]
    assert len(set(weights)) == len(weights) == result.stats.solves


def test_limits_hold_and_larger_ones_or_a_finer_tolerance_go_on(store):
    study = store.create(plan(max_solves=9))
    result = run(store, study, Workers())
    assert (result.status, result.stats.solves, len(result.points)) == ("limit_reached", 9, 9)
    assert hull_error(result.f, BALL.sample(40)) <= result.quality.error_bound
    for tolerance in (0.05, 0.03):
        earlier = {point.id for point in result.points}
        store.reopen(study, plan(tolerance))
        assert_converged(result := run(store, study, Workers()), tolerance)
        assert earlier < {point.id for point in result.points}


@pytest.mark.parametrize("lacking", ["a worker", "a turn"])
def test_the_time_limit_does_not_count_waiting(store, monkeypatch, lacking):
    """The clock is put forward by an hour in each of three waits, and between them."""
    hours, real = [], time.monotonic
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: real() + sum(hours)))
    monkeypatch.setattr(loop, "time", SimpleNamespace(**vars(time) | vars(clock.time)))

    class Late(Workers):
        def alive(self, tokens):
            if len(hours) in (1, 3):
                hours.append(3600)
            return super().alive(tokens)

        def receive(self, timeout):
            if len(hours) == 5:
                self.slots = 4
                return super().receive(timeout)
            hours.append(3600)
            return []

    workers = Late(slots=0 if lacking == "a worker" else 4)
    result = run(store, store.create(plan(max_seconds=1000)), workers)
    assert_converged(result)
    assert result.stats.waiting_seconds == pytest.approx(5 * 3600, abs=100)


@pytest.mark.parametrize("status", ["paused", "cancelled"])
def test_a_pause_lets_solves_finish_and_a_cancellation_does_not(store, status):
    study = store.create(plan())
    workers = Workers(after=lambda turn: turn == 8 and store.set_status(study, status, ["running"]))
    result = run(store, study, workers)
    assert (result.status, workers.jobs) == (status, {})
    assert len(result.points) == (result.stats.solves if status == "paused" else 8)
    assert store.claimable() == []


def test_a_fault_in_a_method_fails_the_study_and_keeps_its_outcomes(store, monkeypatch):
    study = store.create(plan())
    with monkeypatch.context() as patch:
        breaks = lambda turn: turn == 8 and patch.setattr(Engine, "verdict", None)  # noqa: E731
        result = run(store, study, Workers(after=breaks))
    assert result.status == "failed"
    assert "TypeError" in result.message
    assert len(result.points) == 8
    store.reopen(study, plan())
    assert_converged(run(store, study, Workers()))
