"""The worker's solves against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.oracles import Ellipsoid
from paretoq.core.subproblem import (
    EpsilonConstraint,
    Frame,
    Job,
    Lexicographic,
    Mixture,
    PascolettiSerafini,
    Solution,
    Subproblem,
    WeightedSum,
)
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.executor import Executor
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.program import Iterate
from tests.support.edge_cases import between, problem

AXES = np.array([3.0, 1.0, 0.5])
ELLIPSOID = problem(
    ["x[0]", "x[1]", "x[2]"], ["(x[0]/3)^2 + x[1]^2 + (2*x[2])^2 <= 1"], x={"size": 3}
)
DISC = problem(["x", "y"], ["x^2 + y^2 <= 1"], x={}, y={})
SQUARE = problem(["x", "y"], ["x + y >= 1"], x=between(0, 2), y=between(0, 2))
FRAME = Frame(-AXES, np.array([2.0, 1.0, 0.1]))


def run(fields, scalarization, frame=None, restarts=0, cancelled=lambda: False, **job):
    count = len(fields["objectives"])
    frame = frame or Frame(np.zeros(count), np.ones(count))
    subproblem = Subproblem(scalarization, restarts=restarts, frame=frame)
    job = Job("token", "study", subproblem, **({"convex": True, "max_solves": 50} | job))
    return Executor(CaseStore()).run(AlgebraicProblem(**fields), job, cancelled)


def vector(*values):
    return np.array(values, float)


@pytest.mark.parametrize(
    "scalarization",
    [
        WeightedSum(vector(0.2, 0.3, 0.5)),
        WeightedSum(vector(0.5, 0.5, 0)),
        PascolettiSerafini(vector(1, 1, 1), vector(1, 2, 3)),
        PascolettiSerafini(vector(0, 0, 50), vector(1, 1, 1)),
        Lexicographic(vector(0, 1, 0), vector(1, 0, 1)),
    ],
)
def test_point_multipliers_and_bound_match_the_closed_form(scalarization):
    outcome = run(ELLIPSOID, scalarization, FRAME)
    exact = Ellipsoid(AXES)(Subproblem(scalarization, frame=FRAME))
    assert (outcome.status, outcome.solves) == ("solved", 1)
    assert outcome.f == pytest.approx(exact.f, abs=1e-6)
    assert outcome.normal == pytest.approx(exact.normal, abs=1e-6)
    assert exact.bound - 1e-6 <= outcome.bound <= exact.bound
    assert np.array_equal(outcome.f, outcome.solution.x["x"])


@pytest.mark.parametrize("tolerance", [1e-8, 1e-5, 1e-3])
def test_the_cut_is_true_however_inexact_the_solve(tolerance):
    random = np.random.default_rng(0)
    for weights in random.dirichlet(np.ones(3), 5):
        outcome = run(ELLIPSOID, WeightedSum(weights), options={"tol": tolerance})
        least = outcome.normal @ Ellipsoid(AXES).support(outcome.normal)
        assert least - 10 * tolerance <= outcome.normal @ outcome.f - outcome.gap <= least


def test_epsilon_multiplier_is_the_slope_of_the_front():
    outcome = run(DISC, EpsilonConstraint(0, vector(np.inf, -0.6)))
    assert outcome.f == pytest.approx([-0.8, -0.6], abs=1e-7)
    assert outcome.normal == pytest.approx([1, 0.75], abs=1e-6)


def test_a_cone_tilts_the_rows():
    cone = np.array([[1.0, 1.0], [0.0, 1.0]])
    outcome = run(DISC, PascolettiSerafini(vector(-2, 0), vector(1, 1), cone))
    assert outcome.f == pytest.approx([-(0.5**0.5)] * 2, abs=1e-6)


@pytest.mark.parametrize(
    "scalarization", [WeightedSum(vector(1, 0)), Lexicographic(vector(1, 0), vector(0, 1))]
)
def test_a_flat_face_gets_a_second_stage_and_keeps_its_cut(scalarization):
    outcome = run(SQUARE, scalarization)
    assert outcome.solves == 2
    assert outcome.f == pytest.approx([0, 1], abs=1e-6)
    assert -1e-7 <= outcome.normal @ outcome.f - outcome.gap <= 0


def test_infeasibility_is_proved_by_the_least_violation():
    assert run(DISC, EpsilonConstraint(0, vector(np.inf, -1.1))).status == "infeasible"


def test_a_solver_that_gives_up_is_no_evidence_of_infeasibility():
    outcome = run(DISC, WeightedSum(vector(1, 1)), options={"max_iter": 1})
    assert outcome.status == "failed"
    assert "max_iter" in outcome.message


def test_restarts_escape_a_local_minimum_of_the_violation():
    cubic = problem(["x", "-x"], ["x^3 - 3*x == 5"], x=between(-3, 3) | {"start": -1.5})
    outcome = run(cubic, WeightedSum(vector(1, 0.5)), restarts=6, convex=False)
    assert outcome.f[0] == pytest.approx(np.roots([1, 0, -3, -5]).real.max())


def test_restarts_keep_the_best_optimum():
    wells = problem(["(x^2 - 1)^2 + x/2", "x"], x=between(-2, 2) | {"start": 1})
    weights = WeightedSum(vector(1, 0.01))
    assert run(wells, weights).f[1] > 0
    outcome = run(wells, weights, restarts=6)
    assert (outcome.f[1] < 0, outcome.solves, outcome.minima) == (True, 7, 2)


def test_a_restart_may_begin_at_a_given_solution():
    wells = problem(["(x^2 - 1)^2 + x/2", "x"], x=between(-2, 200) | {"start": 1})
    weights = WeightedSum(vector(1, 0.01))
    assert run(wells, weights).f[1] > 0
    left = (Solution({"x": np.array(-1.2)}),)
    outcome = run(wells, weights, restarts=1, restart_from=left)
    assert (outcome.f[1] < 0, outcome.solves) == (True, 2)


def test_a_warm_start_is_used_and_a_failed_one_is_retried_cold(monkeypatch):
    neighbour = run(ELLIPSOID, WeightedSum(vector(0.3, 0.3, 0.4))).solution
    starts, minimize = [], ipopt.minimize

    def cold_only(model, program, start, controls):
        starts.append(start)
        return Iterate(start.v) if start.multipliers else minimize(model, program, start, controls)

    monkeypatch.setattr(ipopt, "minimize", cold_only)
    outcome = run(ELLIPSOID, WeightedSum(vector(0.3, 0.4, 0.3)), start=neighbour)
    assert (outcome.status, outcome.solves) == ("solved", 2)
    assert starts[0].v == pytest.approx(neighbour.x["x"])
    assert not starts[1].multipliers


def test_a_wrong_answer_is_not_believed(monkeypatch):
    minimize = ipopt.minimize
    monkeypatch.setattr(ipopt, "minimize", lambda *a: replace(end := minimize(*a), v=end.v / 2))
    assert run(DISC, WeightedSum(vector(1, 1))).status == "failed"


@pytest.mark.parametrize(("objective", "least"), [("-log(x)", 1), ("-2*sqrt(x)", -1), ("1/x", 2)])
def test_an_undefined_start_is_moved(objective, least):
    undefined = problem(["x", objective], x=between(0, 10) | {"start": 0})
    for seed in range(10):
        outcome = run(undefined, WeightedSum(vector(1, 1)), seed=seed)
        assert outcome.bound <= least + 1e-12
        assert outcome.f.sum() == pytest.approx(least, abs=1e-6)


def test_an_options_file_in_the_working_directory_is_ignored(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    monkeypatch.chdir(tmp_path)
    assert run(DISC, WeightedSum(vector(1, 1))).status == "solved"
    assert capfd.readouterr().out == ""


def test_cancelling_and_the_time_limit_stop_a_solve():
    polls = iter([False, False])
    assert (
        run(DISC, WeightedSum(vector(1, 1)), cancelled=lambda: next(polls, True)).status
        == "cancelled"
    )
    assert "ran past" in run(DISC, WeightedSum(vector(1, 1)), seconds=1e-9).message


def test_a_mixture_is_evaluated_without_a_solve():
    mixture = Mixture((1, 2), vector(0.5, 0.5))
    inside = run(DISC, mixture, start=Solution({"x": np.array(-0.5), "y": np.array(-0.5)}))
    assert (inside.f.tolist(), inside.solves) == ([-0.5, -0.5], 0)
    outside = run(DISC, mixture, start=Solution({"x": np.array(-1.0), "y": np.array(-1.0)}))
    assert outside.status == "failed"


@pytest.mark.parametrize("slant", [-0.5, 0.5])
def test_the_second_stage_follows_the_ordering_cone(slant):
    """The face on which the cone's first row is least is optimal, but only one end is efficient."""
    cone = np.array([[1, slant], [slant, 1]])
    first, second = f"x + {slant} * y", f"{slant} * x + y"
    limits = [f"0 <= {first} <= 2", f"0 <= {second} <= 2", f"{first} + {second} >= 1"]
    rhombus = problem(["x", "y"], limits, x={}, y={})
    beside_the_face = np.linalg.solve(cone, vector(0, 1.7))
    for scalarization in (
        Lexicographic(*cone),
        PascolettiSerafini(beside_the_face, vector(1, 1), cone),
    ):
        assert cone @ run(rhombus, scalarization).f == pytest.approx([0, 1], abs=1e-5)
