"""Workers that lack something, are broken, or are of another version, beside a sound one."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import paretoq
from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.core.build import build
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support import ROOT, faulty, fronts
from tests.support.cases import dose_problem, write_cort
from tests.support.commands import paretoq_command
from tests.support.disks import on_a_small_disk
from tests.support.scripted import PROBLEM, job
from tests.support.servers import PATIENCE, TOKEN, Service, Worker, free_port, probe, wait_for

MOST_FAILED_SOLVES = 10
MODEL = "cantilever:cantilever"


def monitored(*arguments, **options):
    port = free_port()
    worker = Worker(*arguments, "--monitor-port", port, **options)
    worker.readiness = lambda: getattr(probe(port, "/readyz"), "text", "")
    return worker


def entry(client, worker):
    found = [each for each in client.workers().workers if f":{worker.process.pid}:" in each.name]
    return found[0] if found else paretoq.resources.Worker(name="", slots=0)


def test_every_study_converges_beside_them_and_the_list_says_why(tmp_path, broker_url, launch):
    code = {"PYTHONPATH": str(ROOT / "examples"), "PARETOQ_MODELS": MODEL}
    slow = {"executor": faulty.EXECUTOR, "PACE": "0.03"}
    (tmp_path / "broken").touch()
    sound = Worker(tmp_path, broker_url, **code, **slow)
    lacking = monitored(tmp_path, broker_url, **slow)
    on_a_small_disk(lacking, lacking.cases, "8k")
    failing = monitored(tmp_path, broker_url, **code, **slow, BROKEN=str(tmp_path / "broken"))
    service, *_ = launch(Service(tmp_path, "--broker", broker_url, **code), sound, lacking, failing)
    write_cort(tmp_path / "case")

    with paretoq.Client(service.url, TOKEN) as client:

        def converge(study):
            result = client.wait(study := client.submit(study), PATIENCE)
            assert result.status == "converged", result.message
            assert result.stats.failed_solves <= MOST_FAILED_SOLVES
            return result, {each.worker for each in client.solves(study) if each.status == "solved"}

        wait_for(lambda: client.workers().slots == 3)
        result, solvers = converge(fronts.STUDIES["adaptive"])
        fronts.check("adaptive", result)
        assert solvers == {entry(client, worker).name for worker in (sound, lacking)}
        wait_for(lambda: not entry(client, failing).ready)
        assert "a bit has flipped" in entry(client, failing).message
        assert "stepped aside" in failing.readiness()
        assert client.workers().slots == 2

        _, solvers = converge({"problem": {"kind": "python", "model": MODEL}})
        assert solvers == {entry(client, sound).name}
        wait_for(lambda: "--allow-model" in entry(client, lacking).message)
        assert entry(client, lacking).ready and "ok" in lacking.readiness()

        dose = dose_problem(client.upload_case(tmp_path / "case"))
        converge({"problem": dose.model_dump(mode="json", exclude_defaults=True)})
        wait_for(lambda: "space" in lacking.readiness() and not entry(client, lacking).ready)
        listing = paretoq_command("workers", "--server", service.url, "--token", TOKEN).stdout
        assert "space" in listing and "a bit has flipped" in listing

        (tmp_path / "broken").unlink()
        sound.kill()
        converge(fronts.STUDIES["adaptive"])
        wait_for(lambda: entry(client, lacking).ready or entry(client, failing).ready)


@pytest.fixture
def dispatcher(broker_url):
    with closing(open_dispatcher(broker_url, None, CaseStore())) as dispatcher:
        yield dispatcher


def test_the_only_worker_finds_out_that_it_is_broken(tmp_path, broker_url, dispatcher, launch):
    (tmp_path / "casadi.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    worker = launch(monitored(tmp_path, broker_url, PYTHONPATH=str(tmp_path)))
    channel, sent = dispatcher.channel("s", PROBLEM), job("s")
    channel.send([sent])
    wait_for(lambda: "signal 9" in channel.hindrance() and "signal 9" in worker.readiness())
    assert channel.receive(0) == []
    assert channel.alive([sent.token]) == {sent.token}
    assert dispatcher.capacity() == 0


def test_another_build_of_this_version_is_told_so(tmp_path, broker_url, dispatcher, launch):
    other = tmp_path / "other"
    shutil.copytree(Path(paretoq.__file__).parent, other / "paretoq")
    with (other / "paretoq" / "core" / "units.py").open("a") as source:
        source.write("# a patch\n")
    worker = monitored(tmp_path, broker_url, PYTHONPATH=str(other))
    worker.ready = lambda: f"its coordinators have {build()}" in worker.readiness()
    launch(worker)
    (listed,) = wait_for(dispatcher.workers)
    assert listed.version.startswith(f"{paretoq.__version__}+") and listed.version != build()
    assert not listed.ready and build() in listed.message
    assert listed.version in dispatcher.channel("s", PROBLEM).hindrance()


def test_a_worker_of_the_first_release_is_listed(valkey, dispatcher):
    lapses = valkey.client.time()[0] + 1000
    announced = f"{lapses} {json.dumps({'slots': 4, 'busy': 0})}"
    valkey.client.hset("paretoq:0.1.0:roster:workers", "old", announced)
    (listed,) = wait_for(dispatcher.workers)
    assert (listed.name, listed.version, listed.ready) == ("old", "0.1.0", False)
    assert dispatcher.capacity() == 0
