"""The contract of a dispatcher, on local processes and on Celery."""

import uuid

import numpy as np
import psutil
import pytest

from paretoq.coordinator.dispatch.cluster import CeleryDispatcher
from paretoq.coordinator.dispatch.local import LocalDispatcher
from paretoq.core.subproblem import Solution
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support.scripted import EXECUTOR, PROBLEM, collect, job, solve, started
from tests.support.servers import Valkey, Worker, wait_for

SLOTS = 2


@pytest.fixture(scope="module", params=["local", "celery"])
def dispatcher(request, tmp_path_factory):
    servers = []
    if request.param == "local":
        dispatcher = LocalDispatcher(SLOTS, CaseStore(), EXECUTOR)
    else:
        folder = tmp_path_factory.mktemp("cluster")
        broker = Valkey(folder).start()
        servers = [Worker(folder, broker.url, concurrency=SLOTS, scripted=True).start(), broker]
        dispatcher = CeleryDispatcher(broker.url, CaseStore())
    yield dispatcher
    dispatcher.close()
    for server in servers:
        server.stop()


@pytest.fixture
def study():
    return uuid.uuid4().hex


@pytest.fixture
def channel(dispatcher, study):
    channel = dispatcher.channel(study, PROBLEM)
    yield channel
    channel.close()


def test_a_large_job_arrives_exactly_whatever_the_solver_prints(channel, study):
    x = np.append(np.random.default_rng(0).normal(size=200_000), np.inf)
    outcome = solve(channel, job(study, "print", start=Solution({"x": x})))
    assert outcome.status == "solved"
    assert np.array_equal(outcome.solution.x["x"], x)
    assert outcome.worker


def test_solvers_use_one_blas_thread(channel, study):
    assert solve(channel, job(study, "threads")).solution.details["threads"] == "1"


def test_each_of_many_jobs_is_answered_once(channel, study):
    jobs = [job(study) for _ in range(300)]
    channel.send(jobs)
    assert {outcome.status for outcome in collect(channel, jobs)} == {"solved"}
    channel.acknowledge()
    assert channel.receive(0.05) == []
    assert channel.alive([job.token for job in jobs]) == set()


def test_slots_work_at_once_and_further_jobs_wait_alive(channel, study, tmp_path):
    marks, gate = tmp_path / "marks", tmp_path / "gate"
    jobs = [job(study, "wait", mark=str(marks), until=str(gate)) for _ in range(SLOTS + 1)]
    assert channel.free_slots(0) == SLOTS
    channel.send(jobs)
    assert len(set(started(marks, SLOTS))) == SLOTS
    assert channel.free_slots(len(jobs)) == 0
    tokens = {job.token for job in jobs}
    assert channel.alive([*tokens, "unknown"]) == tokens
    gate.touch()
    assert {outcome.status for outcome in collect(channel, jobs)} == {"solved"}


def test_a_crash_is_a_failure_and_costs_no_slot(channel, study):
    jobs = [job(study, "crash") for _ in range(SLOTS)]
    channel.send(jobs)
    for outcome in collect(channel, jobs):
        assert outcome.status == "failed"
        assert "signal 9" in outcome.message
    assert solve(channel, job(study)).status == "solved"


def test_a_hung_solver_is_killed_when_cancelled_or_overdue(channel, study, tmp_path):
    marks = tmp_path / "marks"
    unwanted = job(study, "hang", mark=str(marks))
    overdue = job(study, "hang", mark=str(marks), seconds=0.1)
    channel.send([unwanted, overdue])
    solvers = started(marks, 2)
    channel.cancel([unwanted.token])
    cancelled, failed = collect(channel, [unwanted, overdue])
    assert (cancelled.status, failed.status) == ("cancelled", "failed")
    assert "limit of 0.1 s" in failed.message
    assert not any(map(psutil.pid_exists, solvers))
    assert solve(channel, job(study)).status == "solved"


def test_cancelling_spares_willing_solvers_and_never_starts_waiting_jobs(channel, study, tmp_path):
    marks = tmp_path / "marks"
    tag = {"mark": str(marks), "until": str(tmp_path / "never")}
    jobs = [job(study, "wait", **tag) for _ in range(SLOTS + 1)]
    channel.send(jobs)
    solvers = started(marks, SLOTS)
    channel.cancel([job.token for job in reversed(jobs)])
    outcomes = collect(channel, jobs)
    assert {outcome.status for outcome in outcomes} == {"cancelled"}
    assert outcomes[-1].solves == 0
    assert started(marks, SLOTS) == solvers
    assert all(map(psutil.pid_exists, solvers))
    assert solve(channel, job(study)).status == "solved"


def test_studies_share_the_slots_and_keep_their_own_problems(dispatcher, channel, study):
    renamed = PROBLEM.model_copy(update={"objectives": PROBLEM.objectives[::-1]})
    other = dispatcher.channel(f"{study}-other", renamed)
    assert channel.free_slots(0) == other.free_slots(0) == SLOTS // 2
    assert other.receive(0) == []  # it had no use for its share
    assert channel.free_slots(0) == SLOTS
    for _ in range(2 * SLOTS):
        assert solve(other, job(f"{study}-other")).solution.details["objective"] == "b"
        assert solve(channel, job(study)).solution.details["objective"] == "a"
    other.close()


def test_a_solver_that_dies_while_idle_fails_no_job(channel, study, tmp_path):
    solve(channel, job(study, mark=str(tmp_path / "marks")))
    solver = psutil.Process(*started(tmp_path / "marks", 1))
    solver.kill()
    wait_for(lambda: solver.status() == psutil.STATUS_ZOMBIE)
    for _ in range(2 * SLOTS):
        assert solve(channel, job(study)).status == "solved"
