"""The sandwich method in the real engine, with closed forms in place of the solver."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.oracles import Ellipsoid
from benchmarks.sandwich_problem import Paraboloids
from benchmarks.simulation import abstract_plan, recovered, simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.base import Finding, Setting
from paretoq.coordinator.methods.sandwich import forecast, method
from paretoq.coordinator.methods.sandwich.method import Sandwich
from paretoq.core.subproblem import (
    RESOLUTION,
    Frame,
    Outcome,
    PascolettiSerafini,
    Subproblem,
    WeightedSum,
)
from paretoq.study.options import Limits
from tests.support.polyhedra import distances

TOLERANCES = {2: 0.002, 3: 0.03, 4: 0.08, 5: 0.15, 6: 0.25}


def plan(count, tolerance=None, **options):
    return abstract_plan(count, "sandwich", tolerance=tolerance, **options)


def ball(count):
    return Ellipsoid(np.ones(count))


def true_error(run, shape, cone=None):
    """The largest error at random places and at those where the method itself is least sure."""
    frame = run.engine.method.setting.frame
    suspects = run.engine.method.propose(8, [])
    normals = np.reshape([s.scalarization.weights for s in suspects], (-1, len(frame.scale)))
    places = np.vstack([shape.sample(40), shape.support(normals / frame.scale)])
    return distances(frame.to_y(run.front()), frame.to_y(places), cone).max()


def weights_of(subproblem):
    return subproblem.scalarization.weights


def unless(condition, oracle):
    """The oracle, but failing for the method's weights that meet the condition."""

    def answer(subproblem):
        fails = "prediction" in subproblem.tag and condition(weights_of(subproblem))
        return Outcome("failed") if fails else oracle(subproblem)

    return answer


def polytope(corners):
    def answer(subproblem):
        scale = 1.0 if subproblem.frame is None else subproblem.frame.scale
        normal = getattr(subproblem.scalarization, "weights", None)
        normal = (subproblem.scalarization.first if normal is None else normal) / scale
        best = np.lexsort([corners.sum(axis=1), (corners @ normal).round(12)])[0]
        return Outcome("solved", corners[best], normal, 1e-10, None, 0 * normal, 0 * normal + 1)

    return answer


@pytest.mark.parametrize("count", range(2, 7))
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_holds_under_late_and_failed_outcomes(count, seed):
    random = np.random.default_rng([count, seed])
    shape = Ellipsoid(10 ** random.uniform(-2, 2, count), random.normal(size=count))
    bounds = []

    def check(run):
        if (bound := run.engine.error_bound()) is not None:
            bounds.append(bound)
            if len(bounds) in (1, 4, 12, 30):
                assert true_error(run, shape) <= bound + 1e-8

    run = simulate(
        plan(count, TOLERANCES[count]),
        shape,
        workers=3 + 4 * seed,
        seed=seed,
        spread=1.5,
        failures=0.2,
        recoveries=0.05,
        watch=check,
    )
    assert run.verdict.status == "converged"
    assert true_error(run, shape) <= bounds[-1] <= TOLERANCES[count]
    assert np.diff(bounds).max() <= RESOLUTION


@pytest.mark.parametrize("count", range(2, 7))
def test_the_order_of_outcomes_does_not_matter(count):
    run = simulate(plan(count, TOLERANCES[count]), ball(count), failures=0.1, max_outcomes=40)
    engine = Engine(run.engine.plan)
    later = count + np.random.default_rng(0).permutation(len(run.journal) - count)
    for position in [*range(count), *later]:
        engine.absorb(*run.journal[position])
        engine.error_bound()
    assert engine.error_bound() == pytest.approx(run.engine.error_bound(), abs=1e-7)
    assert recovered(engine).error_bound() == pytest.approx(engine.error_bound(), abs=1e-8)


def test_the_ball_takes_at_most_ninety_solves():
    run = simulate(plan(3, 0.01), ball(3))
    assert run.verdict.status == "converged"
    assert run.solves <= 90


@pytest.mark.parametrize(("tolerance", "most"), [(0.005, 14), (0.001, 28)])
def test_a_curve_is_not_just_halved(tolerance, most):
    # Halving takes 17 and 33 solves.
    run = simulate(plan(2, tolerance), ball(2))
    assert run.solves <= most
    assert true_error(run, ball(2)) <= run.engine.error_bound() <= tolerance


def test_many_workers_are_kept_busy_at_few_extra_solves():
    serial, parallel = (simulate(plan(3, 0.01), ball(3), workers) for workers in (1, 16))
    assert parallel.solves <= 1.25 * serial.solves
    assert parallel.clock < serial.clock / 8


