"""A time limit and Ctrl-C end a running solve, and failing solves are explained early."""

import itertools
import os
import signal
import threading
import time

import numpy as np
import pytest

import paretoq
from paretoq import Model
from paretoq.api import run_plan
from paretoq.problems.python import interruption
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.solvers.newton import method as newton
from tests.support import ROOT

SIZE = 30


def distances(x):
    return [x @ x, (x - 1) @ (x - 1)]


def armed(event, tmp_path):
    """A model that calls `event` before each answer, from when its study is stored."""

    def objectives(x):
        if (tmp_path / "run.json").exists():
            event()
        return distances(x)

    return Model(objectives, [-2] * SIZE, [2] * SIZE, convex=True)


def assert_goes_on(stopped, tmp_path):
    assert (stopped.stats.failed_solves, stopped.points, stopped.warnings) == (0, [], [])
    model = armed(lambda: None, tmp_path)
    result = paretoq.solve(model, 0, method={"tolerance": 0.1}, out=tmp_path)
    assert (result.status, result.stats.failed_solves) == ("converged", 0)
    assert np.sqrt(result.f / SIZE).sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_ctrl_c_stops_between_two_calls_of_one_gradient(tmp_path):
    calls = itertools.count(1)
    model = armed(lambda: next(calls) == 20 and signal.raise_signal(signal.SIGINT), tmp_path)
    result = paretoq.solve(model, 0, method={"tolerance": 0.1}, out=tmp_path)
    assert (result.status, next(calls)) == ("paused", 21)
    assert_goes_on(result, tmp_path)


@pytest.mark.parametrize("workers", [0, 1])
def test_the_time_limit_ends_a_call_that_never_would(tmp_path, monkeypatch, workers):
    monkeypatch.setattr(interruption, "GRACE_SECONDS", 0.0)
    model = armed(lambda: time.sleep(1e6), tmp_path)
    options = {"method": {"tolerance": 0.1}, "limits": {"max_seconds": 2}, "out": tmp_path}
    result = paretoq.solve(model, workers, **options)
    assert result.status == "limit_reached"
    assert_goes_on(result, tmp_path)


def test_ctrl_c_ends_a_call_that_never_would(tmp_path, monkeypatch):
    def hang():
        os.kill(os.getpid(), signal.SIGINT)
        threading.Event().wait()

    monkeypatch.setattr(interruption, "GRACE_SECONDS", 0.0)
    assert paretoq.solve(armed(hang, tmp_path), 0, out=tmp_path).status == "paused"


def test_ctrl_c_stops_a_dose_solve(monkeypatch):
    minimize, ends = newton.minimize, []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        ends.append(minimize(*arguments))
        return ends[-1]

    monkeypatch.setattr(newton, "minimize", interrupted)
    result = paretoq.solve(ROOT / "examples" / "c-shape.yaml", 0)
    assert [end.status for end in ends] == ["stopped"]
    assert (result.status, result.stats.failed_solves, result.points) == ("paused", 0, [])


def formulas(first, **sections):
    objectives = [{"name": "a", "minimize": first}, {"name": "b", "minimize": "exp(1 - x) + x"}]
    variables = [{"name": "x", "lower": -5, "upper": 4}]
    return {"problem": {"variables": variables, "objectives": objectives}, **sections}


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (formulas("exp(x) - x", solver={"max_iter": 1}), "raise solver.max_iter"),
        (formulas("exp(x) - x", limits={"solve_seconds": 1e-9}), "raise limits.solve_seconds"),
        (formulas("log(x - 9)"), "undefined"),
    ],
)
def test_the_cause_of_failures_is_noted_early_and_at_the_end(study, cause):
    cases, seen = CaseStore(), []

    def watch(progress):
        seen.append((progress.running, progress.note))

    result = run_plan(load_study(study, cases), cases, 0, None, None, None, watch)
    assert any(running and cause in note for running, note in seen[:4])
    assert cause in result.message


def test_a_script_hears_of_failures_once(caplog):
    paretoq.solve(formulas("exp(x) - x", solver={"max_iter": 1}), 0)
    (record,) = (each for each in caplog.records if each.levelname == "WARNING")
    assert record.message.startswith("Solves keep failing. The likely cause is the limit on iter")


def test_a_rough_model_is_named_before_any_solve_and_at_a_limit():
    cases, notes = CaseStore(), []
    model = Model(lambda x: [x[0] + x[1], x[1] - np.round(3 * x[0])], [0, 0], [1, 1])
    plan = load_study(model, cases, {"limits": {"max_solves": 1}})
    result = run_plan(plan, cases, 0, None, None, None, lambda seen: notes.append(seen.note))
    assert result.status == "limit_reached"
    assert "jumps in x[0]" in notes[0] and "jumps in x[0]" in result.message
