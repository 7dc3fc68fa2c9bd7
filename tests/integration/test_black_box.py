"""Models with noise, jumps or kinks, and the limit on evaluations."""

import runpy
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pymoo.problems import get_problem

import paretoq
from benchmarks.black_box import truss_front
from benchmarks.measures import cover_error
from paretoq import Model
from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.runtime.evaluations import Evaluations
from paretoq.core import codec
from paretoq.core.result import Stats
from paretoq.core.subproblem import Job, Outcome, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.verification.record import open_record
from paretoq.workers.executor import Executor
from paretoq.workers.solvers.ipopt import Ipopt
from tests.support import ROOT
from tests.support.edge_cases import hull_error

T = np.linspace(0, 1, 300)
FRONT = np.column_stack([T**2, (1 - T) ** 2])


def bowls(x):
    """Its front is FRONT, at x[1] = 0.3."""
    return np.array([x[0] ** 2, (1 - x[0]) ** 2]) + (x[1] - 0.3) ** 2


def noisy(x):
    return bowls(x) + 1e-4 * np.sin(1e9 * (x[0] + 2 * x[1]) + np.array([0, 1]))


NOISY = Model(noisy, [-1, -1], [2, 1])
SMOOTH = Model(bowls, [-1, -1], [2, 1], convex=True)


def logged(model, log):
    return replace(model, objectives=lambda x: log.append((*x,)) or model.objectives(x))


def test_every_evaluation_counts_and_may_enter_the_front(tmp_path):
    log = []
    result = paretoq.solve(logged(NOISY, log), 0, limits={"max_evaluations": 150}, out=tmp_path)
    assert (result.method, result.status) == ("filling", "limit_reached")
    assert (result.quality.guarantee, result.quality.error_bound) == ("none", None)
    assert len(log) == result.stats.evaluations == 150 and "max_evaluations" in result.message
    assert cover_error(result.f, FRONT) < 0.05
    assert cover_error(result.f, np.array([noisy(x) for x in log[6:]])) < 1e-5
    assert all(check.passed for check in verify(tmp_path, model=f"{__name__}:NOISY"))

    with open_record(tmp_path, None) as record:
        whole, resumed = new_engine(record.plan), new_engine(record.plan)
        for place, solve in enumerate(record.solves):
            if place == len(record.solves) // 2:
                resumed.restore(codec.unpack(codec.pack(whole.checkpoint())))
            for engine in [whole, resumed][: 1 + (place >= len(record.solves) // 2)]:
                engine.absorb(solve.asked, solve.outcome)
    assert whole.snapshot() == resumed.snapshot()
    assert codec.dumps(whole.propose(4)) == codec.dumps(resumed.propose(4))

    more = paretoq.solve(NOISY, 0, limits={"max_evaluations": 200}, out=tmp_path)
    assert more.stats.evaluations == 200 and cover_error(more.f, result.f) < 1e-5


@pytest.mark.parametrize(("solver", "most"), [({}, 80), ({"backend": "ipopt"}, 900)])
def test_the_limit_holds_across_workers(tmp_path, solver, most):
    def counted(x):
        with (tmp_path / "calls").open("a") as file:
            file.write(".")
        return bowls(x)

    model, method = Model(counted, [-1, -1], [2, 1]), {"tolerance": 1e-4}
    result = paretoq.solve(model, 2, limits={"max_evaluations": most}, solver=solver, method=method)
    assert len((tmp_path / "calls").read_text()) == result.stats.evaluations == most
    assert result.status == "limit_reached"


def test_an_attempt_that_never_reports_keeps_its_grant():
    plan, stats = load_study(NOISY, CaseStore(), {"limits": {"max_evaluations": 50}}), Stats()
    evaluations = Evaluations(plan, stats, 50)
    asked = Subproblem(WeightedSum(np.ones(2)), evaluations=9)
    jobs = [evaluations.grant(Job(token, "", asked, False), 2, 2) for token in "ab"]
    evaluations.settle("a", Outcome("solved", evaluations=4), True)
    evaluations.settle("a", Outcome("solved", evaluations=4), False)
    evaluations.settle("b", Outcome("failed", message="its process died"), True)
    left = 50 - plan.evaluations - 4 - jobs[1].max_evaluations
    assert evaluations.left == Evaluations(plan, stats, 50).left == left


def test_no_point_is_evaluated_twice_in_a_solve():
    def failing(x):
        if x[1] > 0.6:
            raise RuntimeError("the mesh is broken")
        return noisy(x) if x[0] < 1.5 else [np.nan, 0]

    log, model = [], Model(failing, [-1, -1], [2, 1], constraints=lambda x: 0.4 - x[0])
    problem = load_study(logged(model, log), CaseStore(), {"method": "filling"}).study.problem
    asked = Subproblem(WeightedSum(np.array([1.0, 0])), restarts=4)
    log.clear()
    outcome = Executor(CaseStore()).run(problem, Job("", "", asked, False, backend="cobyqa"))
    assert Counter(log).most_common(1)[0][1] == 1 and len(log) == outcome.evaluations
    assert outcome.f[0] == pytest.approx(0.16, abs=0.02) and "mesh" in outcome.warning
    assert all(other.solution.x["x"][0] >= 0.4 for other in outcome.others)


@pytest.mark.parametrize(
    ("function", "solver", "backend"),
    [
        (noisy, {}, "cobyqa"),
        (lambda x: np.round(bowls(x), 3), {}, "cobyqa"),
        (lambda x: bowls(x) + abs(x[0] - x[1]), {}, "cobyqa"),
        (lambda x: bowls(x) + np.random.default_rng().normal(0, 1e-3, 2), {}, "cobyqa"),
        (noisy, {"max_iter": 50}, "ipopt"),
        (bowls, {}, "ipopt"),
        (bowls, {"backend": "cobyqa"}, "cobyqa"),
    ],
)
def test_probing_chooses_the_back_end(function, solver, backend):
    plan = load_study(Model(function, [-1, -1], [2, 1]), CaseStore(), {"solver": solver})
    assert (plan.backend, plan.method == "filling") == (backend, backend == "cobyqa")
    assert plan.withdrawal or backend == "ipopt"


def test_a_search_takes_over_from_anchors_that_keep_failing(monkeypatch):
    def failing(self, model, job, budget):
        budget.take_solve()
        return Outcome("failed", message="no progress")

    monkeypatch.setattr(Ipopt, "solve", failing)
    result = paretoq.solve(Model(bowls, [-1, -1], [2, 1]), 0, method={"tolerance": 0.3})
    assert (result.status, result.quality.guarantee) == ("incomplete", "none")
    assert "took over" in result.message and cover_error(result.f, FRONT) < 0.3


def test_integers_and_an_equation():
    variables = [{"name": "x", "size": 2, "lower": -1, "upper": 2}, {"name": "k", "values": [0, 2]}]
    model = Model(
        lambda x: noisy(x) + np.array([x[2], -x[2]]),
        variables=variables,
        constraints=lambda x: x[1],
        constraint_lower=0.3,
        constraint_upper=0.3,
    )
    result = paretoq.solve(model, 0, limits={"max_evaluations": 250})
    assert result.x["x"][:, 1] == pytest.approx(0.3, abs=1e-6)
    assert cover_error(result.f, np.vstack([FRONT, FRONT + np.array([2, -2])])) < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"method": {"name": "hyperbox", "tolerance": 0.2}},
        {"method": {"name": "configurations", "points": 4}},
        {"objectives": [{"name": "f1", "minimize": "f1"}]},
        {"objectives": [{"name": n, "minimize": n, "thresholds": [0.3, 1]} for n in ("f1", "f2")]},
    ],
)
def test_other_methods_claim_nothing_either(options):
    problem = {"kind": "python", "model": NOISY, "objectives": options.get("objectives")}
    result = paretoq.solve(
        {"problem": problem}, 0, method=options.get("method"), limits={"max_evaluations": 400}
    )
    assert (result.quality.guarantee, result.quality.error_bound) == ("none", None)
    assert result.status in ("incomplete", "limit_reached") and result.stats.evaluations <= 400
    assert result.f[:, 0].min() < (0.3 if result.method == "categories" else 0.01)