def test_proposals_that_were_never_sent_are_made_again():
    sandwich = simulate(plan(2, 0.01), ball(2), max_outcomes=3).engine.method
    first, second = (sandwich.propose(30, []) for _ in range(2))
    assert 4 <= len(first) < 30
    assert np.allclose([weights_of(s) for s in first], [weights_of(s) for s in second])
    assert sandwich.propose(30, second) == []


def test_a_region_that_keeps_failing_is_named_and_the_rest_is_covered():
    run = simulate(plan(2, 0.002), unless(lambda w: 0.35 < w[0] < 0.65, ball(2)), workers=4)
    assert run.verdict.status == "incomplete"
    assert "open near f0 = -0." in run.verdict.message
    assert true_error(run, ball(2)) <= run.engine.error_bound() < 0.15
    outside = ball(2).support(np.array([[w, 1 - w] for w in (0.05, 0.1, 0.2, 0.8, 0.9, 0.95)]))
    assert distances(run.front(), outside).max() <= 0.002
    asked = [weights_of(subproblem)[0] for subproblem, _ in run.journal[2:]]
    assert len(set(asked)) == len(asked) < 100


def test_nearby_weights_stand_in_for_those_that_fail():
    run = simulate(plan(3, 0.03), unless(lambda w: np.ptp(w[w > 0]) < 0.05, ball(3)))
    assert run.verdict.status == "converged"
    assert true_error(run, ball(3)) <= 0.03


@pytest.mark.parametrize("options", [{}, {"tradeoff_bounds": 0.1}])
@pytest.mark.parametrize("workers", [1, 8])
def test_a_solver_that_always_fails_ends_the_study(options, workers):
    run = simulate(plan(3, 0.01, **options), ball(3), workers, failures=1.0, max_outcomes=50)
    assert run.verdict.status == "incomplete"
    assert len(run.front()) == 3


@pytest.mark.parametrize("count", [2, 3])
def test_inexact_solves_end_the_study(count):
    def inexact(subproblem):
        return replace(ball(count)(subproblem), gap=0.1)

    run = simulate(plan(count, 0.01), inexact, max_outcomes=200)
    assert run.verdict.status == "incomplete"
    assert 0.1 <= run.engine.error_bound() < 0.13


@pytest.mark.parametrize(
    "corners",
    [
        np.eye(4),
        1 - np.eye(5),
        np.array([[3.0, 1.0, 2.0]]),
        np.array([[0.0, 1.0, 7.0], [1.0, 0.0, 7.0], [0.25, 0.25, 7.0]]),
        np.random.default_rng(0).integers(0, 5, (30, 4)).astype(float),
    ],
    ids=["flat", "simplex", "one point", "zero range", "lattice"],
)
@pytest.mark.parametrize("workers", [1, 4])
def test_polyhedral_fronts_are_found_exactly(corners, workers):
    run = simulate(plan(corners.shape[1], 1e-5), polytope(corners), workers, max_outcomes=200)
    assert run.verdict.status == "converged"
    assert distances(run.front(), corners).max() < 1e-7


@pytest.mark.parametrize(
    "corners", [np.eye(10), np.random.default_rng(0).integers(0, 3, (40, 6)).astype(float)]
)
def test_workers_do_not_chase_a_curve_that_a_polyhedron_lacks(corners):
    study, oracle = plan(corners.shape[1], 1e-4), polytope(corners)
    run = simulate(study, oracle, workers=8, max_outcomes=200)
    assert run.verdict.status == "converged"
    assert run.solves <= simulate(study, oracle).solves + 4 * 8


def test_only_solves_whose_value_is_known_are_pointless():
    corners = np.array([[0.0, 1.0], [1.0, 0.0]])
    engine = simulate(plan(2, 0.001), polytope(corners), max_outcomes=2).engine
    middle, *others = engine.propose(3)
    assert engine.pointless() == []
    engine.absorb(middle, polytope(corners)(middle))
    assert engine.pointless() == [subproblem.id for subproblem in others] != []


@pytest.mark.parametrize("bounds", [0.2, [[1, 0.3, 0], [0.3, 1, 0.1], [0, 0.1, 1]]])
def test_tradeoff_bounds_keep_to_their_cone(bounds):
    shape, cone = Ellipsoid(np.array([1.0, 5.0, 0.1])), np.where(np.eye(3), 1, bounds)
    run = simulate(plan(3, 0.02, tradeoff_bounds=bounds), shape, 3, recoveries=0.1)
    assert run.verdict.status == "converged"
    assert true_error(run, shape, cone) <= run.engine.error_bound() <= 0.02
    normals = -run.front() / shape.axes
    assert np.linalg.solve(cone.T, normals.T).min() > -1e-9
    assert len(run.front()) < simulate(plan(3, 0.02), shape).solves


