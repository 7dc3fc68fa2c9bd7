"""A worker that drains, leaves by itself, follows a new time limit, and bounds its cache."""

import signal
import time
from contextlib import closing
from urllib.parse import urlsplit

import psutil
import pytest

from paretoq.coordinator.dispatch import OwnBroker, open_dispatcher
from paretoq.coordinator.dispatch.local import LocalDispatcher
from paretoq.core.errors import InputError, ParetoqError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.allocation import Allocation
from paretoq.workers.cluster.cache import CaseCache
from paretoq.workers.cluster.leaving import Leaving
from paretoq.workers.cluster.state import WorkerState
from tests.support.cases import write_cort
from tests.support.scripted import EXECUTOR, PROBLEM, collect, job, solve, started
from tests.support.servers import PATIENCE, Valkey, Worker, wait_for
from tests.support.slurm import without_slurm


@pytest.fixture
def channel(broker_url):
    with closing(open_dispatcher(broker_url, None, CaseStore())) as dispatcher:
        yield dispatcher.channel("s", PROBLEM)


def test_a_signal_to_all_of_its_processes_lets_the_solve_finish(
    tmp_path, broker_url, channel, launch
):
    worker = launch(Worker(tmp_path, broker_url, scripted=True))
    running = job("s", "wait", mark=str(tmp_path / "marks"), until=str(tmp_path / "gate"))
    channel.send([running, waiting := job("s")])
    started(tmp_path / "marks", 1)
    (start,) = channel.started([running.token, waiting.token]).values()
    assert f":{worker.process.pid}:" in start.worker

    head = psutil.Process(worker.process.pid)
    for process in [*head.children(recursive=True), head]:
        process.terminate()
    wait_for(lambda: not worker.ready())
    (tmp_path / "gate").touch()
    assert collect(channel, [running])[0].worker == start.worker
    assert worker.process.wait(PATIENCE) == 0
    assert channel.receive(0) == [] and channel.alive([waiting.token])


def test_it_leaves_when_idle_or_without_its_broker(tmp_path, launch):
    broker = launch(Valkey(tmp_path))
    busy = Worker(tmp_path, broker.url, "--broker-exit", 1, scripted=True)
    with closing(open_dispatcher(broker.url, None, CaseStore())) as dispatcher:
        dispatcher.channel("s", PROBLEM).send([job("s", "hang", mark=str(tmp_path / "marks"))])
        launch(busy)
        (solver,) = started(tmp_path / "marks", 1)
        idle = Worker(tmp_path, broker.url, "--idle-exit", 0.5).launch()
        assert idle.process.wait(PATIENCE) == 0 and "no work for 0.5 s" in idle.log.read_text()
        broker.kill()
        assert busy.process.wait(PATIENCE) == 0 and not psutil.pid_exists(solver)


@pytest.mark.parametrize(
    ("left", "longest", "stops", "abandons"),
    [(3000, 60, 0, 0), (60, 1, 0, 0), (60, 60, 1, 0), (3000, 9000, 0, 0), (5, 0, 1, 1)],
)
def test_it_starts_no_solve_that_its_job_has_no_time_for(
    tmp_path, monkeypatch, left, longest, stops, abandons
):
    variables = {"JOB_ID": 7, "STEP_ID": 0, "JOB_END_TIME": int(time.time()) + 3600}
    for name, value in (variables | {"CPUS_PER_TASK": 4, "MEM_PER_NODE": 8200}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("SLURM_CONF", without_slurm(tmp_path)["SLURM_CONF"])
    signals, allocation, state = [], Allocation(), WorkerState("w", 1)
    monkeypatch.setattr("os.kill", lambda _, number: signals.append(number))
    assert (allocation.cores, allocation.memory_mb(4)) == (4, 2000 - 64)

    leaving = Leaving(None, state, None, None, allocation)
    allocation.ends, state.shared.longest_solve = time.monotonic() + left, longest
    leaving.look()
    assert signals == [signal.SIGTERM] * stops
    assert (leaving.is_out_of_time, state.shared.is_abandoning) == (stops, abandons)


@pytest.mark.parametrize("kind", ["local", "celery"])
def test_a_new_time_limit_reaches_running_solves(kind, tmp_path, request, launch):
    if kind == "local":
        dispatcher = LocalDispatcher(1, CaseStore(), EXECUTOR)
    else:
        url = request.getfixturevalue("broker_url")
        launch(Worker(tmp_path, url, scripted=True))
        dispatcher = open_dispatcher(url, None, CaseStore())
    marks, channel = tmp_path / "marks", dispatcher.channel("s", PROBLEM)
    with closing(dispatcher):
        sent = job("s", "budget", seconds=3, mark=str(marks), until=str(tmp_path / "never"))
        channel.limit(None)
        channel.send([sent])
        started(marks, 1)
        wait_for(lambda: channel.alive([sent.token]) and channel.started([sent.token]))
        assert channel.receive(3.2) == []
        channel.limit(2)
        assert collect(channel, [sent])[0].message == "stopped at 2.0"
        assert len(started(marks, 1)) == 1


def test_the_cache_drops_what_is_longest_unused_but_nothing_in_use_or_imported(tmp_path):
    store = CaseStore(tmp_path / "cache")
    ids = []
    for seed in range(5):
        write_cort(tmp_path / str(seed), seed)
        ids.append(store.add(tmp_path / str(seed)))
    imported, a, b, c, d = ids
    size = sum(file.stat().st_size for file in (store.root / a.partition(":")[2]).iterdir())
    cache = CaseCache(store, int(2.5 * size))

    def use(action):
        time.sleep(0.02)  # the clock of files is coarse
        return action()

    for case in (a, b):
        use(lambda case=case: cache.add(case))
    with use(lambda: cache.using(a)):
        pass
    use(lambda: cache.add(c))
    assert set(store.ids()) == {imported, a, c, d}
    with cache.using(a):
        CaseCache(store, 0).add(d)
    assert set(store.ids()) == {imported, a, d}


def test_an_embedded_broker_says_how_to_join_and_is_found_again(tmp_path, launch):
    told = []
    own = OwnBroker(tmp_path, told.append, "127.0.0.1")
    with closing(open_dispatcher(own, None, CaseStore())) as dispatcher:
        url = (tmp_path / "worker.env").read_text().strip().removeprefix("PARETOQ_BROKER=")
        assert f"PARETOQ_BROKER={url} paretoq worker" in told[0]
        assert (tmp_path / "worker.env").stat().st_mode & 0o077 == 0
        launch(Worker(tmp_path, url, scripted=True))
        server = psutil.Process(dispatcher.queue.redis.info("server")["process_id"])
        assert urlsplit(url).password not in " ".join(server.cmdline())
        with pytest.raises(ParetoqError, match=r"(?i)authenticat"):
            open_dispatcher(f"redis://{url.rpartition('@')[2]}", None, CaseStore())
        server.kill()
        assert solve(dispatcher.channel("s", PROBLEM), job("s")).status == "solved"
    with closing(open_dispatcher(own, None, CaseStore())) as dispatcher:
        assert solve(dispatcher.channel("t", PROBLEM), job("t")).status == "solved"
    with pytest.raises(InputError, match="--listen"):
        open_dispatcher(OwnBroker(tmp_path, print, "127.0.0.1:port"), None, CaseStore())
