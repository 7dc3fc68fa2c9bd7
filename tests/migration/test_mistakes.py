"""What version 0.1.0 got wrong fails `verify`, and is mended when the study goes on."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import paretoq
from paretoq.coordinator.runtime.folder import database_url
from paretoq.core.subproblem import Recheck
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification import verify
from tests.support.api import Api, refusal
from tests.support.edge_cases import hull_error
from tests.support.runs import run

T = np.linspace(0, 1, 41)
PARABOLAS = np.column_stack([T**2, (1 - T) ** 2])
BUDGET = np.column_stack([1e8 * T, 1e14 * (1 - T) ** 2])


@pytest.fixture
def runs(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "mistakes/runs.tar.xz", tmp_path, filter="data")
    return tmp_path


def failures(out):
    return [check.name for check in verify(out) if not check.passed]


def study_of(out):
    return json.loads((out / "study.json").read_text())


def go_on(out):
    result = paretoq.solve(study_of(out), workers=0, out=out)
    assert failures(out) == []
    return result


@pytest.mark.parametrize(
    ("name", "failing", "front"),
    [
        ("budget", "far points", BUDGET),
        ("far-optimum", "status", PARABOLAS),
        ("not-infeasible", "far points", np.column_stack([1 + T, 2 - T])),
        ("over-budget", "solutions", np.array([[0, 0], [-1, 1]])),
    ],
)
def test_a_false_claim_is_found_and_mended(runs, name, failing, front):
    assert failing in failures(runs / name)
    result = go_on(runs / name)
    scale = np.ptp(front, axis=0)
    assert (result.status, result.quality.scale) == ("converged", pytest.approx(scale, rel=1e-3))
    assert hull_error(result.f / scale, front / scale) <= result.quality.error_bound + 1e-5
    assert hull_error(front / scale, result.f / scale) <= 1e-3
    assert go_on(runs / name).stats.solves == result.stats.solves


@pytest.mark.parametrize(
    ("name", "status"), [("unbounded", "unbounded"), ("not-convex", "incomplete")]
)
def test_a_false_guarantee_is_found_and_withdrawn(runs, name, status):
    assert failures(runs / name)
    result = go_on(runs / name)
    assert (result.status, result.quality.guarantee) == (status, "none")


def test_a_front_that_passed_for_noise_is_found(runs):
    assert len(paretoq.Result.load(runs / "one-point").points) == 1
    assert go_on(runs / "one-point").quality.scale == pytest.approx([1, 1], rel=1e-3)


def test_a_true_result_is_kept_whole(runs):
    before = paretoq.Result.load(runs / "right")
    assert failures(runs / "right") == []
    after = go_on(runs / "right")
    assert after.points == before.points
    assert after.quality.error_bound == pytest.approx(before.quality.error_bound)
    assert after.stats.solves == before.stats.solves


def test_a_recheck_that_fails_drops_nothing_and_is_tried_again(runs):
    out, before = runs / "budget", paretoq.Result.load(runs / "budget")
    stuck = run(study_of(out), out, fails=lambda each: isinstance(each.scalarization, Recheck))
    assert (stuck.status, stuck.points) == ("incomplete", before.points)
    assert "could not be checked" in stuck.message
    assert len(run(study_of(out), out).points) > len(before.points)
    assert failures(out) == []


@pytest.mark.parametrize(
    ("name", "status"), [("not-infeasible", "converged"), ("not-convex", "incomplete")]
)
def test_a_server_resumes_such_a_study_as_it_is(runs, name, status):
    api = Api(database_url(runs / name), CaseStore(runs / "cases"))
    path = f"/api/v1/studies/{json.loads((runs / name / 'run.json').read_text())['study']}"
    try:
        assert api.operator.post(f"{path}/resume").json["status"] == "queued"
        assert api.coordinate(path)["status"] == status
        if status == "converged":
            refusal(api.operator.post(f"{path}/resume"), 409)
    finally:
        api.store.close()