def test_points_and_cuts_of_other_scalarizations_count():
    sandwich = Sandwich(Setting(plan(2, 0.01), Frame(np.zeros(2), np.ones(2))))
    assert sandwich.error_bound() is None
    for axis in np.eye(2):
        sandwich.absorb(Finding(Subproblem(WeightedSum(axis)), "solved", 1 - axis, axis, 0.0))
    assert sandwich.error_bound() == pytest.approx(0.5)
    other = Subproblem(PascolettiSerafini(np.zeros(2), np.ones(2)))
    sandwich.absorb(Finding(other, "solved", np.full(2, 0.25)))
    assert sandwich.error_bound() == pytest.approx(0.25)
    sandwich.absorb(Finding(other, "solved", np.full(2, 0.25), np.full(2, 3.0), 1.5))
    assert sandwich.error_bound() == pytest.approx(0.125)


def test_past_the_memory_budget_the_points_are_good_and_the_bound_true():
    run = simulate(plan(3, 0.02, memory_mb=0.002), ball(3), workers=2, recoveries=0.05)
    snapshot = run.engine.snapshot()
    assert run.verdict.status == "limit_reached"
    assert "memory_mb" in run.verdict.message and "memory_mb" in snapshot.warnings[0]
    assert snapshot.details["vertices"] < 20 < len(run.front()) < 70
    assert true_error(run, ball(3)) <= 0.02 < run.engine.error_bound() < 0.1


def test_fifteen_objectives_end_by_themselves_unless_limits_are_given(monkeypatch):
    monkeypatch.setattr(method, "SOLVES_PAST_BUDGET", 1)
    small = plan(15, memory_mb=2)
    run = simulate(small, ball(15), workers=2)
    assert run.verdict.status == "limit_reached"
    assert true_error(run, ball(15)) <= run.engine.error_bound() < 0.75

    study = small.study.model_copy(update={"limits": Limits(max_solves=1000)})
    engine = Engine(small.model_copy(update={"study": study}))
    for entry in run.journal:
        engine.absorb(*entry)
    assert engine.verdict() is None
    assert len(engine.propose(3)) == 3


def test_local_search_fills_slots_where_vertices_are_too_many_to_copy(monkeypatch):
    monkeypatch.setattr(forecast, "FEW_VERTICES", 10)
    run = simulate(plan(3, 0.03), ball(3), workers=4)
    assert run.verdict.status == "converged"
    assert run.solves <= 1.25 * simulate(plan(3, 0.03), ball(3)).solves
    assert run.clock < run.solves / 2


def test_few_lps_are_needed_on_the_papers_problem():
    engine = simulate(plan(6, 1e-5), Paraboloids(6), max_outcomes=56).engine
    assert engine.error_bound() < 0.25
    assert engine.method.approximations().inner.solves < 400


def test_without_convexity_nothing_is_promised():
    run = simulate(plan(2, convex=False), ball(2))
    assert run.verdict.status == "converged"
    assert run.engine.quality() == {"error_bound": None, "scale": [1, 1], "guarantee": "none"}


def test_the_state_is_in_the_users_units_and_signs(monkeypatch):
    objectives = [{"name": "cost", "minimize": "x[0]"}, {"name": "gain", "maximize": "x[1]"}]
    shape = Ellipsoid(np.array([2.0, 50.0]), np.array([10.0, -100.0]))
    engine = simulate(plan(2, objectives=objectives), shape).engine
    state = engine.snapshot().state
    points, outer = np.array(state["inner"]["points"]), state["outer"]
    assert np.hypot(*((points - [10, 100]) / [2, 50]).T) == pytest.approx(1)
    assert points[:, 1].max() == pytest.approx(150)
    assert (np.hypot(*((np.array(outer["vertices"]) - [10, 100]) / [2, 50]).T) > 1).all()
    assert (points @ np.transpose(outer["normals"])).min(axis=0) == pytest.approx(outer["offsets"])
    assert max(outer["gaps"]) == pytest.approx(engine.error_bound())
    assert not state["truncated"]

    monkeypatch.setattr(method, "SHOWN", 3)
    state = engine.snapshot().state
    assert state["truncated"]
    assert len(state["outer"]["vertices"]) == len(state["inner"]["points"]) == 3
