"""The test problems of the papers, solved with Ipopt, against their known fronts."""

import itertools

import numpy as np
import pytest

import paretoq
from benchmarks import hyperbox_fronts as fronts
from benchmarks.hyperbox_fronts import EXAMPLES, PATCHES, example
from benchmarks.measures import cover_error
from benchmarks.nsga2 import PROBLEMS
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.executor import Executor
from tests.support import shared
from tests.support.edge_cases import between, problem, xs


def check(result, front, guarantee):
    """The bound is true, and no point can be bettered in all objectives."""
    assert result.status == "converged", result.message
    assert result.quality.guarantee == guarantee
    scale = np.array(result.quality.scale)
    assert cover_error(result.f, front, scale) <= result.quality.error_bound + 1e-5
    assert all(((front - f) / scale).max(axis=1).min() > -1e-4 for f in result.f)


def check_twin(name, result):
    """The benchmark gives NSGA-II the same problem."""
    x = np.array([np.hstack(list(point.x.values())) for point in result.points]).T
    assert np.transpose(PROBLEMS[name].objectives(x)) == pytest.approx(result.f)
    assert np.max(PROBLEMS[name].constraints(x), initial=0) < 1e-5


@pytest.mark.parametrize(
    ("name", "guarantee"),
    [("sphere", "global"), ("ellipsoid", "global"), ("nonconvex", "local"), ("comet", "local")],
)
def test_connected_fronts(name, guarantee):
    result = paretoq.solve(EXAMPLES / f"{name}.yaml", workers=0)
    check(result, fronts.FRONTS[name](), guarantee)
    check_twin(name, result)
    assert result.quality.error_bound <= (0.11 if name == "ellipsoid" else 0.1)
    assert not result.warnings


def test_the_patched_front_has_four_pieces():
    result = paretoq.solve(EXAMPLES / "patched.yaml", workers=0)
    check(result, fronts.patched(), "local")
    check_twin("patched", result)
    x = xs(result)
    inside = [(low - 1e-3 <= x) & (x <= high + 1e-3) for low, high in PATCHES]
    for first, second in itertools.product(inside, inside):
        assert np.count_nonzero(first[:, 0] & second[:, 1]) >= 3
    assert result.f.min(axis=0) == pytest.approx([0, 0, 2.61], abs=0.01)


def test_tanakas_front_has_all_its_pieces():
    result, front = paretoq.solve(example("tanaka", tolerance=0.01), workers=0), fronts.tanaka()
    check(result, front, "local")
    check_twin("tanaka", result)
    jumps = np.flatnonzero(np.linalg.norm(np.diff(front, axis=0), axis=1) > 0.002)
    pieces = np.split(front, jumps + 1)
    assert len(pieces) == 5
    for piece in pieces:
        assert np.linalg.norm(piece[:, None] - result.f, axis=2).min() < 1e-3


def test_the_shared_comet():
    result = paretoq.solve(shared("studies/comet.yaml"), workers=0)
    check(result, fronts.comet(), "local")
    assert result.quality.error_bound <= 0.05
    assert result.f.min(axis=0) == pytest.approx([-70.19, -70.19, 3], abs=0.01)
    x1, x2, x3 = xs(result).T
    assert np.all((x3 > 1 - 1e-4) | (x1 < 1 + 1e-4))
    assert np.all(np.abs(x2 * x1**3) <= 2.01)


def test_a_finer_tolerance_goes_on_from_what_is_stored(tmp_path):
    coarse = paretoq.solve(example("sphere", tolerance=0.2), workers=0, out=tmp_path)
    fine = paretoq.solve(example("sphere", tolerance=0.1), workers=0, out=tmp_path)
    afresh = paretoq.solve(example("sphere", tolerance=0.1), workers=0)
    check(fine, fronts.sphere(), "global")
    assert fine.quality.error_bound <= 0.1 < coarse.quality.error_bound
    assert {point.id for point in coarse.points} < {point.id for point in fine.points}
    assert fine.stats.solves == afresh.stats.solves


def test_a_larger_limit_goes_on_from_what_is_stored(tmp_path):
    study = example("nonconvex", tolerance=0.2)
    short = paretoq.solve(study | {"limits": {"max_solves": 30}}, workers=0, out=tmp_path)
    assert (short.status, short.stats.solves) == ("limit_reached", 30)
    error = cover_error(short.f, fronts.nonconvex(), np.array(short.quality.scale))
    assert error <= short.quality.error_bound
    whole = paretoq.solve(study, workers=0, out=tmp_path)
    check(whole, fronts.nonconvex(), "local")
    assert {point.id for point in short.points} < {point.id for point in whole.points}


def test_solves_without_restarts_are_repaired_with_a_warning(monkeypatch):
    """Bounds decide in which valley the first solves end, so that the solver's path does not.

    The anchors stay in the first piece, where f3 > 5.1. The next solve ends where f3 < 4.2.
    """
    study, run, later = example("patched", restarts=0, tolerance=0.2), Executor.run, []

    def within(lower, upper):
        variables = [{"name": "x", "size": 2} | between(lower, upper)]
        return AlgebraicProblem(**study["problem"] | {"variables": variables})

    def confined(executor, problem, job, *rest):
        if "box" in job.subproblem.tag:
            later.append(job)
        if later and job is not later[0]:
            return run(executor, problem, job, *rest)
        valley = within(0.7, 0.9) if later else within(0, 0.4)
        return run(Executor(CaseStore()), valley, job, *rest)

    monkeypatch.setattr(Executor, "run", confined)
    result = paretoq.solve(study, workers=0)
    assert result.details["repairs"] > 0
    assert "method.restarts" in result.warnings[0]
    assert result.f[:, 2].min() < 4.2


def test_a_box_on_a_maximized_objective():
    box = {"lower": [1.0, 0.0], "upper": [1.5, 9.0]}
    study = {
        "problem": problem(["max x", "x^2"], x=between(0, 2)),
        "method": {"name": "hyperbox", "tolerance": 0.02, "box": box},
    }
    result = paretoq.solve(study, workers=0)
    t = np.linspace(1, 1.5, 200)
    error = cover_error(result.f * [-1, 1], np.column_stack([-t, t**2]), np.array([2, 4]))
    assert error <= result.quality.error_bound <= 0.02
    assert np.all(np.abs(np.sort(xs(result))[1:-1] - 1.25) < 0.4)


def test_a_false_claim_of_convexity_loses_the_guarantee():
    study = example("patched", tolerance=0.2)
    study["problem"]["convex"] = True
    quality = paretoq.solve(study, workers=0).quality
    assert (quality.guarantee, quality.error_bound) == ("none", None)
