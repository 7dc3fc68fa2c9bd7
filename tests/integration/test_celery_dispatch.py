"""What Celery's workers promise when coordinators, workers and Redis come and go."""

import signal
from itertools import groupby

import pytest

from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.coordinator.dispatch.cluster import LARGEST_BATCH
from paretoq.core.errors import InputError, ParetoqError
from paretoq.core.subproblem import Outcome
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.workers.cluster.job_queue import model_of
from paretoq.workers.cluster.scripts import PREFIX, TICKETS
from tests.support import shared
from tests.support.scripted import PROBLEM, collect, is_gone, job, solve, started
from tests.support.servers import Valkey, Worker, free_port, wait_for


@pytest.fixture
def broker(tmp_path, launch):
    return launch(Valkey(tmp_path))


@pytest.fixture
def worker(broker, tmp_path, launch):
    return launch(Worker(tmp_path, broker.url, concurrency=2, scripted=True))


@pytest.fixture
def coordinator(broker):
    """Opens a dispatcher, as each new coordinator would."""
    opened = []

    def coordinator():
        opened.append(open_dispatcher(broker.url, None, CaseStore()))
        return opened[-1]

    yield coordinator
    for dispatcher in opened:
        dispatcher.close()


def test_an_unusable_broker_is_a_clear_error_without_the_password():
    port = free_port()
    with pytest.raises(ParetoqError, match=f"broker redis://127.0.0.1:{port}/0") as caught:
        open_dispatcher(f"redis://:secret@127.0.0.1:{port}/0", None, CaseStore())
    assert "secret" not in str(caught.value)
    with pytest.raises(InputError, match="in the password"):
        open_dispatcher(f"redis://127.0.0.1:{port}/secret@127.0.0.1:{port}/0", None, CaseStore())
    with pytest.raises(InputError, match="redis://HOST"):
        open_dispatcher(f"127.0.0.1:{port}", None, CaseStore())


def test_a_new_coordinator_adopts_what_the_last_did_not_store(worker, coordinator, tmp_path):
    marks, gate = tmp_path / "marks", tmp_path / "gate"
    stored, unstored = job("s"), job("s")
    running = job("s", "wait", mark=str(marks), until=str(gate))
    old = coordinator().channel("s", PROBLEM)
    solve(old, stored)
    old.acknowledge()
    solve(old, unstored)
    old.send([running])
    old.close()

    new = coordinator().channel("s", PROBLEM)
    tokens = [stored.token, unstored.token, running.token]
    assert new.alive(tokens) == set(tokens[1:])
    gate.touch()
    assert [outcome.status for outcome in collect(new, [unstored, running])] == ["solved"] * 2
    assert len(started(marks, 1)) == 1


def test_running_solves_outlast_an_empty_restart_of_redis(broker, worker, coordinator, tmp_path):
    marks, gate = tmp_path / "marks", tmp_path / "gate"
    hung = job("s", "hang", mark=str(marks))
    ending = job("s", "wait", mark=str(marks), until=str(gate))
    waiting, late = job("s"), job("s")
    channel = coordinator().channel("s", PROBLEM)
    channel.send([hung, ending, waiting])
    started(marks, 2)

    broker.kill()
    gate.touch()
    channel.send([late])
    assert channel.receive(0.1) == []
    assert channel.free_slots(0) == 0
    assert channel.alive([hung.token]) == {hung.token}

    broker.start()
    assert [outcome.status for outcome in collect(channel, [ending, late])] == ["solved"] * 2
    wait_for(lambda: channel.alive([hung.token]), "a heartbeat while the solver holds the GIL")
    assert not channel.alive([waiting.token])
    channel.cancel([hung.token])
    assert collect(channel, [hung])[0].status == "cancelled"
    assert len(started(marks, 2)) == 2


def test_an_attempt_is_lost_if_redis_evicts_any_part_of_it(broker, coordinator):
    dispatcher = coordinator()
    channel = dispatcher.channel("s", PROBLEM)
    done, waiting = job("s"), job("s")
    tokens = {done.token, waiting.token}
    channel.send([done, waiting])
    dispatcher.queue.finish(dispatcher.queue.claim(1), Outcome("solved"))
    assert channel.alive(tokens) == tokens
    broker.client.delete(f"{PREFIX}outcomes:s")
    assert channel.alive(tokens) == {waiting.token}
    broker.client.delete(f"{PREFIX}waiting")
    assert channel.alive(tokens) == set()


