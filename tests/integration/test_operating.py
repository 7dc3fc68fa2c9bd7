"""What an operator sets for long studies: shares, priorities, limits, a command, retention."""

import heapq
import json
import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from paretoq.coordinator.dispatch import open_dispatcher, shares
from paretoq.coordinator.runtime import ending, housekeeping, loop
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.service import Coordinator
from paretoq.core.subproblem import Outcome
from paretoq.db import tables
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.process import Start
from tests.integration.test_loop import Workers, plan
from tests.support.api import STUDY, Api, refusal, submit
from tests.support.scripted import PROBLEM, job
from tests.support.servers import wait_for


@pytest.fixture
def api(database_url):
    api = Api(database_url, CaseStore())
    with closing(api.store):
        yield api


@pytest.mark.parametrize(("slots", "slower"), [(1, 1), (2, 1), (4, 3), (7, 1 / 3), (16, 1)])
def test_users_with_1_and_8_studies_get_half_each(broker_url, monkeypatch, slots, slower):
    """The real queue and channels, with slots on a simulated clock."""
    monkeypatch.setattr(shares, "ABSENCE_SECONDS", np.inf)
    random, out, running, used, now = np.random.default_rng(0), Counter(), [], Counter(), 0.0
    with closing(open_dispatcher(broker_url, None, CaseStore())) as dispatcher:
        queue = dispatcher.queue
        wait_for(lambda: queue.announce("workers", "w", {"slots": slots}) or dispatcher.capacity())
        channels = {str(n): dispatcher.channel(str(n), PROBLEM) for n in range(9)}

        def refill(study):
            jobs = [job(study) for _ in range(channels[study].free_slots(out[study]))]
            channels[study].send(jobs)
            out[study] += len(jobs)

        for study, channel in channels.items():
            channel.rank(*(("ada", 0) if study == "0" else ("bo", 10)))
        for study in channels:
            refill(study)
        for turn in range(500):
            while len(running) < slots and (taken := queue.claim(0)):
                seconds = random.uniform(1, 3) * (slower if taken.study == "0" else 1)
                heapq.heappush(running, (now + seconds, seconds, taken))
            now, seconds, ended = heapq.heappop(running)
            used[ended.study == "0"] += seconds * (turn >= 100)
            queue.announce("workers", "w", {"slots": slots})
            queue.finish(ended, Outcome("solved", seconds=seconds))
            if taken := queue.claim(0):  # before the coordinator can answer
                seconds = random.uniform(1, 3) * (slower if taken.study == "0" else 1)
                heapq.heappush(running, (now + seconds, seconds, taken))
            out[ended.study] -= len(channels[ended.study].receive(0))
            refill(ended.study)
    assert 0.45 <= used[True] / used.total() <= 0.55


def test_users_take_turns_in_being_picked_up(api):
    bo, ada = api.user("bo"), api.user("ada")
    paths = [submit(bo, query_string={"priority": 10}) for _ in range(3)] + [submit(ada)]
    assert paths[-1].rpartition("/")[2] in api.store.claimable()[:2]


