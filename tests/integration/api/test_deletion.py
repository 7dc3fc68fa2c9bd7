"""Deleting a study frees its rows, its workers and its keys, and the API sees the workers."""

import json
from contextlib import closing

import pytest

from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.coordinator.runtime import housekeeping, loop
from paretoq.core.result import Quality, Stats
from paretoq.db import tables
from paretoq.db.deletions import pending_deletions
from paretoq.db.lease import Batch, Lease, LeaseLost
from paretoq.workers.cluster.scripts import PREFIX
from tests.support.api import refusal, submit
from tests.support.scripted import PROBLEM, job, solve, started
from tests.support.servers import Worker, wait_for

TABLES = [table for table in tables.metadata.sorted_tables if table.foreign_keys]


def test_a_running_study_is_deleted_with_all_its_rows(api, monkeypatch):
    monkeypatch.setattr(loop, "_POLL_SECONDS", 0.0)
    kept, path = submit(api.operator), submit(api.operator)
    result = api.coordinate(kept)

    def delete(progress):
        if progress.stats.solves == 5:
            assert api.operator.delete(path).status_code == 204

    with pytest.raises(LeaseLost):
        api.coordinate(path, delete)
    assert [api.store.count(table, path.rpartition("/")[2]) for table in TABLES] == [0] * len(
        TABLES
    )
    refusal(api.operator.get(path), 404)
    refusal(api.operator.delete(path), 404)
    assert api.operator.get(f"{kept}/result").json == result


def test_the_sqlite_file_shrinks(client, tmp_path):
    objectives = [{"name": name, "minimize": "x^2" + " " * 900_000} for name in "abc"]
    padded = json.dumps({"problem": {"variables": [{"name": "x"}], "objectives": objectives}})
    client.delete(submit(client, padded))
    assert (tmp_path / "api.db").stat().st_size < 500_000


def test_the_broker_is_cleared_of_a_deleted_study(
    open_api, broker_url, valkey, launch, tmp_path, monkeypatch
):
    monkeypatch.setattr(housekeeping, "ROUND_SECONDS", 0.0)
    api, marks = open_api(), tmp_path / "marks"
    worker = launch(Worker(tmp_path, broker_url, scripted=True))
    path = submit(api.operator)
    study = path.rpartition("/")[2]
    unstored, waiting = job(study), job(study)
    running = job(study, "wait", mark=str(marks), until=str(tmp_path / "never"))
    jobs = [unstored, running, waiting]
    Lease.take(api.store, study).commit(Batch(sent=jobs), Stats(), Quality())

    def after_a_round(find):
        chores.tend()
        return find()

    def workers():
        return api.operator.get("/api/v1/workers").json

    def keys():
        names = (study, *(each.token for each in jobs), f"{PREFIX}waiting")
        return [key for key in valkey.client.keys("*") if any(n in key.decode() for n in names)]

    with closing(open_dispatcher(broker_url, None, api.cases)) as dispatcher:
        chores = housekeeping.Housekeeping(api.store.database, dispatcher)
        with closing(dispatcher.channel(study, PROBLEM)) as channel:
            solve(channel, unstored)
            channel.send([running, waiting])
            started(marks, 1)
        wait_for(lambda: after_a_round(lambda: [w["busy"] for w in workers()["workers"]] == [1]))
        assert f":{worker.process.pid}:" in workers()["workers"][0]["name"]
        assert len(keys()) >= 5

        api.operator.delete(path)
        wait_for(lambda: after_a_round(lambda: not keys()), "the keys to go")
        with closing(dispatcher.channel("other", PROBLEM)) as channel:
            assert solve(channel, job("other")).status == "solved"
        monkeypatch.setattr(housekeeping, "SETTLING_SECONDS", 0.0)
        assert after_a_round(lambda: pending_deletions(api.store.database)) == []
        chores.close()
    assert workers() == {"workers": [], "slots": 0, "coordinators": 0}
