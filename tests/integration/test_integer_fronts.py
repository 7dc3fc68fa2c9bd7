"""Integers that the back end solves for: against brute force, published fronts and mishaps."""

import itertools
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import paretoq
from benchmarks.brute_force import fault
from benchmarks.integer_instances import knapsack, solve_among
from benchmarks.linear_problems import integer, market_split, mixed, non_dominated
from benchmarks.measures import cover_error
from benchmarks.simulation import simulate
from paretoq.coordinator.engine.merging import new_engine
from paretoq.core import codec
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Job, Outcome, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.workers import executor
from paretoq.workers.executor import Executor
from paretoq.workers.solvers.program import Program
from tests.support import shared
from tests.support.edge_cases import between, problem
from tests.support.runs import run

EXACT = {"tolerance": 0}
ITEMS = np.random.default_rng(3).integers(10, 100, (3, 14))
CHOICES = np.array(list(itertools.product((0, 1), repeat=14)))
PROFITS = CHOICES[CHOICES @ ITEMS[2] <= 380] @ ITEMS[:2].T
FRONT = -non_dominated(-PROFITS[PROFITS.sum(axis=1) > 0.8 * PROFITS.sum(axis=1).max()])[::-1]

solve = partial(paretoq.solve, workers=0)


def bag(size=14, first="max c[0] @ x", second="max c[1] @ x"):
    stated = problem([first, second], ["c[2] @ x <= 380"], x={"type": "binary", "size": size})
    return stated | {"parameters": {"c": np.resize(ITEMS.T, (size, 3)).T}, "convex": False}


def plan(stated, **sections):
    return load_study({"problem": stated, **sections}, CaseStore())


def rows(f):
    return sorted(np.asarray(f, float).tolist())


def failed_checks(folder):
    return [check for check in verify(folder) if not check.passed]


def test_auto_enumerates_as_long_as_it_can_and_says_what_is_faster():
    few, many, beyond = plan(bag(4)), plan(bag(12)), plan(bag(40))
    assert (few.method, few.hints) == ("configurations", [])
    assert many.method == "configurations" and "name: hyperbox, tolerance: 0" in many.hints[0]
    assert (beyond.method, beyond.backend, beyond.can_mix) == ("hyperbox", "highs", False)
    assert plan(bag(4), solver={"backend": "highs"}).method == "hyperbox"


@pytest.mark.parametrize(
    ("objective", "step"),
    [
        ("6*z - 9*n + 0.1234567", 3),
        ("12.35*z + 0.2*n", 0.05),
        ("z/3 + n/4", 1 / 12),
        ("1e9*z + 5e8*n", 5e8),
        ("abs(2*z - 0.5) + max(n, z)", 0.5),
        ("z + pi*n", 0),
        ("z + x", 0),
    ],
)
def test_steps(objective, step):
    whole = between(0, 3) | {"type": "integer"}
    stated = problem([objective, "z + n"], ["x <= z"], z=whole, n=whole, x=between(0, 1))
    assert plan(stated, method="hyperbox").steps == pytest.approx([step, 1])


@pytest.mark.parametrize(
    ("stated", "sections", "message"),
    [
        (mixed(0).problem, {"method": EXACT}, "'f0' and 'f1'.* may vary continuously"),
        (bag(), {"method": "hyperbox", "solver": {"backend": "ipopt"}}, "cannot solve for integer"),
        (bag(), {"method": "sandwich"}, "sandwich cannot handle integer .*'hyperbox'.*'config"),
    ],
)
def test_refusals(stated, sections, message):
    with pytest.raises(InputError, match=message):
        plan(stated, **sections)


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        *(("integer", seed) for seed in (0, 1, 2, 6)),
        *((family, seed) for family in ("counts", "mixed", "big-m") for seed in (1, 2)),
        ("large", 1),
        *(("sites", seed) for seed in range(4)),
    ],
)
def test_random_problems_in_a_shuffled_order(family, seed, tmp_path):
    assert fault(family, seed, partial(run, out=tmp_path)) is None
    assert failed_checks(tmp_path) == []


