"""Two objectives, on families of ellipses, against solving every pair."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.configurations_families import Family
from benchmarks.measures import cover_error
from benchmarks.simulation import recovered, simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.core.subproblem import EpsilonConstraint, Outcome

CROSSING = Family(
    np.array([[1.0, 2.0], [2.0, 1.3], [3.0, 3.0]]), np.array([[1, 1.5], [1.8, 1], [1, 1]])
)


def all_pairs(family, levels):
    """The non-dominated points of the naive method, sorted as in a result."""
    values = family.values(levels)
    seconds = np.minimum(levels, family.centres[values.argmin(axis=0), 1])
    points = np.column_stack([values.min(axis=0), seconds])
    return np.unique(points[np.isfinite(points[:, 0])], axis=0)


def levels_of(family, count):
    lowest = family.centres - family.axes
    lowest[list(family.infeasible)] = np.inf
    return np.linspace(lowest[:, 1].min(), family.centres[lowest[:, 0].argmin(), 1], count)


def pairs_solved(run):
    return [
        (subproblem.configuration, subproblem.tag["place"][1])
        for subproblem, _ in run.journal
        if isinstance(subproblem.scalarization, EpsilonConstraint)
    ]


def true_error(run, family):
    scale = np.array(run.engine.quality()["scale"])
    return cover_error(run.front() / scale, family.sample(100) / scale)


@pytest.mark.parametrize("depth", [1e-5, 3e-5, 1e-4])
def test_the_points_of_a_nearly_flat_stretch_are_counted_as_returned(depth):
    family = Family(np.array([[1.0, 2.0], [2.0, 1.0]]), np.array([[depth, 1.0], [0.5, 0.3]]))
    snapshot = simulate(family.plan(points=60), family).engine.snapshot()
    listed = [entry["points"] for entry in snapshot.details["configurations"]]
    assert sum(listed) == len(snapshot.points) and min(listed) > 0


@pytest.mark.parametrize("workers", [1, 7])
@pytest.mark.parametrize("seed", range(8))
def test_the_points_are_those_of_all_pairs(seed, workers):
    family = replace(Family.random(12, seed=seed), infeasible=frozenset({seed, 0}))
    run = simulate(family.plan(points=40), family, workers, seed=seed, spread=1.5, recoveries=0.05)
    assert run.verdict.status == "converged"
    assert run.front() == pytest.approx(all_pairs(family, levels_of(family, 40)), abs=1e-5)
    assert len(set(pairs_solved(run))) == len(pairs_solved(run))
    assert run.solves < 12 * 40 / 4
    assert true_error(run, family) <= run.engine.error_bound() <= 1 / 39 + 1e-5
    entries = run.engine.snapshot().details["configurations"]
    assert {e["index"] for e in entries if e["status"] == "infeasible"} == family.infeasible
    assert all(e["status"] != "open" for e in entries)


@pytest.mark.parametrize("failures", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_true_at_every_moment(seed, failures):
    family, bounds = Family.random(5, seed=seed), []

    def watch(run):
        if (bound := run.engine.error_bound()) is not None:
            bounds.append(bound)
            assert true_error(run, family) <= bound

    def oracle(subproblem):
        fails = subproblem.tag["role"] != "anchor" and subproblem.id * 0.618 % 1 < failures
        return Outcome("failed", message="no luck") if fails else family(subproblem)

    run = simulate(family.plan(points=20), oracle, 3, seed=seed, watch=watch)
    assert len(bounds) > 10
    assert run.verdict.status == ("incomplete" if failures else "converged")
    assert not failures or "no luck" in run.verdict.message


@pytest.mark.parametrize("seed", range(6))
def test_any_solve_may_fail(seed):
    family = Family.random(6, seed=seed)

    def oracle(subproblem):
        return Outcome("failed") if subproblem.configuration == (seed,) else family(subproblem)

    run = simulate(family.plan(points=15), oracle, 4, seed=seed, failures=0.3, recoveries=0.1)
    assert run.verdict.status == "incomplete"
    assert "z = " in run.verdict.message
    assert any(s.tag["role"] == "anchor" and o.status == "failed" for s, o in run.journal)
    assert run.engine.error_bound() is None  # a configuration without anchors may be anywhere


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_true_if_only_the_anchors_are_sure(seed):
    family, random = Family.random(6, seed=seed), np.random.default_rng(seed)

    def oracle(subproblem):
        fails = subproblem.tag["role"] != "anchor" and random.random() < 0.3
        return Outcome("failed") if fails else family(subproblem)

    run = simulate(family.plan(points=15), oracle, 4, seed=seed, recoveries=0.1)
    assert any(outcome.status == "failed" for _, outcome in run.journal)
    assert true_error(run, family) <= run.engine.error_bound()


def test_a_failure_is_not_taken_for_infeasibility():
    run = simulate(CROSSING.plan(), CROSSING, failures=1.0)
    assert (run.verdict.status, len(run.journal)) == ("failed", 6)
    none = replace(CROSSING, infeasible=frozenset(range(3)))
    run = simulate(none.plan(), none)
    assert (run.verdict.status, len(run.journal)) == ("infeasible", 3)


def test_a_mixture_that_fails_is_solved_instead():
    flat = Family(np.zeros((1, 2)), np.ones((1, 2)))

    def oracle(subproblem):
        return Outcome("failed") if subproblem.tag["role"] == "mixture" else flat(subproblem)

    run = simulate(flat.plan(points=100, range=[-0.52, -0.5]), oracle)
    assert any(outcome.status == "failed" for _, outcome in run.journal)
    assert (run.verdict.status, len(run.front())) == ("converged", 100)


def test_too_fine_a_scale_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("paretoq.study.method_checks.configurations.MAX_POINTS", 20)
    run = simulate(CROSSING.plan(tolerance=0.1, scale=[0.01, 0.01]), CROSSING)
    assert run.verdict.status == "limit_reached"


def test_without_convexity_nothing_is_pruned():
    run = simulate(CROSSING.plan(convex=False, points=20), CROSSING, 3)
    levels = levels_of(CROSSING, 20)[:, None]
    ends = CROSSING.centres[:, 1]
    inside = (ends - CROSSING.axes[:, 1] + 1e-6 < levels) & (levels < ends - 1e-6)
    assert len(pairs_solved(run)) == inside.sum()
    assert run.front() == pytest.approx(all_pairs(CROSSING, levels[:, 0]))
    snapshot = run.engine.snapshot()
    assert snapshot.quality["guarantee"] == "local"
    assert snapshot.details["pruning"] is False
    assert "nothing is pruned" in snapshot.warnings[0]
    assert true_error(run, CROSSING) <= run.engine.error_bound() <= 1 / 19 + 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_a_range_needs_no_second_anchors(seed):
    family = Family.random(10, seed=seed)
    run = simulate(family.plan(points=25, range=[0.4, 0.9]), family, 3, seed=seed)
    assert run.verdict.status == "converged"
    assert run.front() == pytest.approx(all_pairs(family, np.linspace(0.4, 0.9, 25)), abs=1e-5)
    assert sum(subproblem.tag["role"] == "anchor" for subproblem, _ in run.journal) == 11


def test_a_range_that_nothing_reaches():
    run = simulate(CROSSING.plan(range=[-2, -1]), CROSSING)
    assert (run.verdict.status, run.engine.snapshot().points) == ("infeasible", [])
    assert "range" in run.verdict.message


def test_stretches_crossovers_and_reasons():
    details = simulate(CROSSING.plan(points=12), CROSSING).engine.snapshot().details
    assert [stretch["configuration"] for stretch in details["stretches"]] == [{"z": 1}, {"z": 0}]
    level = brentq(lambda e: np.diff(CROSSING.values(np.array([e]))[:2, 0])[0], 0.5, 1.0)
    # The second configuration is better from its start until the first overtakes it.
    (crossover,) = details["crossovers"]
    low, high = crossover["bracket"]
    assert low - 1e-5 <= level <= high + 1e-5
    assert high - low <= 0.01 * np.diff(details["epsilon"])[0]
    assert crossover["f"] == pytest.approx([CROSSING.values(np.array([level]))[0, 0], level], 1e-2)
    loser = details["configurations"][2]
    assert (loser["status"], loser["subproblems"], loser["beaten_by"]) == ("dominated", 2, [0])
    assert loser["margin"] == pytest.approx(3.0)


def test_the_state_shows_each_pair():
    family = Family.random(8, seed=1)
    run = simulate(family.plan(points=30), family, 3, max_outcomes=22)
    letters = "".join(row["grid"] for row in run.engine.snapshot().state["configurations"])
    assert len(letters) == 8 * 30
    assert set(letters) == set("orsbx")
    assert letters.count("r") == len(run.engine.in_flight)
    assert recovered(run.engine).snapshot() == run.engine.snapshot()


def test_pointless_solves_are_cancelled():
    family, cancelled = Family.random(30, seed=2, scatter=0.05), 0
    for seed in range(3):
        run = simulate(family.plan(points=30), family, 24, seed=seed, spread=2.0)
        cancelled += run.engine.next_id - 1 - len(run.journal)
        assert run.front() == pytest.approx(all_pairs(family, levels_of(family, 30)), abs=1e-5)
    assert cancelled > 0


def test_a_worker_mostly_stays_with_its_configuration():
    family = Family.random(10, seed=3)
    journal = simulate(family.plan(points=100), family).journal
    order = [subproblem.configuration for subproblem, _ in journal]
    assert np.count_nonzero(np.diff(order, axis=0)) < len(order) / 3


def test_a_shuffled_journal_gives_the_same_result_and_serves_a_finer_grid():
    family = Family.random(8, seed=4)
    run = simulate(family.plan(points=11), family, 4)
    same, finer = Engine(family.plan(points=11)), Engine(family.plan(points=21))
    for row in np.random.default_rng(0).permutation(len(run.journal)):
        same.absorb(*run.journal[row])
        finer.absorb(*run.journal[row])
    assert same.verdict() == run.verdict
    assert same.snapshot().points == run.engine.snapshot().points

    finer.next_id, known = run.engine.next_id, list(run.journal)
    while finer.verdict() is None:
        (subproblem,) = finer.propose(1)
        known.append((subproblem, family(subproblem)))
        finer.absorb(*known[-1])
    done = replace(run, engine=finer, journal=known)
    assert done.front() == pytest.approx(all_pairs(family, levels_of(family, 21)), abs=1e-5)
    rounded = [(z, round(level, 9)) for z, level in pairs_solved(done)]
    assert len(set(rounded)) == len(rounded)