def test_a_new_priority_and_solve_seconds_reach_a_running_study(api, monkeypatch):
    monkeypatch.setattr(loop, "_POLL_SECONDS", 0.0)
    ada, heard = api.user("ada"), []
    path = submit(ada, STUDY.replace("convex: true", "convex: true\nlimits: {solve_seconds: 5}"))
    study = path.rpartition("/")[2]

    class Stuck(Workers):
        def rank(self, *given):
            heard.append(given)

        def limit(self, seconds):
            heard.append(seconds)

        def started(self, tokens):
            return dict.fromkeys(tokens, Start("node7", 1.0))

        def receive(self, timeout):
            self.turn += 1
            if self.turn == 1:
                assert api.operator.post(f"{path}/priority", json={"priority": -3}).json["priority"]
                assert ada.post(f"{path}/resume", json={"limits": {"solve_seconds": 50}}).json
            if self.turn == 3:
                solves = ada.get(f"{path}/solves").json["solves"]
                assert [(s["status"], s["worker"]) for s in solves] == [("running", "node7")] * 2
                failed, self.jobs = self.jobs, {}
                return [(token, Outcome("failed", message="out of time")) for token in failed]
            if self.turn == 4:
                ada.post(f"{path}/cancel")
            return []

    run_study(api.store, study, workers := Stuck(), threading.Event())
    assert api.store.summary(study).status == "cancelled"
    assert heard[:2] == [5, ("ada", 0)] and {50, ("ada", -3)} <= set(heard)
    assert [(each.seconds, each.attempt) for each in workers.sent] == [(5, 1)] * 2 + [(50, 1)] * 2
    assert list(api.store.journal(study)) == []
    assert {row["worker"] for row in api.store.attempts(study)[2:]} == {"node7"}
    refusal(api.user("bo").post(f"{path}/priority", json={"priority": 1}), 404)
    refusal(ada.post(f"{path}/priority", json={"priority": 11}), 422)


def coordinator(api, **options):
    dispatcher = open_dispatcher(None, 0, CaseStore())
    return closing(Coordinator(api.store, dispatcher, threading.Event(), **options))


def test_the_command_runs_once_for_each_end_and_takes_names_as_data(api, tmp_path):
    name, log = f"$(touch {tmp_path}/injected); '", tmp_path / "ends"
    converging = submit(api.user("ada"), STUDY.replace("parabolas", json.dumps(name)))
    cancelled, paused = submit(api.operator), submit(api.operator)
    api.operator.post(f"{cancelled}/cancel")
    api.operator.post(f"{paused}/pause")
    command = f'echo "$PARETOQ_STUDY_STATUS $PARETOQ_STUDY_NAME $(cat)" >> {log}; exit 3'
    log.touch()
    with coordinator(api, on_end=command) as running:
        wait_for(lambda: running.pick_up_studies() or log.read_text().count("\n") == 2)
    first, second = sorted(log.read_text().splitlines())
    assert first.startswith("cancelled parabolas {") and second.startswith(f"converged {name} {{")
    assert converging.endswith(json.loads(second[second.index("{") :])["id"])
    assert not (tmp_path / "injected").exists()
    assert api.store.database.rows(tables.studies.select().filter_by(lease_expires=None))[2:]


def test_a_command_that_is_cut_short_is_run_again(api, tmp_path, monkeypatch):
    monkeypatch.setattr(ending, "STOP_SECONDS", 0.0)
    study, stop = api.store.create(plan(0.3)), threading.Event()
    shared = loop.SharedCoordinator(on_end=f"touch {tmp_path}/begun; sleep 600")
    threading.Thread(target=lambda: wait_for((tmp_path / "begun").exists) and stop.set()).start()
    run_study(api.store, study, Workers(), stop, shared=shared, lease_seconds=0.2)
    wait_for(lambda: api.store.claimable() == [study])
    with coordinator(api, on_end=f"touch {tmp_path}/done") as running:
        wait_for(lambda: running.pick_up_studies() or (tmp_path / "done").exists())
    assert api.store.summary(study).status == "converged"


def test_only_studies_that_ended_long_ago_are_deleted(api, monkeypatch):
    monkeypatch.setattr(housekeeping, "ROUND_SECONDS", 0.01)
    ages = [("converged", 31), ("failed", 400), ("converged", 29), ("paused", 400), ("queued", 99)]
    for status, days in ages:
        with api.store.database.write() as connection:
            then = api.store.database.now - days * 86_400
            api.store.insert(connection, plan(), status=status, updated_at=then)
    with coordinator(api, keep_days=30):
        wait_for(lambda: api.store.summaries(9)[1] == 3)
    left = sorted(each.status for each in api.store.summaries(9)[0])
    assert left == ["converged", "paused", "queued"]
