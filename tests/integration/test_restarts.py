"""The choice of restart points, on real models."""

import numpy as np
import pytest

from benchmarks import hyperbox_fronts as fronts
from benchmarks.local_solves import Solver, excess
from benchmarks.measures import cover_error
from benchmarks.simulation import simulate
from paretoq.core.subproblem import (
    Frame,
    Job,
    PascolettiSerafini,
    Solution,
    Subproblem,
    WeightedSum,
)
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor
from paretoq.workers.models import build_family
from paretoq.workers.solvers.local.restarts import restart_points
from paretoq.workers.solvers.program import Program
from tests.support.edge_cases import between, problem

FIRST = WeightedSum(np.array([1.0, 0.0]))
SEEDS = range(10)


def model_of(objective, constraints=(), **variables):
    fields = problem([objective, f"-({objective})"], constraints, **variables) | {"convex": False}
    plan = load_study({"problem": fields}, CaseStore())
    return build_family(plan.study.problem, CaseStore()).model(None)


def points(model, count, seed=0, stored=(), least=np.inf, stop=lambda: False, convex=False):
    stored = tuple(Solution({"x": np.array(x, float)}) for x in stored)
    job = Job("", "", Subproblem(FIRST), convex, restart_from=stored)
    program, random = Program.of(FIRST, Frame(np.zeros(2), np.ones(2))), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        return np.array([*restart_points(model, program, job, random, count, lambda: least, stop)])


def counted(model, monkeypatch):
    calls, objectives = [], model.objectives
    monkeypatch.setattr(model, "objectives", lambda v: calls.append(v) or objectives(v))
    return calls


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e3])
def test_the_first_starts_lie_in_the_deepest_valleys_in_any_unit(unit):
    """The valleys are at 0.1, 0.3, …, 0.9, and deeper to the left."""
    model = model_of(f"cos(10 * pi * x / {unit}) + x / {unit}", x=between(0, unit))
    for seed in SEEDS:
        x = points(model, 8, seed)[:, 0] / unit
        assert len(x) == 8
        assert x[:2] == pytest.approx([0.1, 0.3], abs=0.02)
        assert np.abs(x[:, None] - [0.5, 0.7, 0.9]).min(axis=0).min() < 0.05


@pytest.mark.parametrize(
    ("objective", "bounds", "deepest", "reach"),
    [
        ("cos(10 * pi * x) + x", (0, 1), 0.1, 0.05),
        ("cos(10 * pi * x / 1e9) - x / 1e9", (-1e9, 1e9), 0.9e9, 0.05e9),
        ("cos(pi * x) + (x - 1)^2 / 10", (-1e9, 1e9), 1, 0.3),
    ],
    ids=["close", "wide and meant", "wide to be safe"],
)
def test_no_seed_misses_the_range_that_matters(objective, bounds, deepest, reach):
    model = model_of(objective, x=between(*bounds))
    for seed in range(100):
        assert points(model, 8, seed)[0] == pytest.approx([deepest], abs=reach)


def test_a_valley_in_one_of_many_variables_is_found():
    """A random start would have to be near the stored solution in all the others."""
    model = model_of(
        "cos(6 * pi * x[0]) - x[0] + 10 * sum(x[1:]^2)", x=between(0, 1) | {"size": 12}
    )
    for seed in SEEDS:
        first = points(model, 8, seed, stored=[[1 / 6] + [0] * 11])[0]
        assert first == pytest.approx([5 / 6] + [0] * 11, abs=0.05)


def test_stored_solutions_are_recombined():
    """Each holds one variable in a well that is too narrow for sampling."""
    model = model_of("-sum(exp(-1e10 * (x - 0.3)^2))", x=between(0, 1) | {"size": 2})
    for seed in SEEDS:
        assert points(model, 16, seed, stored=[[0.3, 0.9], [0.9, 0.3]])[0].tolist() == [0.3, 0.3]


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_violation_counts_the_same_in_any_unit(unit):
    model = model_of("x", [f"{unit} * x^3 >= {unit} * 0.125"], x=between(0, 1))
    for seed in SEEDS:
        assert points(model, 8, seed)[0] == pytest.approx([0.5], abs=0.03)


def test_starts_are_within_the_bounds_and_where_the_model_is_defined():
    model = model_of("sin(9 * x) + sqrt(x - z) + abs(z)", x=between(0, 1), z={"lower": -1})
    for v in points(model, 20):
        assert np.all((model.lower <= v) & (v <= model.upper))
        assert np.isfinite(model.objectives(v)).all()


def test_points_below_the_best_optimum_go_before_random_ones():
    model = model_of("(x - 0.5)^2", x=between(0, 1))
    near = np.abs(points(model, 12, least=0.01)[:, 0] - 0.5)
    assert len(set(near)) == 12 and near.max() < 0.1
    assert np.abs(points(model, 12, least=0.0) - 0.5).max() > 0.1


def test_the_evaluations_are_few_and_end_when_told(monkeypatch):
    model = model_of("sum(sin(9 * x))", x=between(0, 1) | {"size": 300})
    calls = counted(model, monkeypatch)
    assert len(points(model, 2)) == 2 and len(calls) <= 110
    calls.clear()
    assert len(points(model, 2, convex=True)) == len(calls) == 2
    for limit in (0, 2, 10, 100):
        calls.clear()
        assert not len(points(model, 8, stop=lambda limit=limit: len(calls) >= limit))
        assert len(calls) <= limit + 1


def test_a_box_across_a_gap_of_the_patched_front_is_solved_globally():
    """Its warm start is a local minimum, and little of the square is better."""
    plan, front = load_study(fronts.example("patched"), CaseStore()), fronts.patched()
    box = PascolettiSerafini(np.array([0.86, 0, 3.88]), np.array([0.54, 0, 1.27]), np.eye(3)[::2])
    subproblem = Subproblem(box, restarts=8, frame=Frame(np.zeros(3), np.ones(3)))
    start, executor = Solution({"x": np.array([0.2514, 0.8594])}), Executor(CaseStore())
    assert excess(subproblem, np.array([0.2514, 0.8594, 3.88]), front) > 0.3
    for seed in SEEDS:
        job = Job("", "", subproblem, False, start, seed=seed, max_solves=20)
        assert excess(subproblem, executor.run(plan.study.problem, job).f, front) < 1e-5


def journal_of(study, **simulated):
    plan = load_study(study, CaseStore())
    run = simulate(plan, Solver(plan), **simulated)
    assert run.verdict.status == "converged"
    return run


def test_restarts_of_a_large_problem_stop_once_they_keep_agreeing():
    wells = ["1 - exp(-sum((x - 0.1)^2))", "1 - exp(-sum((x + 0.1)^2))"]
    study = {"problem": problem(wells, x=between(-0.15, 0.15) | {"size": 101}) | {"convex": False}}
    run = journal_of(study | {"method": {"tolerance": 0.04}}, recoveries=0.5)
    assert run.solves <= len(run.journal) + 20
    asked = journal_of(study | {"method": {"tolerance": 0.4, "restarts": 4}})
    assert all(outcome.solves > s.restarts for s, outcome in asked.journal)


def test_restarts_of_a_large_problem_go_on_once_they_disagree():
    study = fronts.patched_large_study()
    run = journal_of(study | {"method": {"tolerance": 0.4}})
    first = next(i for i, (_, outcome) in enumerate(run.journal) if outcome.minima > 1)
    assert all(outcome.solves > s.restarts for s, outcome in run.journal[first:])
    error = cover_error(run.front(), fronts.patched(), run.engine.method.scale())
    assert error <= run.engine.error_bound() + 1e-4