@pytest.mark.parametrize("tolerance", [0, 0.1])
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_under_failures_time_outs_and_recoveries(seed, tolerance):
    """A solve that times out has any feasible point, and a weak bound."""
    instance, random = integer(seed), np.random.default_rng(seed)
    outcomes, front = instance.outcomes, non_dominated(instance.outcomes)

    def oracle(asked):
        true = solve_among(outcomes, asked)
        if asked.frame is None or true.f is None or random.random() > 0.15:
            return true
        some = solve_among(
            np.vstack([outcomes[:: random.integers(2, 9)], 2 * true.f - front.min(0)]), asked
        )
        if some.f is None or not (outcomes == some.f).all(axis=1).any():
            return Outcome("failed")
        bound = true.bound - random.exponential(0.1)
        gap = Program.of(asked.scalarization, asked.frame).value(asked.frame.to_y(some.f)) - bound
        return replace(some, bound=bound, gap=gap, is_stopped=True, seconds=1.0)

    def watch(run):
        if (bound := run.engine.error_bound()) is not None:
            assert cover_error(run.front(), front, run.engine.method.scale()) <= bound + 1e-9

    method, limits = {"name": "hyperbox", "tolerance": tolerance}, {"solve_seconds": 1}
    checked = plan(instance.problem, method=method, limits=limits)
    ended = simulate(checked, oracle, 5, seed=seed, failures=0.1, recoveries=0.1, watch=watch)
    assert ended.verdict.status in ("converged", "incomplete")
    assert (ended.verdict.status == "converged") == (ended.engine.error_bound() <= tolerance)
    if ended.verdict.status == "converged" and not tolerance:
        assert rows(ended.front()) == rows(front)


def test_a_box_that_keeps_failing_stays_open_until_it_is_resumed(tmp_path):
    study = {"problem": bag(), "method": EXACT}
    left = run(study, tmp_path, workers=1, fails=lambda asked: asked.id > 4)
    assert left.status == "incomplete" and "Points may be missing" in left.message
    assert 0 < cover_error(-left.f, -FRONT, left.quality.scale) <= left.quality.error_bound
    assert failed_checks(tmp_path) == []
    assert rows(run(study, tmp_path).f) == rows(FRONT)


def test_a_study_goes_on_to_the_exact_front(tmp_path):
    coarse = run({"problem": bag(), "method": {"name": "hyperbox", "tolerance": 0.4}}, tmp_path)
    exact = run({"problem": bag(), "method": {"name": "hyperbox", "tolerance": 0}}, tmp_path)
    assert len(coarse.points) < len(exact.points) and rows(exact.f) == rows(FRONT)
    assert (exact.quality.error_bound, exact.convex, failed_checks(tmp_path)) == (0, False, [])


def test_a_box_takes_its_part_of_the_exact_front(tmp_path):
    lower, upper = np.sort(FRONT[[1, -2]], axis=0).tolist()
    result = run(
        {"problem": bag(), "method": EXACT | {"box": {"lower": lower, "upper": upper}}}, tmp_path
    )
    assert set(map(tuple, FRONT[1:-1])) <= set(map(tuple, result.f)) <= set(map(tuple, FRONT))
    assert (result.status, failed_checks(tmp_path)) == ("converged", [])


def test_coefficients_without_a_step_are_enumerated():
    stated = bag(8, "max pi * c[0] @ x + x[0]", "max pi * c[1] @ x + x[1]")
    choices = CHOICES[:256, 6:]
    choices = choices[choices @ ITEMS[2, :8] <= 380]
    front = -non_dominated(-np.pi * choices @ ITEMS[:2, :8].T - choices[:, :2])
    assert np.array(rows(solve({"problem": stated}, method=EXACT).f)) == pytest.approx(front[::-1])


def test_categories_equal_brute_force(tmp_path):
    stated, levels = bag(), [np.quantile(own, [0.9, 0.6, 0.3, 0]).round() for own in FRONT.T]
    for objective, own in zip(stated["objectives"], levels, strict=True):
        objective["thresholds"] = own.tolist()
    result = run({"problem": stated}, tmp_path)
    met = [
        bool(corner.tolist() and (corner <= FRONT).all(axis=1).any())
        for corner in map(np.array, itertools.product(*levels))
    ]
    assert [verdict in "aAdD" for verdict in result.details["verdicts"]] == met
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert failed_checks(tmp_path) == []


@pytest.mark.parametrize(
    ("constraints", "status"),
    [(["2*z + 4*n == 7"], "infeasible"), (["z - n <= 0.5"], "unbounded")],
)
def test_verdicts_on_integers_without_bounds(constraints, status):
    whole = {"type": "integer", "lower": 0}
    assert solve({"problem": problem(["-z", "n"], constraints, z=whole, n=whole)}).status == status


def test_a_limit_that_a_tolerance_would_let_through_holds():
    stated = problem(
        ["max z", "z"], ["pi * z <= 3*pi - 1e-8"], z=between(0, 9) | {"type": "integer"}
    )
    assert rows(solve({"problem": stated}, method=EXACT).f) == [[0, 0], [1, 1], [2, 2]]


def test_a_solve_that_times_out_gives_its_point_and_its_bound(tmp_path):
    limits = {"solve_seconds": 0.3, "max_solves": 7}
    result = run({"problem": market_split(), "limits": limits}, tmp_path, workers=1)
    assert result.stats.failed_solves == 0 and result.f[:, 0].min() < 500
    assert result.quality.guarantee == "global" and result.quality.error_bound > 0.01
    assert result.quality.scale[1] > 10 and failed_checks(tmp_path) == []


