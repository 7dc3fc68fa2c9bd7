"""Three or more objectives, on families of ellipsoids, against brute force."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.configurations_families import Family
from benchmarks.measures import cover_error
from benchmarks.simulation import recovered, simulate
from paretoq.core.subproblem import Outcome
from tests.support.hulls import own_hull_error


def true_error(run, family, samples=60):
    scale = np.array(run.engine.quality()["scale"])
    owners = {subproblem.id: subproblem.configuration for subproblem, _ in run.journal}
    owners = [owners[key] for key, _ in run.engine.snapshot().points]
    return own_hull_error(run.front() / scale, owners, family.sample(samples) / scale)


@pytest.mark.parametrize(("count", "workers", "seed"), [(3, 1, 0), (3, 8, 1), (4, 4, 3)])
def test_crossing_fronts_are_covered_within_the_bound(count, workers, seed):
    family = Family.random(5 if count == 3 else 3, count, seed, scatter=0.05)
    tolerance = 0.02 if count == 3 else 0.1
    run = simulate(family.plan(tolerance=tolerance), family, workers, seed=seed, recoveries=0.02)
    assert run.verdict.status == "converged"
    assert true_error(run, family, 150) <= run.engine.error_bound() <= tolerance
    f = run.front()
    assert (f[:, None] <= f[None]).all(axis=2).sum() == len(f)


def test_the_bound_is_true_along_the_way_and_after_failures():
    family = Family.random(4, 3, seed=5, scatter=0.05)

    def oracle(subproblem):
        fails = subproblem.tag["role"] != "anchor" and subproblem.id % 4 == 0
        return Outcome("failed") if fails else family(subproblem)

    def watch(run):
        if len(run.journal) % 6 == 0 and (bound := run.engine.error_bound()) is not None:
            assert true_error(run, family) <= bound

    assert simulate(family.plan(), oracle, 3, watch=watch).verdict.status == "converged"


def test_a_configuration_that_keeps_failing_stays_open():
    family = Family.random(3, 3, seed=6, scatter=0.0)

    def oracle(subproblem):
        fails = subproblem.tag["role"] != "anchor" and subproblem.configuration == (1,)
        return Outcome("failed", message="no luck") if fails else family(subproblem)

    run = simulate(family.plan(), oracle, 2)
    assert run.verdict.status == "incomplete"
    assert "z = 1" in run.verdict.message and "no luck" in run.verdict.message
    assert 0.02 < true_error(run, family) <= run.engine.error_bound()


def test_a_loser_is_refined_only_until_it_is_ruled_out():
    family = Family(np.array([[0.0] * 3, [0.2] * 3, [2.0] * 3]), np.ones((3, 3)))
    run = simulate(family.plan(tolerance=0.01), family)
    winner, near, far = run.engine.snapshot().details["configurations"]
    assert far["subproblems"] == 3 < near["subproblems"] < winner["subproblems"] / 5
    assert [near["beaten_by"], far["beaten_by"]] == [[0], [0]]
    assert recovered(run.engine).verdict() == run.verdict


def test_flat_fronts_that_cross_are_not_mixed():
    corners = [np.diag([1.0, 2.0, 1.0]), np.diag([2.0, 1.0, 1.0])]

    def oracle(subproblem):
        vertices, frame = corners[subproblem.configuration[0]], subproblem.frame
        if subproblem.tag["role"] == "anchor":
            axis = subproblem.tag["objective"]
            f = vertices[1 if axis == 2 else 2]
            return Outcome("solved", f, np.eye(3)[axis], give=np.zeros(3), variation=np.ones(3))
        point = frame.to_f(subproblem.scalarization.point)
        direction = subproblem.scalarization.direction * frame.scale
        rows = np.column_stack([vertices.T, -direction])
        bounds = [(0, None)] * 3 + [(None, None)]
        lp = linprog([0, 0, 0, 1], rows, point, [[1, 1, 1, 0]], [1], bounds)
        return Outcome("solved", lp.x[:3] @ vertices, -lp.ineqlin.marginals, bound=lp.fun)

    run = simulate(Family.random(2, 3).plan(tolerance=0.02), oracle, 2)
    assert run.verdict.status == "converged"
    owners = {subproblem.id: subproblem.configuration for subproblem, _ in run.journal}
    owners = [owners[key] for key, _ in run.engine.snapshot().points]
    shares = np.random.default_rng(0).dirichlet([0.5] * 3, 300)
    scale = np.array(run.engine.quality()["scale"])
    front = np.vstack([shares @ vertices for vertices in corners])
    assert own_hull_error(run.front() / scale, owners, front / scale) <= run.engine.error_bound()


@pytest.mark.parametrize("workers", [1, 6])
def test_without_convexity_single_points_cover_each_configuration(workers):
    family = Family(np.array([[0.0] * 3, [0.5, -0.5, 0.0], [2.0] * 3]), np.ones((3, 3)))
    run = simulate(family.plan(convex=False, tolerance=0.1), family, workers, recoveries=0.02)
    snapshot = run.engine.snapshot()
    assert (run.verdict.status, snapshot.quality["guarantee"]) == ("converged", "local")
    scale = np.array(snapshot.quality["scale"])
    error = cover_error(run.front() / scale, family.sample(1000) / scale)
    assert error <= run.engine.error_bound() <= 0.1
    assert snapshot.details["configurations"][2]["subproblems"] > 15
