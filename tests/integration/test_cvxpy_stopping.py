"""A CVXPY solve that is cancelled, or reaches its time limit."""

import itertools
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.core.subproblem import Frame, Job, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.cvxpy import running
from paretoq.workers.solvers.highs import session
from tests.support.scripted import collect
from tests.support.servers import Valkey, Worker, wait_for

MODELS = "tests.support.slow_cvxpy:for_"


def problem(solver):
    study = {"problem": {"kind": "python", "model": MODELS + solver}}
    return load_study(study, CaseStore()).study.problem


def job(token, weights, study="study"):
    frame = Frame(np.zeros(2), np.ones(2))
    asked = Subproblem(WeightedSum(np.array(weights)), frame=frame, polish=False)
    return Job(token, study, asked, True, backend="cvxpy", max_solves=1)


HARD = job("hard", [1.0, 0.0])


@pytest.mark.parametrize(
    ("solver", "status"), [("highs", "kInterrupt"), ("clarabel", "CallbackTerminated")]
)
def test_the_solver_itself_stops_when_it_is_cancelled(solver, status, monkeypatch):
    answers, solve, looks = [], getattr(running, solver), itertools.count(1)
    monkeypatch.setattr(running, solver, lambda *a: answers.append(solve(*a)) or answers[-1])
    outcome = Executor(CaseStore()).run(problem(solver), HARD, lambda: next(looks) > 3)
    assert outcome.status == "cancelled"
    assert status == (answers[0]["model_status"] if solver == "highs" else str(answers[0].status))


def test_a_search_at_its_time_limit_gives_its_point_and_its_bound(monkeypatch):
    """The clock runs out after so many of HiGHS's calls, however slow the machine is."""
    looks = itertools.count(1)
    monkeypatch.setattr(session, "_POLL_SECONDS", -1.0)
    monkeypatch.setattr(Budget, "should_stop", lambda _: next(looks) > 20)
    outcome = Executor(CaseStore()).run(problem("highs"), HARD)
    assert (outcome.status, outcome.is_stopped) == ("solved", True)
    assert set(outcome.solution.x["x"]) == {0, 1} and outcome.f[0] >= 1
    assert outcome.bound == pytest.approx(0, abs=1e-4)  # that of the relaxation
    assert outcome.gap == pytest.approx(outcome.f[0], abs=1e-4)


@pytest.mark.parametrize(("solver", "through"), [("highs", "processes"), ("scip", "celery")])
def test_a_cancelled_solve_frees_its_slot(solver, through, tmp_path, launch):
    """HiGHS stops by itself, which keeps the compiled model. SCIP's process is replaced."""
    url = launch(Valkey(tmp_path)).url if through == "celery" else None
    if url:
        launch(Worker(tmp_path, url, "--allow-model", MODELS + solver, concurrency=1))
    with closing(open_dispatcher(url, 1, CaseStore())) as dispatcher:
        channel, received = dispatcher.channel("study", problem(solver)), {}
        channel.send([first := job("first", [0.0, 1.0])])
        (before,) = collect(channel, [first])
        channel.send([HARD])
        assert not channel.receive(1.0)
        channel.cancel([HARD.token])
        channel.send([replace(first, token="second")])
        wait_for(lambda: received.update(channel.receive(0.1)) or "second" in received)
    assert before.f[1] == received["second"].f[1] == 0
    assert url or (received["hard"].status, received["second"].worker) == (
        "cancelled",
        before.worker,
    )