def test_capacity_and_attempts_follow_workers(broker, coordinator, launch, tmp_path):
    dispatcher = coordinator()
    channel = dispatcher.channel("s", PROBLEM)
    assert channel.free_slots(0) == 0
    doomed = launch(Worker(tmp_path, broker.url, scripted=True))
    lost = job("s", "hang", mark=str(tmp_path / "marks"))
    channel.send([lost])
    (solver,) = started(tmp_path / "marks", 1)

    waiting = job("s")
    channel.send([waiting])
    broker.client.delete(TICKETS)
    other = launch(Worker(tmp_path, broker.url, scripted=True))
    assert collect(channel, [waiting])[0].status == "solved"
    wait_for(lambda: dispatcher.capacity() == 2)

    doomed.kill()
    wait_for(lambda: is_gone(solver))
    wait_for(lambda: dispatcher.capacity() == 1 and not channel.alive([lost.token]))
    other.stop_signal = signal.SIGINT
    assert other.stop() == 0
    assert not other.ready()


def test_quick_solves_are_batched_and_coordinators_share(worker, coordinator):
    channel = coordinator().channel("s", PROBLEM)
    assert channel.free_slots(0) == 2
    solve(channel, job("s"))
    assert channel.free_slots(0) == 2 * LARGEST_BATCH
    solve(channel, job("s", took=1.0))
    assert channel.free_slots(0) == 2

    rival = coordinator().channel("t", PROBLEM)
    wait_for(lambda: rival.free_slots(0) and channel.free_slots(0) == 1)
    rival.close()
    wait_for(lambda: channel.free_slots(0) == 2)


def test_priorities_hold_between_coordinators(broker, coordinator):
    first, second = coordinator(), coordinator()
    low, high = first.channel("low", PROBLEM), second.channel("high", PROBLEM, priority=2)

    def shares():
        first.queue.announce("workers", "w", {"slots": 10})
        return low.free_slots(0), high.free_slots(0)

    wait_for(lambda: shares() == (2, 8 + 1))


def test_waiting_jobs_are_served_by_their_time_over_their_weight(broker, coordinator):
    queue, served = coordinator().queue, []
    charges = {"slow": 6.0, "quick": 2.0, "urgent": 1.0}
    for study, charge in charges.items():
        queue.share_problem(study, "", "")
        queue.post(study, [job(study)], charge)
    for _ in range(100):
        served.append(study := queue.claim(0).study)
        queue.post(study, [job(study)], charges[study])
    assert [served.count(study) for study in charges] == pytest.approx([10, 30, 60], abs=1)


def test_a_slot_prefers_a_model_that_it_holds_but_jumps_no_other_study(broker, coordinator):
    queue = coordinator().queue
    ours = [job("s", configuration=(n,)) for n in range(3)]
    theirs = job("t")
    for study, jobs in (("s", ours), ("t", [theirs])):
        queue.share_problem(study, "", "")
        queue.post(study, [job(study)], 0.5 if study == "s" else 1.0)
        queue.post(study, jobs, 1.0)
    assert {queue.claim(0).study, queue.claim(0).study} == {"s", "t"}

    order = [queue.claim(0, [model_of(ours[2])]).token for _ in range(4)]
    assert order == [each.token for each in (ours[2], theirs, ours[1], ours[0])]
    assert queue.claim(0.05) is None


def test_a_worker_solves_each_model_s_jobs_in_a_row(broker, coordinator, launch, tmp_path):
    channel = coordinator().channel("s", PROBLEM)
    jobs = {each.token: each for each in (job("s", configuration=(n % 3,)) for n in range(9))}
    channel.send(list(jobs.values()))
    launch(Worker(tmp_path, broker.url, scripted=True))
    arrived = []
    wait_for(lambda: arrived.extend(channel.receive(0.5)) or len(arrived) == len(jobs))
    models = [jobs[token].subproblem.configuration for token, _ in arrived]
    assert len(list(groupby(models))) == 3


def test_a_worker_gets_a_case_through_the_broker(worker, coordinator):
    case = CaseStore().add(shared("data/tg119"))
    problem = RadiotherapyProblem(kind="radiotherapy", case=case, objectives=PROBLEM.objectives)
    channel = coordinator().channel("s", problem)
    jobs = [job("s", "case"), job("s", "case")]
    channel.send(jobs)
    assert all(outcome.solution.details["has_case"] for outcome in collect(channel, jobs))
    assert CaseStore(worker.cases).ids() == [case]