@pytest.mark.parametrize("method", [EXACT, {"name": "hyperbox", "tolerance": 0.02}])
def test_more_time_lets_a_study_that_timed_out_go_on(method):
    outcomes = -FRONT.astype(float)

    def hurried(asked):
        true = solve_among(outcomes, asked)
        if asked.frame is None:
            return true
        return replace(true, f=outcomes[0], bound=-np.inf, is_stopped=True, seconds=10.0)

    short = simulate(plan(bag(), method=method, limits={"solve_seconds": 10}), hurried)
    assert short.verdict.status == "incomplete"
    for seconds, status in ((10, "incomplete"), (60, None)):
        engine = new_engine(plan(bag(), method=method, limits={"solve_seconds": seconds}))
        for entry in short.journal:
            engine.absorb(*entry)
        assert getattr(engine.verdict(), "status", None) == status


def test_a_limit_that_the_plan_does_not_know_yet_still_ends_the_study(monkeypatch):
    """As when a running study is given its first `solve_seconds`."""
    honest = executor.attempt

    def hurried(model, job, budget):
        outcome = honest(model, job, budget)
        is_box = job.subproblem.frame is not None
        return replace(outcome, bound=-np.inf, is_stopped=True) if is_box else outcome

    monkeypatch.setattr(executor, "attempt", hurried)
    result = solve({"problem": bag(6)}, method=EXACT, limits={"max_solves": 100})
    assert result.status == "incomplete"


def test_a_dual_bound_that_a_point_contradicts_costs_the_guarantee(monkeypatch):
    honest = executor.attempt

    def boastful(model, job, budget):
        outcome = honest(model, job, budget)
        return replace(outcome, bound=outcome.bound + 0.5) if job.subproblem.id == 3 else outcome

    monkeypatch.setattr(executor, "attempt", boastful)
    result = solve({"problem": bag()}, method=EXACT)
    assert result.quality.guarantee == "local" and "contradicted" in result.warnings[-1]
    assert rows(result.f) == rows(FRONT)


def test_verification_names_what_it_trusts_and_misses_no_point(tmp_path):
    result = run({"problem": bag(), "method": EXACT}, tmp_path)
    told = {check.name: check.message for check in verify(tmp_path)}
    assert "taken on trust from highs" in told["dual bounds"] and "dual bounds" in told["guarantee"]
    thinned = result.model_copy(update={"points": result.points[:1] + result.points[2:]})
    (tmp_path / "result.json").write_text(thinned.to_json())
    assert "error bound" in [check.name for check in failed_checks(tmp_path)]
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection, connection:
        for position, body in connection.execute("SELECT position, body FROM journal").fetchall():
            if (outcome := codec.loads(body)).bound is not None:
                raised = codec.dumps(replace(outcome, bound=outcome.bound + 0.1))
                connection.execute(
                    "UPDATE journal SET body = ? WHERE position = ?", [raised, position]
                )
    assert "dual bounds" in [check.name for check in failed_checks(tmp_path)]


@pytest.mark.parametrize("name", ["KP_p-3_n-10_ins-1", "KP_p-4_n-10_ins-1"])
def test_published_fronts(name):
    instance = knapsack(name, shared("data/integer"))
    result = solve(instance.study())
    assert instance.is_front(result.f) and result.stats.solves <= instance.solves


@pytest.mark.parametrize(("name", "workers"), [("2kp50", 1), ("2kp50", 4), ("3kp40", 16)])
def test_published_counts_with_simulated_workers(name, workers):
    instance = knapsack(name, shared("data/integer"))
    checked = load_study(instance.study(), CaseStore())
    ended = simulate(checked, partial(solve_among, -instance.front), workers)
    assert instance.is_front(-ended.front()) and ended.solves <= instance.solves
    assert ended.solves / ended.clock > min(workers, 1.5) * 0.8


def test_twenty_items_need_no_option():
    result = solve(shared("faults/knapsack20.yaml"))
    assert (result.status, len(result.points)) == ("converged", 5)


@pytest.mark.parametrize("seconds", np.linspace(0.1, 0.3, 8))
def test_an_interrupted_search_does_not_pass_its_point_off_as_the_bound(seconds):
    plan = load_study({"problem": market_split()}, CaseStore())
    asked = Subproblem(WeightedSum(np.array([1.0, 0.0])))
    job = Job("token", "study", asked, True, seconds=float(seconds), backend="highs")
    outcome = Executor(CaseStore()).run(plan.study.problem, job)
    assert outcome.status == "failed" or outcome.gap / outcome.normal[0] > outcome.f[0] / 2
