"""What a solver starts counts towards its memory, and ends with it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from paretoq.coordinator.dispatch.local import LocalDispatcher
from paretoq.core.descendants import GUARD_SECONDS, Descendants
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers import process
from tests.support import ROOT
from tests.support.scripted import EXECUTOR, PROBLEM, collect, is_gone, job, started
from tests.support.servers import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they are found in /proc")

OWNER = """
import sys
from paretoq.coordinator.dispatch.local import LocalDispatcher
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support.scripted import *

channel = LocalDispatcher(1, CaseStore(), EXECUTOR).channel("s", PROBLEM)
solve(channel, job("s", "hang", helpers={"marks": sys.argv[1]}))
"""
FORKS = """
import os, time
held = b"x" * 100 * 2**20
os.fork(), os.fork()
print(flush=True)
time.sleep(600)
"""


def let_the_guard_look():
    time.sleep(5 * GUARD_SECONDS)


@pytest.mark.parametrize(
    ("end", "cause"), [("overrun", "its limit"), ("crash", "signal 9"), ("memory", "400 MB")]
)
def test_they_end_with_the_solver(tmp_path, monkeypatch, end, cause):
    monkeypatch.setattr(process, "OVERRUN_GRACE_SECONDS", 0.0)
    helpers = {"marks": str(tmp_path / "helpers"), "megabytes": 190 * (end == "memory")}
    sent = job("s", "hang", mark=str(tmp_path / "solver"), helpers=helpers)
    with closing(LocalDispatcher(1, CaseStore(), EXECUTOR, memory_mb=400)) as dispatcher:
        channel = dispatcher.channel("s", PROBLEM)
        channel.send([sent])
        if end != "memory":  # which may strike before they have left their marks
            started(tmp_path / "helpers", 2)
        if end == "overrun":
            channel.limit(0.01)
        if end == "crash":
            let_the_guard_look()
            os.kill(*started(tmp_path / "solver", 1), signal.SIGKILL)
        assert cause in collect(channel, [sent])[0].message
        (tmp_path / "helpers").touch()
        wait_for(lambda: all(map(is_gone, started(tmp_path / "helpers", 0))))


def test_they_end_when_the_worker_is_killed(tmp_path):
    command = [sys.executable, "-c", OWNER, tmp_path / "helpers"]
    with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(ROOT)}) as owner:
        try:
            helpers = started(tmp_path / "helpers", 2)
            let_the_guard_look()
        finally:
            owner.kill()
    wait_for(lambda: all(map(is_gone, helpers)))


def test_memory_that_forks_share_counts_once():
    command = [sys.executable, "-Sc", FORKS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as root:
        family = Descendants(root.pid)
        try:
            assert root.stdout.read(4) == b"\n" * 4
            assert len(family.look()) == 4
            assert family.exceed(90 * 2**20) and not family.exceed(150 * 2**20)
        finally:
            family.kill()
