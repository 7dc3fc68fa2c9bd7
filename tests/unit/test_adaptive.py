"""The adaptive method on fronts that are solved by brute force or in closed form."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.adaptive import steps
from benchmarks.adaptive_fronts import BROKEN, SMOOTH, Arc
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import Run, abstract_plan, recovered, simulate
from paretoq import InputError
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.adaptive import layout
from paretoq.core import codec
from paretoq.core.subproblem import Outcome, PascolettiSerafini

CIRCLE = SMOOTH["circle"]
BALL = Ellipsoid(np.ones(3))


def plan(count=2, **options):
    return abstract_plan(count, "adaptive", convex=False, **options)


def replayed(plan, journal):
    run = Run(Engine(plan), journal=list(journal))
    for subproblem, outcome in journal:
        run.engine.absorb(subproblem, outcome)
    run.engine.next_id = 1 + max(subproblem.id for subproblem, _ in journal)
    return run


def finish(run, oracle):
    """Go on to the verdict, and return the number of solves that this took."""
    before = len(run.journal)
    while run.engine.verdict() is None:
        (subproblem,) = run.engine.propose(1)
        run.journal.append((subproblem, oracle(subproblem)))
        run.engine.absorb(*run.journal[-1])
    assert run.engine.verdict().status == "converged"
    return len(run.journal) - before


def error(run, front):
    return cover_error(run.front(), front, run.engine.method.scale())


def nearest(points):
    return KDTree(points).query(points, k=2)[0][:, 1]


def ids(run):
    return [key for key, _ in run.engine.snapshot().points]


@pytest.mark.parametrize("seed", range(5))
def test_the_selection_is_the_most_even_subset(seed):
    positions = np.cumsum(np.random.default_rng(seed).uniform(0.1, 0.9, 10))
    fixed = np.arange(10) == 4

    def unevenness(chosen):
        return ((np.diff(positions[list(chosen)]) - 1) ** 4).sum()

    subsets = (c for size in range(9) for c in itertools.combinations(range(1, 9), size))
    best = min(((0, *inner, 9) for inner in subsets if 4 in inner), key=unevenness)
    assert tuple(layout.select(positions, fixed)) == best


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("name", SMOOTH)
def test_steps_on_a_smooth_front_are_even(name, workers):
    run = simulate(plan(spacing=0.04), SMOOTH[name], workers)
    assert run.verdict.status == "converged"
    assert np.abs(steps(run) - 1).max() <= 0.15
    assert run.solves <= (1.1 if workers == 1 else 1.4) * len(run.front())
    assert run.engine.snapshot().details["gaps"] == []
    assert error(run, SMOOTH[name].front(2001)) <= run.engine.error_bound() <= 0.04


@pytest.mark.parametrize("direction", [None, [1, 0], [0, 1], [1, 5]])
@pytest.mark.parametrize(("name", "gaps"), [("tanaka", 2), ("zdt3", 4), ("corner", 0)])
def test_gaps_end_and_are_reported(name, gaps, direction):
    spacing, front = 0.04, BROKEN[name].front()
    run = simulate(plan(spacing=spacing, direction=direction), BROKEN[name], 4)
    snapshot = run.engine.snapshot()
    scale = np.array(snapshot.quality["scale"])
    assert run.verdict.status == "converged"
    assert KDTree(run.front() / scale).query(front / scale)[0].max() <= 0.75 * spacing
    assert KDTree(front / scale).query(run.front() / scale)[0].max() <= 0.05 * spacing
    assert error(run, front) <= run.engine.error_bound() <= spacing
    assert run.solves <= (3 if 0 in (direction or []) else 2) * len(snapshot.points)

    jumps = np.flatnonzero(np.linalg.norm(np.diff(front / scale, axis=0), axis=1) > spacing)
    reported = np.array([[gap["from"], gap["to"]] for gap in snapshot.details["gaps"]])
    reported = reported.reshape(-1, 2, 2) / scale
    reported = reported[np.linalg.norm(reported[:, 1] - reported[:, 0], axis=1) > spacing]
    assert len(reported) == len(jumps) == gaps
    true = np.stack([front[jumps], front[jumps + 1]], axis=1) / scale
    assert reported == pytest.approx(true, abs=0.25 * spacing)


def test_the_bound_is_true_at_every_moment_also_with_failures():
    arc = BROKEN["zdt3"]
    front = arc.front(2001)

    def watch(run):
        if run.engine.method is not None:
            assert error(run, front) <= run.engine.error_bound() + 1e-9

    run = simulate(plan(spacing=0.05), arc, 4, failures=0.15, recoveries=0.2, watch=watch)
    assert run.verdict.status == "converged"


def test_a_local_anchor_is_solved_again():
    part = Arc(lambda s: CIRCLE.image(0.3 + 0.7 * s))

    def oracle(subproblem):
        return (part if "anchor" in subproblem.tag else CIRCLE)(subproblem)

    run = simulate(plan(spacing=0.1), oracle)
    stray = replace(run.journal[-1][0], id=run.engine.next_id)
    stray = replace(stray, scalarization=PascolettiSerafini(np.array([-0.1, 1.3]), np.ones(2)))
    run = replayed(run.engine.plan, [*run.journal, (stray, CIRCLE(stray))])
    assert run.engine.error_bound() is None
    finish(run, oracle)
    assert run.front()[0] == pytest.approx([-1, 0], abs=1e-6)
    assert error(run, CIRCLE.front(2001)) <= run.engine.error_bound()


@pytest.mark.parametrize(("count", "oracle"), [(2, CIRCLE), (3, BALL)])
def test_a_region_that_keeps_failing_stays_open(count, oracle):
    def holed(subproblem):
        outcome = oracle(subproblem)
        is_inside = np.linalg.norm(outcome.f + count**-0.5) < 0.35
        return Outcome("failed", message="no") if is_inside else outcome

    run = simulate(plan(count, spacing=0.15), holed, 4)
    assert run.verdict.status == "incomplete"
    assert "open near f0 = -0." in run.verdict.message
    assert not run.engine.snapshot().details.get("gaps")
    assert run.solves < {2: 45, 3: 200}[count]


@pytest.mark.parametrize("workers", [1, 8])
def test_failed_cells_of_the_grid_are_made_up_for(workers):
    """The lines of some pass far from the front, so no step comes near them of itself."""

    def oracle(subproblem):
        return Outcome("failed", message="no") if "cell" in subproblem.tag else BALL(subproblem)

    assert simulate(plan(3, spacing=0.15), oracle, workers).verdict.status == "converged"


@pytest.mark.parametrize(("count", "oracle"), [(2, CIRCLE), (3, BALL)])
def test_nothing_but_failures_ends(count, oracle):
    run = simulate(plan(count, spacing=0.2), oracle, 4, failures=1)
    assert (run.verdict.status, len(run.front())) == ("incomplete", count)


@pytest.mark.parametrize(("count", "oracle"), [(2, BROKEN["tanaka"]), (3, BALL)])
def test_recovery_changes_nothing(count, oracle):
    study = plan(count, spacing=0.3 if count == 3 else 0.1)
    plain = simulate(study, oracle, 4, failures=0.1)
    shaken = simulate(study, oracle, 4, failures=0.1, recoveries=1)
    assert codec.dumps(shaken.journal) == codec.dumps(plain.journal)
    assert shaken.engine.snapshot() == plain.engine.snapshot()


def test_a_curve_does_not_depend_on_the_order_of_findings():
    run = simulate(plan(spacing=0.05), BROKEN["zdt3"], 8)
    shuffled = replayed(run.engine.plan, [*run.journal[:2], *run.journal[:1:-1]])
    assert ids(shuffled) == ids(run)
    assert shuffled.engine.verdict() == run.verdict


@pytest.mark.parametrize(
    ("count", "oracle", "coarse", "fine"),
    [(2, CIRCLE, 0.1, 0.05), (2, CIRCLE, 0.1, 0.033), (3, BALL, 0.24, 0.12)],
)
def test_going_on_at_a_smaller_spacing_reuses_the_points(count, oracle, coarse, fine):
    first = simulate(plan(count, spacing=coarse), oracle)
    run = replayed(plan(count, spacing=fine), first.journal)
    more = finish(run, oracle)
    assert len(set(ids(first)) & set(ids(run))) >= 0.9 * len(ids(first))
    assert more < simulate(run.engine.plan, oracle).solves
    assert np.median(nearest(run.front())) == pytest.approx(fine, rel=0.2)


def test_going_on_at_a_larger_spacing_thins_the_points():
    run = replayed(plan(spacing=0.2), simulate(plan(spacing=0.02), CIRCLE).journal)
    assert finish(run, CIRCLE) <= 1
    assert np.abs(steps(run) - 1).max() <= 0.15


@pytest.mark.parametrize(("count", "oracle"), [(2, CIRCLE), (3, BALL)])
def test_each_pick_halves_the_spacing_around_it_and_nowhere_else(count, oracle):
    spacing = 0.2
    run = simulate(plan(count, spacing=spacing), oracle)
    before = run.front()
    index = np.linalg.norm(before + count**-0.5, axis=1).argmin()
    pick, centre = ids(run)[index], before[index]
    for local in (spacing / 2, spacing / 4):
        run.engine.request({"refine": [pick]})
        run.engine = recovered(run.engine)
        assert finish(run, oracle) > 0
        distances = np.sort(np.linalg.norm(run.front() - centre, axis=1))
        assert distances[0] == 0
        assert distances[1:3] == pytest.approx(local, rel=0.3)
    after = run.front()
    assert KDTree(after).query(before)[0].max() == 0
    added = after[KDTree(before).query(after)[0] > 0]
    assert np.linalg.norm(added - centre, axis=1).max() <= 1.5 * spacing


def test_picks_that_cannot_be_met_are_refused():
    run = simulate(plan(spacing=0.2), CIRCLE)
    with pytest.raises(InputError, match="no such point"):
        run.engine.request({"refine": [999]})
    with pytest.raises(InputError, match="cannot be refined below"):
        for _ in range(20):
            run.engine.request({"refine": [3]})


@pytest.mark.parametrize(
    ("count", "spacing", "workers"), [(3, 0.12, 1), (3, 0.12, 8), (4, 0.35, 8)]
)
def test_a_surface_is_covered_evenly(count, spacing, workers):
    body = Ellipsoid(np.arange(1.0, count + 1))
    run = simulate(plan(count, spacing=spacing), body, workers, failures=0.05)
    points = run.front() / body.axes
    assert run.verdict.status == "converged"
    assert run.engine.error_bound() is None
    assert nearest(points).min() >= 0.7 * spacing
    isolated = run.engine.snapshot().details["isolated"]
    assert (nearest(points) > 1.5 * spacing).sum() == len(isolated) <= 1
    assert KDTree(points).query(body.sample(5000) / body.axes)[0].max() <= 1.1 * spacing


def test_the_grid_is_that_of_the_paper():
    """With r = e₃, the parameters are the centres of N¹ × N² cells in the first two objectives."""
    engine = simulate(plan(3, grid=[2, 4], direction=[0, 0, 1]), BALL, max_outcomes=3).engine
    parameters = [each.scalarization.point[:2] for each in engine.propose(8)]
    expected = list(itertools.product([1 / 4, 3 / 4], [1 / 8, 3 / 8, 5 / 8, 7 / 8]))
    assert np.array(parameters) == pytest.approx(np.array(expected))
