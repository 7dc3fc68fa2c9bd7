"""Linear programs on HiGHS: the choice, exact fronts, verdicts, and proofs by duals."""

import sqlite3
from contextlib import closing
from functools import partial

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

import paretoq
from benchmarks import linear as large
from benchmarks.brute_force import fault
from paretoq.core import codec
from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.workers.solvers.highs.session import Session
from tests.support import shared
from tests.support.edge_cases import between, hull_error, problem
from tests.support.runs import run

XY = {"x": between(0, 4), "y": between(0, 4)}
POLYGON = problem(["x", "y"], ["x + 2*y >= 2", "3*x + y >= 3"], **XY)
VERTICES = np.array([[0, 3], [0.8, 0.6], [2, 0]])

solve = partial(paretoq.solve, workers=0)


def plan(stated, **sections):
    return load_study({"problem": stated | {"convex": False}, **sections}, CaseStore())


def checks(folder):
    return {check.name: check for check in verify(folder)}


@pytest.mark.parametrize(
    ("objective", "constraint", "backend"),
    [
        ("2*x - y/3", "x + y == 1", "highs"),
        ("abs(x - y) + max(x, 1, 2*y)", "norm([x, y - 1], 1) <= 3", "highs"),
        ("max -norm([x, y], inf)", "min(x, y) >= 1", "highs"),
        ("max(abs(x - 1), y)", "x >= y", "highs"),
        ("-abs(x - y)", "x >= 0", "ipopt"),
        ("x", "abs(x - y) >= 1", "ipopt"),
        ("x", "max(x, y) == 1", "ipopt"),
        ("abs(max(x, y) - 2)", "x >= 0", "ipopt"),
        ("x", "norm([x, y]) <= 1", "ipopt"),
    ],
)
def test_kinks_count_as_linear_only_where_they_are_convex(objective, constraint, backend):
    assert plan(problem([objective, "y"], [constraint], **XY)).backend == backend


def test_ipopt_s_options_keep_it_on_ipopt_with_a_hint():
    kept = plan(POLYGON, solver={"tol": 1e-9})
    assert kept.backend == "ipopt" and "highs would solve it" in kept.hints[0]
    named = plan(POLYGON, solver={"backend": "HiGHS", "tol": 1e-9})
    assert (named.backend, named.backend_reason) == ("highs", "the study names it")
    assert "solver.tol: has no effect" in named.warnings[0]


@pytest.mark.parametrize(
    ("objective", "sections", "message"),
    [
        ("x^4", {"solver": {"backend": "highs"}}, "highs is for linear problems.*name ipopt"),
        ("x", {"solver": {"backend": "gurobi"}}, "solver.backend: must be one of auto, ipopt"),
        ("x^2", {"method": {"tolerance": 0}}, "exact front, but this problem is not linear"),
        ("x", {"method": {"tolerance": 0, "name": "hyperbox"}}, "name sandwich"),
        ("x", {"method": {"tolerance": 0}, "solver": {"tol": 1e-9}}, "ipopt does not end on"),
        ("x", {"method": {"tolerance": -1}}, "method.tolerance"),
    ],
)
def test_refusals(objective, sections, message):
    with pytest.raises(InputError, match=message):
        plan(problem([objective, "y - x"], **XY), **sections)


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_front_is_the_vertices_in_any_units(seed, tmp_path):
    assert fault("vertices", seed, partial(run, out=tmp_path)) is None
    assert [check for check in verify(tmp_path) if not check.passed] == []


@pytest.mark.parametrize("seed", range(4))
def test_boxes_cover_the_front_in_any_units(seed):
    assert fault("boxes", seed, solve) is None


def test_a_point_inside_a_face_is_no_vertex():
    """The simplex's corners map to a segment's ends and to three points between them."""
    stated = problem(["c @ x", "-c @ x"], ["sum(x) == 1"], x={"size": 5, "lower": 0})
    stated["parameters"] = {"c": [2, 0, 3, 4, 1]}
    assert solve({"problem": stated}, method={"tolerance": 0}).f.tolist() == [[0, 0], [4, -4]]


