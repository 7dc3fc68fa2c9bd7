"""Quadratic programs as matrices, and their fronts by PIQP."""

import numpy as np
import pytest

import paretoq
from benchmarks.quadratic import Portfolio, cvxpy_loop, ours
from benchmarks.units import fault, trial
from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.core.subproblem import Job, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.workers.executor import Executor
from paretoq.workers.models import build_family
from paretoq.workers.models.quadratic import QuadraticModel
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.piqp import working_set
from tests.support.edge_cases import EdgeCases, between, hull_error, problem
from tests.support.runs import run
from tests.support.scripted import collect
from tests.support.servers import Valkey, Worker

PIQP = {"backend": "piqp"}


def plan_of(objectives, constraints=(), size=12, **sections):
    random = np.random.default_rng(0)
    stated = problem(objectives, constraints, x=between(-3, 3) | {"size": size}, s={})
    stated["parameters"] = {name: random.normal(size=(size, size)) for name in "AB"}
    return load_study({"problem": stated | {"convex": False}} | sections, CaseStore())


@pytest.mark.parametrize(
    "text",
    [
        "sum((A @ x - 1)^2) + 3 * sum(x[:4]^2) + (s - sum(x))^2 + 7",
        "x @ A @ x - 2 * (x - 1) @ B @ (x - 1) + s * x[0]",
        "sum(s * x) + (A @ x) @ (B @ x + s) - (x^2)[3] + sum(B @ x^2)",
        "sum([x[0]^2, s, 4] * [1, 2, 3]) + sum(x + s^2) + norm(A @ x)^2 / 2",
        "sum((A @ x)^2) + 2 * sum(abs(x - 1)) + max(x)",
    ],
)
def test_the_matrices_agree_with_the_formulas(text):
    stated = plan_of([text, "s"], ["A @ x <= 5", "x[2] >= -1"]).study.problem
    model, other = QuadraticModel(stated), build_family(stated, CaseStore()).model(None)
    points = [{"x": x, "s": x[0] / 3} for x in np.random.default_rng(1).uniform(-1, 3, (2, 12))]
    first, second = map(model.lift, points)
    rise = np.diff([other.objectives(other.lift(x)) for x in points], axis=0)[0]
    assert model.objectives(first) == pytest.approx(other.objectives(other.lift(points[0])))
    step, (rows, columns) = second - first, model.hessian_structure
    bend = model.hessian(first, np.array([1.0, 0]), None) * np.where(rows == columns, 0.5, 1)
    assert model.gradients(first)[0] @ step + bend @ (step[rows] * step[columns]) == pytest.approx(
        rise[0]
    )
    assert model.lower[2] == -1
    assert model.constraints(first)[12:].max(initial=0) < 1e-12


@pytest.mark.parametrize(
    ("objective", "constraints", "sections", "backend"),
    [
        ("sum(x^2) + norm(x, 1)", ["sum(x) >= 1"], {}, "piqp"),
        ("sum(x^2)", [], {"size": 10}, "ipopt"),
        ("sum(x^2)", [], {"solver": {"tol": 1e-9}}, "ipopt"),
        ("sum(x^2)", ["x @ x <= 1"], {}, "ipopt"),
        ("sum(max(x, 0)^2)", [], {}, "ipopt"),
        ("x @ A @ x", [], {}, "ipopt"),
        ("sum(x)", [], {}, "highs"),
    ],
)
def test_it_is_chosen_for_large_convex_quadratic_programs(
    objective, constraints, sections, backend
):
    assert plan_of([objective, "x[0]"], constraints, **{"size": 60} | sections).backend == backend


@pytest.mark.parametrize("case", [Portfolio(300, False), Portfolio(260, True)], ids=str)
def test_a_portfolio_agrees_with_clarabel(case, monkeypatch, tmp_path):
    sizes, solve = [], working_set._Quadratic.solve
    monkeypatch.setattr(
        working_set._Quadratic, "solve", lambda s, f: sizes.append(f.sum()) or solve(s, f)
    )
    monkeypatch.setattr(ipopt, "minimize", None)
    data = case.data()
    study = case.study(data) | {"method": {"tolerance": 0.02}}
    result, weights = ours(study)
    scale = np.array(result.quality.scale)
    front = cvxpy_loop(data, [*weights, *(np.array([1, g]) for g in (0.02, 0.07, 0.2))])
    assert hull_error(result.f / scale, front / scale) <= result.quality.error_bound + 1e-6
    assert hull_error(front / scale, result.f / scale) <= 1e-3
    assert np.median(sizes) < case.assets / 2
    run(study, tmp_path)
    assert all(check.passed for check in verify(tmp_path))


def test_a_flat_face_among_variables_at_their_bounds_is_seen():
    """The least risk leaves the last ten variables free, and the gain wants them all."""
    stated = problem(["sum((x[:50] - 0.5)^2)", "max sum(x)"], x=between(0, 1) | {"size": 60})
    result = paretoq.solve({"problem": stated, "method": {"tolerance": 0.05}}, workers=0)
    assert result.f[:, 1].min() == pytest.approx(35, abs=0.1)


def takes(study):
    try:
        return bool(load_study(study | {"solver": PIQP}, CaseStore()))
    except paretoq.InputError:
        return False


def test_quadratic_programs_in_random_units():
    cases = [case for seed in range(60) if takes((case := trial(seed, 30)).study)]
    assert len(cases) > 15
    for case in cases:
        assert fault(case, paretoq.solve(case.study, workers=0, solver=PIQP)) is None, case.label


class TestEdgeCases(EdgeCases):
    method = {"name": "sandwich", "tolerance": 0.02}
    error = staticmethod(hull_error)

    def study(self, problem, front):
        study = super().study(problem, front)
        return study | {"solver": PIQP} if takes(study) else study

    def test_infeasible(self):
        empty = problem(["x^2", "y"], ["x + y <= 1", "x + 2 * y >= 4", "y <= 2"], x={}, y={})
        assert self.run(empty).status == "infeasible"


def test_a_solve_is_cancelled_between_its_rounds():
    case, calls = Portfolio(100, False), iter(range(100))
    stated = load_study(case.study(case.data()), CaseStore()).study.problem
    job = Job("", "", Subproblem(WeightedSum(np.ones(2))), True, backend="piqp", max_solves=5)
    assert Executor(CaseStore()).run(stated, job, lambda: next(calls) > 0).status == "cancelled"


def test_through_celery(tmp_path, launch):
    broker, case = launch(Valkey(tmp_path)), Portfolio(100, False)
    launch(Worker(tmp_path, broker.url, concurrency=1))
    dispatcher, data = open_dispatcher(broker.url, None, CaseStore()), case.data()
    channel = dispatcher.channel("s", load_study(case.study(data), CaseStore()).study.problem)
    asked = Subproblem(WeightedSum(np.array([0.0, 1.0])))
    job = Job("a", "s", asked, True, backend="piqp", max_solves=5)
    channel.send([job])
    assert collect(channel, [job])[0].f[1] == pytest.approx(-data["mu"].max())
    dispatcher.close()
