"""What only local processes promise."""

import os
import signal
import subprocess
import sys

import pytest

from paretoq.coordinator.dispatch.local import LocalDispatcher
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support import ROOT
from tests.support.scripted import EXECUTOR, PROBLEM, collect, is_gone, job, solve, started
from tests.support.servers import wait_for

SCRIPT_WITHOUT_GUARD = """
import signal, sys
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.coordinator.dispatch import local
from tests.support.scripted import *

signal.signal(signal.SIGINT, lambda *_: Path(sys.argv[3]).touch())
channel = local.LocalDispatcher(1, CaseStore(), EXECUTOR).channel("s", PROBLEM)
print(solve(channel, job("s", sys.argv[1], mark=sys.argv[2], until=sys.argv[3])).status)
"""


def run_script(folder, act):
    script = folder / "script.py"
    script.write_text(SCRIPT_WITHOUT_GUARD)
    return subprocess.Popen(
        [sys.executable, script, act, folder / "marks", folder / "gate"],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_hung_solver_dies_with_its_killed_parent(tmp_path):
    with run_script(tmp_path, "hang") as parent:
        try:
            (solver,) = started(tmp_path / "marks", 1)
        finally:
            parent.kill()
    wait_for(lambda: is_gone(solver))


def test_ctrl_c_does_not_reach_solvers(tmp_path):
    with run_script(tmp_path, "wait") as parent:
        started(tmp_path / "marks", 1)
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.communicate()[0] == "solved\n"


def test_jobs_go_where_their_model_is_built_and_closing_ends_all(tmp_path):
    dispatcher = LocalDispatcher(2, CaseStore(), EXECUTOR)
    channel = dispatcher.channel("s", PROBLEM)
    jobs = [job("s", "wait", configuration=(n,), until=str(tmp_path / "gate")) for n in (0, 1)]
    channel.send(jobs)
    (tmp_path / "gate").touch()
    homes = [outcome.worker for outcome in collect(channel, jobs)]
    assert homes[0] != homes[1]
    for n in (1, 1, 0, 1, 0, 0):
        assert solve(channel, job("s", configuration=(n,))).worker == homes[n]

    channel.send([job("s", "hang", mark=str(tmp_path / "marks")) for _ in range(3)])
    solvers = started(tmp_path / "marks", 2)
    dispatcher.close()
    assert all(map(is_gone, solvers))


def test_waiting_jobs_are_served_by_priority(tmp_path):
    dispatcher, gate = LocalDispatcher(1, CaseStore(), EXECUTOR), tmp_path / "gate"
    low, high = dispatcher.channel("low", PROBLEM), dispatcher.channel("high", PROBLEM, priority=2)
    lows = [job("low", "wait", until=str(gate)), job("low")]
    lows.append(job("low", "wait", until=str(tmp_path / "never")))
    highs = [job("high") for _ in range(6)]
    low.send(lows)
    high.send(highs)
    gate.touch()
    assert {outcome.status for outcome in collect(high, highs)} == {"solved"}
    assert {outcome.status for outcome in collect(low, lows[:2])} == {"solved"}
    dispatcher.close()


def test_a_solver_that_cannot_start_fails_its_jobs():
    dispatcher = LocalDispatcher(1, CaseStore(), "tests.support.scripted:Absent")
    outcome = solve(dispatcher.channel("s", PROBLEM), job("s"))
    dispatcher.close()
    assert (outcome.status, outcome.message) == ("failed", "the solver process exited with code 1")
