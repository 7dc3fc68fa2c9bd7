"""Databases that are full, read-only, pooled or in another encoding, and a broker that is small."""

import json
import os
import re
import shutil
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import paretoq
from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.coordinator.runtime.service import Coordinator
from paretoq.db import file_systems
from paretoq.db.store import Store
from paretoq.db.tokens import Tokens
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from tests.support import ROOT, fronts
from tests.support.api import STUDIES, Api, contents, refusal, submit, zipped
from tests.support.cases import write_cort
from tests.support.disks import filled, on_a_small_disk, seen_by
from tests.support.scripted import PROBLEM, job, solve
from tests.support.servers import (
    Server,
    Service,
    Valkey,
    Worker,
    free_port,
    wait_for,
)

STUDY = fronts.STUDIES["adaptive"]
ENDLESS = {"problem": fronts.BALL, "method": {"name": "hyperbox", "tolerance": 1e-4}}


def test_a_full_disk_is_shown_and_sat_out(tmp_path, launch):
    service = Service(tmp_path, "--workers", 1)
    on_a_small_disk(service, tmp_path / "data", "64m")
    launch(service)
    write_cort(tmp_path / "case")
    upload = zipped(contents(tmp_path / "case"))
    study = service.submit(json.dumps(ENDLESS))
    solves = lambda: service.status(study)["stats"]["solves"]  # noqa: E731
    wait_for(solves)

    with filled(seen_by(service, tmp_path / "data")):
        answer = service.http.post("/cases", content=upload)
        assert (answer.status_code, "no space" in answer.text) == (507, True)
        wait_for(lambda: "disk is full" in service.status(study)["message"])
        wait_for(lambda: "disk is full" in service.http.get(f"{service.url}/readyz").text)
        assert "paretoq_database_writable 0" in service.http.get(f"{service.url}/metrics").text
        assert service.http.get(f"/studies/{study}/result").is_success
        stored = solves()

    wait_for(lambda: solves() > stored + 5 and service.ready())
    assert service.status(study)["message"] == ""
    assert service.http.post("/cases", content=upload).status_code == 201
    assert "disk is full" in service.log.read_text()
    assert "Traceback" not in service.log.read_text()


def test_a_read_only_database_is_shown_and_sat_out(postgres, postgres_url, tmp_path):
    api = Api(postgres_url, CaseStore())
    path = submit(api.operator, json.dumps(STUDY))
    postgres.set_read_only(postgres_url, True)
    api.store.close()
    with (
        closing(api.store),
        closing(Store(postgres_url)) as store,
        closing(Coordinator(store, open_dispatcher(None, 0, CaseStore()), threading.Event())) as co,
    ):
        co.pick_up_studies()
        assert "read-only" in co.readiness()
        assert "read-only" in refusal(api.operator.get("/readyz"), 503)["detail"]
        assert "read-only" in refusal(api.operator.post(STUDIES, json=STUDY), 503)["detail"]
        assert api.operator.get(path).json["status"] == "queued"

        postgres.set_read_only(postgres_url, False)
        api.store.close()
        wait_for(
            lambda: co.pick_up_studies() or api.operator.get(path).json["status"] == "converged"
        )
        assert co.readiness() is None


class Pgbouncer(Server):
    """Each transaction gets the next of two sessions."""

    def __init__(self, postgres):
        self.port = free_port()
        settings = postgres.folder / f"pgbouncer-{self.port}.ini"
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
            "server_round_robin = 1\n"
        )
        if not (program := shutil.which("pgbouncer", path=f"{os.defpath}:/usr/sbin")):
            pytest.skip("needs pgbouncer")
        account = ["--user", "nobody"] if os.geteuid() == 0 else []
        super().__init__(postgres.folder, [program, *account, settings])

    def ready(self):
        return "process up" in self.log.read_text()


def test_studies_run_behind_pgbouncer(postgres, postgres_url, launch):
    pooled = postgres_url.replace(str(postgres.port), str(launch(Pgbouncer(postgres)).port), 1)
    for _ in range(2):  # the second finds whatever the first has left in the sessions
        fronts.check("adaptive", paretoq.solve(STUDY, 0, db=pooled))


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_in_another_encoding_keeps_all_of_a_study(postgres, encoding):
    url = postgres.create_database(f"ENCODING '{encoding}' TEMPLATE template0")
    try:
        result = paretoq.solve(STUDY | {"name": "Größe ε 🙂"}, 0, db=url)
        assert (result.status, result.name) == ("converged", "Größe ε 🙂")
        with closing(Store(url)) as store:
            Tokens(store.database).create("zoë")
            assert [token.user for token in Tokens(store.database).all()] == ["zoë"]
    finally:
        postgres.drop_database(url)


@pytest.mark.parametrize(
    ("kind", "mode"), [("ext4", "wal"), ("nfs4", "delete"), ("lustre", "delete")]
)
def test_sqlite_has_no_write_ahead_log_on_a_network(tmp_path, monkeypatch, kind, mode):
    """The study was begun on a local disk."""
    out = tmp_path.resolve() / "a home" / "out"
    paretoq.solve(STUDY, 0, out=out, limits={"max_solves": 3})
    place = str(out.parent).replace(" ", r"\040")
    (tmp_path / "mounts").write_text(f"a / nfs rw 0 0\nb {place} {kind} rw 0 0\nc /x ext4 rw 0 0\n")
    monkeypatch.setattr(file_systems, "MOUNTS", tmp_path / "mounts")
    fronts.check("adaptive", paretoq.solve(STUDY, 0, out=out))
    with closing(sqlite3.connect(out / "study.db")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == (mode,)


def test_a_small_broker_under_the_manual_s_acl_passes_a_large_case(tmp_path, launch, caplog):
    broker = launch(Valkey(tmp_path))
    (rules,) = re.findall(r"^user paretoq (.*)", (ROOT / "docs/operations.md").read_text(), re.M)
    broker.client.execute_command("ACL", "SETUSER", "paretoq", *rules.split())
    url = broker.url.replace("//", "//paretoq:PASSWORD@")
    worker = launch(Worker(tmp_path, url, scripted=True))
    room = 4 * 2**20
    broker.client.config_set("maxmemory", broker.client.info("memory")["used_memory"] + room)

    (tmp_path / "case").mkdir()
    dose = np.random.default_rng(0).random((20_000, 150))
    savemat(tmp_path / "case" / "Gantry0_Couch0_D.mat", {"D": csc_array(dose)})
    savemat(tmp_path / "case" / "PTV_VOILIST.mat", {"v": np.arange(1.0, 20_001)[:, None]})
    case = CaseStore().add(tmp_path / "case")
    with (tmp_path / "packed").open("wb") as packed:
        CaseStore().pack(case, packed)
        assert packed.tell() > 2 * room
    problem = RadiotherapyProblem(kind="radiotherapy", case=case, objectives=PROBLEM.objectives)
    large = PROBLEM.model_copy(update={"parameters": {"a": dose[:2000].tolist()}})

    with closing(open_dispatcher(url, None, CaseStore())) as dispatcher:
        refused = dispatcher.channel("t", large)
        refused.send([job("t")])
        assert "no memory for this study" in refused.hindrance()
        channel = dispatcher.channel("s", problem)
        channel.limit(60)
        assert solve(channel, job("s", "case")).solution.details["has_case"]
        channel.acknowledge()
        assert channel.alive(["unknown"]) == set()
        assert dispatcher.purge("s", ["unknown"])
    assert worker.stop() == 0
    assert broker.client.acl_log() == []
    assert len(caplog.text) + len(worker.log.read_text()) < 5000
