"""Each back end through Celery, and cancelled in the middle of a solve.

SCIP, PIQP and CVXPY have such tests in their own files, as have Ipopt and Newton for cancelling.
"""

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
from tests.support.cases import dose_study, write_slab
from tests.support.edge_cases import between, problem
from tests.support.servers import Valkey, Worker


def goals(folder):
    write_slab(folder / "case")
    return dose_study(folder / "case", ["D(OAR, 20)"], ["D(PTV, 80) >= 50"])


def test_highs_and_dose_volume_goals_through_celery(tmp_path, launch):
    broker = launch(Valkey(tmp_path))
    launch(Worker(tmp_path, broker.url, concurrency=2))
    for family in ("vertices", "integer"):
        assert fault(family, 1, lambda study: paretoq.solve(study, broker=broker.url)) is None
    study = goals(tmp_path)
    assert paretoq.solve(study, broker=broker.url).f == pytest.approx(paretoq.solve(study, 0).f)


@pytest.mark.parametrize(
    "make", [market_split, lambda: linear.cvar(2)[0]["problem"]], ids=["milp", "lp"]
)
def test_highs_stops_when_it_is_cancelled(make):
    """The first look comes before the solve starts."""
    plan, looks = load_study({"problem": make()}, CaseStore()), itertools.count(1)
    job = make_job("study", plan, Engine(plan).propose(1)[0], None)
    outcome = Executor(CaseStore()).run(plan.study.problem, job, lambda: next(looks) > 2)
    assert outcome.status == "cancelled" or outcome.is_stopped


def test_a_descent_to_dose_volume_goals_stops_when_it_is_cancelled(tmp_path):
    plan, looks = load_study(goals(tmp_path), CaseStore()), itertools.count(1)
    job = make_job("study", plan, Engine(plan).propose(1)[0], None)
    outcome = Executor(CaseStore()).run(plan.study.problem, job, lambda: next(looks) > 3)
    assert (plan.backend, outcome.status) == ("dose-volume", "cancelled") and next(looks) < 20


def test_a_search_without_derivatives_stops_when_it_is_cancelled():
    stated = problem(["sum((x - 0.3)^2)", "sum(x)"], x=between(0, 1) | {"size": 10})
    plan = load_study({"problem": stated, "solver": {"backend": "cobyqa"}}, CaseStore())
    job, looks = make_job("study", plan, Engine(plan).propose(1)[0], None), itertools.count(1)
    outcome = Executor(CaseStore()).run(plan.study.problem, job, lambda: next(looks) > 5)
    assert outcome.status != "failed" and 7 <= next(looks) < 12


def test_a_longer_limit_reaches_a_search_that_is_running():
    plan = load_study({"problem": market_split(), "limits": {"solve_seconds": 0.5}}, CaseStore())
    job, looks = make_job("study", plan, Engine(plan).propose(1)[0], None), itertools.count(1)

    def lengthen():
        if next(looks) == 2:
            object.__setattr__(job, "seconds", 1.2)

    outcome = Executor(CaseStore()).run(plan.study.problem, job, lengthen)
    assert outcome.is_stopped and outcome.seconds >= job.seconds