def test_formulas_may_be_searched_too():
    objectives = [{"name": "a", "minimize": "abs(x)"}, {"name": "b", "minimize": "abs(x - 1)"}]
    problem = {"variables": [{"name": "x", "lower": -2, "upper": 2}], "objectives": objectives}
    result = paretoq.solve({"problem": problem}, 0, method={"name": "filling", "tolerance": 0.1})
    assert cover_error(result.f, np.column_stack([T, 1 - T])) < 0.15


def test_the_truss_gives_its_front():
    result = paretoq.solve(get_problem("truss2d"), 0, limits={"max_evaluations": 500})
    front = truss_front()
    assert cover_error(result.f, front, np.ptp(front, axis=0)) < 0.08
    assert result.f[:, 1].max() <= 1e5 and result.f[:, 1].min() == pytest.approx(8433, rel=0.01)


def test_the_example():
    model = runpy.run_path(ROOT / "examples" / "black_box.py")["oscillator"]
    result = paretoq.solve(model, 0, limits={"max_evaluations": 100})
    grid = [
        model.objectives(x)
        for x in np.random.default_rng(0).uniform(model.lower, model.upper, (100, 2))
    ]
    scale = np.ptp(result.f, axis=0)
    assert cover_error(result.f, np.array(grid), scale) < cover_error(
        np.array(grid), result.f, scale
    )


def test_a_smooth_model_takes_few_calls():
    log, model = [], Model(lambda x: [x @ x, (x - 1) @ (x - 1)], [-2] * 3, [2] * 3)
    result = paretoq.solve(logged(model, log), 0, method={"tolerance": 0.05})
    assert cover_error(result.f / 3, FRONT) <= result.quality.error_bound <= 0.05
    assert len(log) == result.stats.evaluations < 5000


def test_few_evaluations_for_many_configurations_within_worst():
    whole = {"name": "k", "type": "integer", "lower": 0, "upper": 99}
    variables = [{"name": "x", "size": 2, "lower": -1, "upper": 2}, whole]
    model = Model(lambda x: noisy(x) + x[2] / 1e4, variables=variables, worst={"f1": 0.5})
    result = paretoq.solve(model, 0, limits={"max_evaluations": 150})
    assert "of 100 configurations" in result.warnings[-1] and result.f[:, 0].max() <= 0.5 + 1e-9
    assert cover_error(result.f, FRONT[FRONT[:, 0] <= 0.5]) < 0.15


def test_a_search_adds_points_where_later_solves_keep_failing(tmp_path, monkeypatch):
    def failing(self, model, job, budget, solve=Ipopt.solve):
        if job.subproblem.sets_scale or "anchor" in job.subproblem.tag:
            return solve(self, model, job, budget)
        budget.take_solve()
        return Outcome("failed", message="no progress")

    monkeypatch.setattr(Ipopt, "solve", failing)
    result = paretoq.solve(SMOOTH, 0, out=tmp_path)
    assert (result.status, result.quality.guarantee) == ("incomplete", "global")
    assert len(result.points) > 5 and hull_error(result.f, FRONT) <= result.quality.error_bound
    monkeypatch.undo()
    assert all(check.passed for check in verify(tmp_path, model=f"{__name__}:SMOOTH"))