def test_kinks_give_what_a_hand_written_program_does():
    study, by_hand = large.cvar(0.05)
    result, given = solve(study), by_hand()
    rows, bounds = given.matrix.tocsr(), [(low, None) for low in given.lower]
    for share in (0.0, 0.3, 0.8, 1.0):
        weights = np.array([share, 1 - share]) / result.quality.scale
        least = linprog(
            weights @ given.costs, -rows[1:], given.row_lower[1:], rows[:1], [1], bounds
        )
        excess = (result.f @ weights).min() - least.fun
        assert -1e-7 < excess < result.quality.error_bound + 1e-7
    assert result.stats.failed_solves == 0


def test_a_study_goes_on_to_the_exact_front(tmp_path):
    coarse = solve({"problem": POLYGON}, method={"tolerance": 0.9}, out=tmp_path)
    exact = solve({"problem": POLYGON}, method={"tolerance": 0}, out=tmp_path)
    assert coarse.status == "converged" and exact.f == pytest.approx(VERTICES)


@pytest.mark.parametrize(
    ("objectives", "constraints", "status"),
    [
        (["x", "y"], ["x + y >= 1e-12", "x <= 0", "y <= 0"], "infeasible"),
        (["x", "y"], ["x - y >= 1", "1e9 * (y - x) >= 0"], "infeasible"),
        (["-x", "y"], ["y >= 1", "y <= 0.5"], "infeasible"),
        (["y - 1e-13 * x", "y"], ["y >= 0"], "unbounded"),
        (["x + y", "-x"], ["x - 2*y <= 1", "x <= 0"], "unbounded"),
    ],
)
def test_verdicts(objectives, constraints, status, tmp_path):
    result = run({"problem": problem(objectives, constraints, x={}, y={})}, tmp_path)
    assert (result.status, result.stats.failed_solves) == (status, 0)
    assert [check for check in verify(tmp_path) if not check.passed] == []


@pytest.mark.parametrize("status", ["kInfeasible", "kUnbounded"])
def test_a_status_without_its_proof_is_a_failure(status, monkeypatch):
    honest = Session.run

    def lying(*arguments):
        honest(*arguments)
        return getattr(highspy.HighsModelStatus, status)

    monkeypatch.setattr(Session, "run", lying)
    assert solve({"problem": POLYGON}).status == "failed"


def test_a_huge_price_hides_no_small_one():
    stated = problem(
        ["x + 1.001*y + 1e13*short", "x"], ["x + y + short >= 1"], short={"lower": 0}, **XY
    )
    front = solve({"problem": stated}, method={"tolerance": 0}).f
    assert front == pytest.approx(np.array([[1, 1], [1.001, 0]]), abs=1e-12)


def test_worst_and_merged_objectives_reach_the_matrices():
    stated = problem(["x", "y", "2*y"], POLYGON["constraints"], **XY)
    stated["objectives"][0]["worst"] = 1.4
    result = solve({"problem": stated}, method={"max_objectives": 2})
    assert hull_error(result.f[:, :2], [*VERTICES[:2], [1.4, 0.3]]) < 1e-9
    assert result.f[:, 0].max() == pytest.approx(1.4)


def test_verification_proves_cuts_by_their_duals(tmp_path):
    run({"problem": POLYGON}, tmp_path)
    assert checks(tmp_path)["multipliers"].message.startswith("the stored duals prove")
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection, connection:
        duals = codec.dumps({"constraints": np.array([-0.01, 0.0])})
        connection.execute("UPDATE solutions SET multipliers = ?", [duals])
    assert "do not prove its cut" in checks(tmp_path)["multipliers"].message


def test_a_fortnight_of_energy():
    result = solve(shared("faults/energy-fortnight.yaml"))
    assert result.f[-1] == pytest.approx([2.32834e7, 0], rel=1e-6)
    assert result.stats.solves < 20
