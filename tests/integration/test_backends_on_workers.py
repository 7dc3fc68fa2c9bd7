"""Each back end through Celery, and cancelled in the middle of a solve."""

import itertools

import pytest

import paretoq
from benchmarks import linear
from benchmarks.brute_force import fault
from benchmarks.linear_problems import market_split
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.engine.jobs import make_job
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor
from tests.support.servers import Valkey, Worker


def test_highs_through_celery(tmp_path, launch):
    broker = launch(Valkey(tmp_path))
    launch(Worker(tmp_path, broker.url, concurrency=2))
    for family in ("vertices", "integer"):
        assert fault(family, 1, lambda study: paretoq.solve(study, broker=broker.url)) is None


@pytest.mark.parametrize(
    "make", [market_split, lambda: linear.cvar(2)[0]["problem"]], ids=["milp", "lp"]
)
def test_highs_stops_when_it_is_cancelled(make):
    """The first look comes before the solve starts."""
    plan, looks = load_study({"problem": make()}, CaseStore()), itertools.count(1)
    job = make_job("study", plan, Engine(plan).propose(1)[0], None)
    outcome = Executor(CaseStore()).run(plan.study.problem, job, lambda: next(looks) > 2)
    assert outcome.status == "cancelled" or outcome.is_stopped


def test_a_longer_limit_reaches_a_search_that_is_running():
    plan = load_study({"problem": market_split(), "limits": {"solve_seconds": 0.5}}, CaseStore())
    job, looks = make_job("study", plan, Engine(plan).propose(1)[0], None), itertools.count(1)

    def lengthen():
        if next(looks) == 2:
            object.__setattr__(job, "seconds", 1.2)

    outcome = Executor(CaseStore()).run(plan.study.problem, job, lengthen)
    assert outcome.is_stopped and outcome.seconds >= job.seconds
