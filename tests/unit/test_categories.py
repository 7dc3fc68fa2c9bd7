"""The categories method on closed forms, against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.categories_problem import STRATEGIES, Instance, verdicts
from benchmarks.simulation import recovered, simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.categories.choice import ranking
from paretoq.core.subproblem import Mixture, Outcome, PascolettiSerafini, WeightedSum
from tests.support import slow


def disc(*thresholds):
    return Instance(np.zeros(len(thresholds)), np.ones(len(thresholds)), list(thresholds))


def details(run):
    return run.engine.snapshot().details


def check(instance, run):
    """The verdicts are those of brute force, and each non-dominated cell has a point inside."""
    snapshot, attainable = run.engine.snapshot(), instance.attainable()
    expected = verdicts(attainable)
    assert snapshot.details["verdicts"] == expected
    assert run.verdict.status == ("converged" if attainable.any() else "infeasible")
    if not attainable.any():
        return
    cells = [
        cell for cell, v in zip(np.ndindex(attainable.shape), expected, strict=True) if v == "a"
    ]
    assert [tuple(k - 1 for k in point["categories"]) for _, point in snapshot.points] == cells
    for f, cell in zip(run.front(), cells, strict=True):
        assert np.linalg.norm((f - instance.centre) / instance.axes) <= 1 + 1e-9
        for value, limits, k in zip(f, instance.thresholds, cell, strict=True):
            assert limits[k] is None or value <= limits[k]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("categories", [3, 4, 5])
@pytest.mark.parametrize(
    ("objectives", "seeds"), [(2, 10), (3, 4), (4, 1), slow(3, 10), slow(4, 10)]
)
def test_the_papers_random_problems(objectives, seeds, categories, strategy):
    for seed in range(seeds):
        instance = Instance.random(objectives, categories, seed)
        plan = instance.plan(strategy)
        check(instance, simulate(plan, instance))
        check(instance, simulate(plan, instance, 2 + seed, seed=seed, spread=1.5, recoveries=0.05))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(8))
def test_uneven_and_open_categories(seed, strategy):
    random = np.random.default_rng(seed)
    limits = [np.sort(random.uniform(-1.1, 0.1, random.integers(1, 6))).tolist() for _ in range(3)]
    instance = disc(*(each + [None] * (seed == 0 or random.random() < 0.5) for each in limits))
    check(instance, simulate(instance.plan(strategy), instance, 1 + seed % 3, seed=seed))


def test_auto_needs_the_fewest_solves():
    instances = [Instance.random(4, 5, seed) for seed in range(10)]
    box, supported, convex, auto = (
        sum(simulate(each.plan(strategy), each).solves for each in instances)
        for strategy in STRATEGIES
    )
    assert box > supported > convex
    assert auto <= 0.8 * convex


@pytest.mark.parametrize(
    ("strategy", "kinds", "has_cuts"),
    [
        ("box", {PascolettiSerafini}, False),
        ("supported", {WeightedSum, PascolettiSerafini}, True),
        ("convex", {WeightedSum, Mixture, PascolettiSerafini}, True),
        ("auto", {Mixture, PascolettiSerafini}, True),
    ],
)
def test_each_strategy_uses_its_own_means(strategy, kinds, has_cuts):
    instances = [Instance.random(3, 5, seed) for seed in range(6)]
    runs = [simulate(each.plan(strategy), each) for each in instances]
    assert {type(s.scalarization) for run in runs for s, _ in run.journal} == kinds
    assert any("4" in details(run)["reasons"] for run in runs) == has_cuts


def test_weighted_sums_come_first_and_start_with_the_extremes():
    instance = Instance.random(4, 5, 0)
    asked = [s.scalarization for s, _ in simulate(instance.plan("supported"), instance).journal]
    assert np.array_equal([each.weights for each in asked[:4]], np.eye(4))
    kinds = [kind for kind, _ in itertools.groupby(map(type, asked))]
    assert kinds == [WeightedSum, PascolettiSerafini]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_verdicts_and_reasons_do_not_depend_on_the_order(strategy):
    instance = Instance.random(3, 5, 1)
    run = simulate(instance.plan(strategy), instance, 4)
    expected = run.engine.snapshot()
    for seed in range(3):
        engine = Engine(run.engine.plan)
        for index in np.random.default_rng(seed).permutation(len(run.journal)):
            engine.absorb(*run.journal[index])
        snapshot = recovered(engine).snapshot()
        assert snapshot.details["cells"] == expected.details["cells"]
        assert snapshot.points == expected.points
        assert engine.verdict() == run.verdict


@pytest.mark.parametrize(
    ("strategy", "expected"), [("box", "3??|?s2|?22"), ("auto", "34?|4s2|?22")]
)
def test_what_one_solve_decides(strategy, expected):
    instance = disc(*[[-0.8, -0.65, -0.5]] * 2)
    run = simulate(instance.plan(strategy), instance, max_outcomes=1)
    assert details(run)["reasons"] == expected.replace("|", "")


def test_progress_has_an_entry_per_solve():
    instance = Instance.random(3, 5, 0)
    run = simulate(instance.plan("convex"), instance)
    progress = details(run)["progress"]
    assert len(progress) == run.solves < len(run.journal)
    assert progress == sorted(progress)
    assert 0 < progress[0] < progress[-1] == 1


def test_the_next_cell_is_the_papers():
    unknown = np.random.default_rng(0).random((4, 3, 5)) < 0.7
    cells = np.argwhere(unknown)

    def merit(cell):
        counts = (cells <= cell).all(axis=1).sum(), (cells >= cell).all(axis=1).sum()
        return min(counts), sum(counts)

    positions = ranking(unknown, unknown, [], 9).positions
    ranked = np.column_stack(np.unravel_index(positions, unknown.shape))
    assert list(map(merit, ranked)) == sorted(map(merit, cells), reverse=True)[:9]


def test_cells_in_flight_cannot_decide_each_other():
    proposals = Engine(Instance.random(4, 5, 0).plan("box")).propose(6)
    cells = [subproblem.tag["cell"] for subproblem in proposals]
    assert len(cells) == 6
    assert not any(np.less_equal(a, b).all() for a, b in itertools.permutations(cells, 2))


def test_a_solve_is_cancelled_once_its_cell_is_decided():
    shares = []
    for seed in range(10):
        instance = Instance.random(3, 5, seed)
        engine = Engine(instance.plan("auto"))
        first, *others = engine.propose(12)
        engine.absorb(first, instance(first))
        letters = np.reshape(list(engine.snapshot().details["verdicts"]), (5, 5, 5))
        decided = [each.id for each in others if letters[each.tag["cell"]] != "?"]
        assert engine.pointless() == decided
        shares.append(len(decided) / len(others))
    assert any(0 < share < 1 for share in shares)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_failures_never_give_a_wrong_verdict(strategy):
    endings = set()
    for seed in range(8):
        instance = Instance.random(3, 5, seed)
        run = simulate(
            instance.plan(strategy), instance, 3, seed=seed, failures=0.3, recoveries=0.2
        )
        letters = details(run)["verdicts"]
        for letter, attainable in zip(letters, instance.attainable().ravel(), strict=True):
            assert letter in ("?ad" if attainable else "?u")
        assert run.verdict.status == ("incomplete" if "?" in letters else "converged")
        endings.add(run.verdict.status)
    assert "incomplete" in endings


def test_a_cell_whose_solves_fail_stays_unknown():
    instance = disc([-0.7, 0.0], [-0.7, 0.0])

    def oracle(subproblem):
        fails = subproblem.tag["cell"] == (0, 0)
        return Outcome("failed", message="no luck") if fails else instance(subproblem)

    run = simulate(instance.plan("box"), oracle)
    assert details(run)["verdicts"] == "?aad"
    assert run.verdict.status == "incomplete"
    assert "the cell (1, 1)" in run.verdict.message
    assert "no luck" in run.verdict.message


def test_a_model_that_always_fails_is_not_tried_on_every_cell():
    instance = Instance.random(4, 5, 0)
    run = simulate(instance.plan("auto"), instance, failures=1.0)
    assert (run.verdict.status, run.solves) == ("incomplete", 25)


@pytest.mark.parametrize("answer", ["failed", "a hair worse"])
def test_a_cell_is_solved_if_its_mixture_disappoints(answer):
    instance = Instance.random(3, 5, 0)

    def oracle(subproblem):
        if not isinstance(subproblem.scalarization, Mixture):
            return instance(subproblem)
        if answer == "failed":
            return Outcome("failed", solves=0)
        outcome = instance(subproblem)
        return replace(outcome, f=outcome.f + 1e-6)

    run = simulate(instance.plan("convex"), oracle)
    assert details(run)["verdicts"] == verdicts(instance.attainable())


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_inexact_solves_give_true_verdicts_or_none(strategy):
    def inexact(instance):
        def oracle(subproblem):
            exact = instance(subproblem)
            if exact.normal is None:
                return exact
            f = instance.found[subproblem.id] = exact.f + 0.03 * (instance.centre - exact.f)
            return replace(exact, f=f, gap=exact.normal @ (f - exact.f))

        return oracle

    messages = []
    for seed in range(5):
        instance = Instance.random(3, 5, seed)
        run = simulate(instance.plan(strategy), inexact(instance))
        letters = details(run)["verdicts"]
        for letter, attainable in zip(letters, instance.attainable().ravel(), strict=True):
            assert letter in ("?ad" if attainable else "?u")
        messages.append(run.verdict.message)
    assert any("too inexact" in message for message in messages)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("shift", "letter"), [(1e-5, "a"), (1e-8, "A"), (0, "A"), (-1e-8, "A"), (-1e-5, "u")]
)
def test_a_front_through_a_corner(shift, letter, strategy):
    instance = disc([-0.6 + shift, 0.4], [-0.8 + shift, 0.2])
    snapshot = simulate(instance.plan(strategy), instance).engine.snapshot()
    assert snapshot.details["verdicts"][0] == letter
    assert snapshot.details["cells"][0]["marginal"] == letter.isupper()
    assert any("marginal" in warning for warning in snapshot.warnings) == letter.isupper()


def test_a_miss_within_the_duality_gap_of_the_tolerance_is_marginal():
    instance = disc([-0.6 - 1.5e-6, 0.4], [-0.8 - 1.5e-6, 0.2])

    def oracle(subproblem):
        exact = instance(subproblem)
        return replace(exact, bound=exact.bound - 1e-6, gap=1e-6)

    assert details(simulate(instance.plan("auto"), oracle))["verdicts"] == "Uaad"


def test_a_point_reopens_what_a_local_solve_closed():
    instance = disc(*[[-0.9, -0.7, -0.5, -0.3, -0.1]] * 2)
    plan = instance.plan("box").model_copy(update={"convex": False})

    def oracle(subproblem):
        if subproblem.id > 1:
            return instance(subproblem)
        return Instance(np.full(2, 0.28), np.ones(2), [])(subproblem)  # a poor local optimum

    run = simulate(plan, oracle)
    assert run.journal[0][1].bound > 0
    assert details(run)["verdicts"] == verdicts(instance.attainable())


@pytest.mark.parametrize("workers", [1, 4])
def test_a_second_look_finds_what_every_first_solve_missed(workers):
    instance = disc(*[[-0.9, -0.7, -0.5, -0.3, -0.1]] * 2)
    plan = instance.plan("box").model_copy(update={"convex": False})
    poor = Instance(np.full(2, 0.15), np.ones(2), [])
    run = simulate(
        plan, lambda s: (instance if s.restarts > 2 else poor)(s), workers, recoveries=0.3
    )
    assert details(run)["verdicts"] == verdicts(instance.attainable())


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("workers", [1, 5])
def test_conflicting_goals(workers, strategy):
    instance = disc([-0.95, -0.9, -0.8], [-0.3, -0.2, 0.5], [-0.95, -0.9, -0.8])
    run = simulate(instance.plan(strategy), instance, workers)
    conflict, miss = details(run)["conflict"], 0.8 - np.sqrt(0.5)
    assert run.verdict.status == "infeasible"
    assert conflict["goals"] == ["f0", "f2"]
    assert conflict["misses"] == pytest.approx({"f0": miss, "f2": miss})
    assert "f0 ≤ -0.8 and f2 ≤ -0.8 cannot be met together" in run.verdict.message
    assert "f0 ≤ -0.8 by 0.09289" in run.verdict.message
    [(key, point)] = run.engine.snapshot().points
    assert (key, point["categories"]) == (conflict["nearest"], [4, 3, 4])


def test_a_large_grid_is_reported_compactly():
    instance = Instance.random(8, 5, 0)
    found = details(simulate(instance.plan("auto"), instance, 4, max_outcomes=20))
    letters = np.array(list(found["verdicts"]))
    assert found["cells"] is None
    assert len(letters) == len(found["reasons"]) == sum(found["counts"].values()) == 5**8
    attainable = instance.attainable().ravel()
    assert attainable[np.isin(letters, ["a", "d"])].all()
    assert not attainable[letters == "u"].any()
    assert found["progress"][-1] > 0.5
