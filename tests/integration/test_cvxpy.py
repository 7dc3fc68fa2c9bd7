"""CVXPY models, against closed forms and brute force."""

import itertools
import runpy
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import paretoq
from benchmarks.cvxpy_integers import fault
from benchmarks.measures import cover_error
from paretoq import Model
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from paretoq.verification import verify
from paretoq.workers.solvers.cvxpy import stages
from paretoq.workers.solvers.cvxpy.posed import Posed
from tests.support import ROOT
from tests.support.edge_cases import hull_error

T = np.linspace(0, 1, 200)


def hyperbola(unit=1.0):
    """With 1 beside the diagonal, a semidefinite matrix has X₀₀ · X₁₁ ≥ 1."""
    matrix, link = cp.Variable((2, 2), PSD=True, name="X"), cp.Parameter(value=1.0)
    objectives = {"a": cp.Minimize(unit * matrix[0, 0]), "b": cp.Maximize(-matrix[1, 1])}
    return Model.from_cvxpy(objectives, [matrix[0, 1] == link, cp.diag(matrix) <= 4])


@pytest.mark.parametrize(
    ("method", "unit"), [("sandwich", 1), ("sandwich", 1e-7), ("hyperbox", 1e7)]
)
def test_a_semidefinite_model_gives_its_closed_form(tmp_path, monkeypatch, method, unit):
    posed, build = [], Posed.__init__
    monkeypatch.setattr(Posed, "__init__", lambda *a: posed.append(a[2:]) or build(*a))
    result = paretoq.solve(hyperbola(unit), 0, method=method, out=tmp_path)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    f = result.f * [1 / unit, -1]
    assert f.prod(axis=1) == pytest.approx(1, abs=1e-5)
    assert f.min(axis=0) == pytest.approx(0.25, abs=1e-5)
    if (bound := result.quality.error_bound) is not None:
        front = np.column_stack([4 ** (2 * T - 1), 4 ** (1 - 2 * T)]) / 3.75
        error = hull_error if method == "sandwich" else cover_error
        assert error(f / 3.75, front) <= bound + 1e-6
    assert len(posed) == len(set(posed)) <= 3 and result.x["X"].shape[1:] == (2, 2)
    if unit == 1:
        checks = verify(tmp_path, model=f"{__name__}:hyperbola")
        assert [check.message for check in checks if not check.passed] == []


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e9, 0), (1, 1e7)])
def test_units_do_not_matter(unit, offset):
    x = cp.Variable()
    objectives = [cp.Minimize(cp.square(x) + offset), cp.Minimize(cp.square(x - unit))]
    result = paretoq.solve(Model.from_cvxpy(objectives), 0)
    f, front = (result.f - [offset, 0]) / unit**2, np.column_stack([T**2, (1 - T) ** 2])
    assert hull_error(f, front) <= result.quality.error_bound <= 0.01


def test_one_optimum_for_all_and_merged_objectives():
    x = cp.Variable()
    objectives = [cp.Minimize(cp.square(x)), cp.Minimize(cp.abs(x))]
    assert paretoq.solve(Model.from_cvxpy(objectives), 0).f == pytest.approx(0, abs=1e-6)
    model = Model.from_cvxpy([*objectives, cp.Minimize(cp.square(x - 1))])
    result = paretoq.solve(model, 0, method={"max_objectives": 2})
    assert result.status == "converged" and result.f.min(axis=0) == pytest.approx(0, abs=1e-5)


def test_the_example_in_other_processes():
    model = runpy.run_path(ROOT / "examples" / "cvxpy_design.py")["design"]()
    result = paretoq.solve(model, workers=1, method={"tolerance": 0.05})
    assert result.status == "converged" and "share[cheap]" in result.to_csv()
    choice = result.navigate()
    assert choice.feasible and choice.true_f[0] <= choice.f[0] + 1e-6
    result.load_into(model, result.points[0])
    assert [e.value for e in model.form.expressions] == pytest.approx(result.points[0].f)


def test_weak_optima_roots_at_zero_and_worst():
    x = cp.Variable(3)
    objectives = {"gain": cp.Maximize(cp.sum(cp.sqrt(x[:2]))), "use": cp.Minimize(cp.sum(x))}
    model = Model.from_cvxpy(objectives, [x >= 0, x <= 1])
    gain, use = paretoq.solve(model, 0).f.T
    assert gain == pytest.approx(np.sqrt(2 * use.clip(0)), abs=2e-3)
    assert (use.min(), use.max()) == pytest.approx((0, 2), abs=1e-4)
    result = paretoq.solve(Model.from_cvxpy(objectives, [x >= 0], worst={"use": 8}), 0)
    assert result.f.max(axis=0) == pytest.approx([4, 8], abs=1e-4) and list(result.x) == ["x1"]


def test_integers_give_the_front_of_brute_force():
    values, weights = np.random.default_rng(0).integers(1, 30, (2, 7)), np.arange(3, 10)
    take = cp.Variable(7, boolean=True)
    objectives = {name: cp.Maximize(row @ take) for name, row in zip("ab", values, strict=True)}
    model = Model.from_cvxpy(objectives, [weights @ take <= 20])
    result = paretoq.solve(model, 0, method={"tolerance": 0.005})
    every = np.array([values @ z for z in itertools.product((0, 1), repeat=7) if weights @ z <= 20])
    front = {tuple(f) for f in every if not ((every >= f).all(1) & (every > f).any(1)).any()}
    assert set(map(tuple, result.f)) == front and result.quality.guarantee == "global"


@pytest.mark.parametrize(("family", "seed"), [("large", 2), ("large", 17), ("big-m", 1)])
def test_integers_beside_large_coefficients(family, seed):
    assert fault(family, seed) == (None, True)


def test_verify_finds_a_cut_that_no_stored_point_refutes(tmp_path, monkeypatch):
    def stopping_short(model, job, budget, solve=stages.solve):
        outcome = solve(model, job, budget)
        if job.subproblem.sets_scale or outcome.f.max() > 3.9:
            return outcome
        x = {"X": outcome.solution.x["X"] + 0.2 * np.eye(2).ravel()}
        return replace(outcome, f=outcome.f + 0.2, solution=replace(outcome.solution, x=x))

    with monkeypatch.context() as patch:
        patch.setattr(stages, "solve", stopping_short)
        paretoq.solve(hyperbola(), 0, method={"tolerance": 0.2}, out=tmp_path)
    checks = {check.name: check for check in verify(tmp_path, model=f"{__name__}:hyperbola")}
    assert checks["cuts"].passed and "on trust" in checks["multipliers"].message
    assert not checks["far points"].passed and "stopped short" in checks["far points"].message


def test_atoms_that_take_only_symmetric_matrices():
    matrix = cp.Variable((2, 2), PSD=True)
    objectives = [cp.Maximize(cp.log_det(matrix)), cp.Minimize(cp.trace(matrix))]
    model = Model.from_cvxpy(objectives, [matrix >> 0.5 * np.eye(2), cp.trace(matrix) <= 4])
    result = paretoq.solve(model, 0, method={"tolerance": 0.1})
    assert result.f[:, 0] == pytest.approx(2 * np.log(result.f[:, 1] / 2), abs=1e-5)
    assert result.status == "converged"


def test_a_finite_set_and_a_fraction_of_the_largest():
    x = cp.Variable(2)
    objectives = [cp.Minimize(x[0]), cp.Minimize(cp.sum_largest(cp.hstack([x[1], 0 * x]), 1.5))]
    model = Model.from_cvxpy(objectives, [cp.FiniteSet(x[0], [0, 1, 3]), cp.sum(x) >= 3])
    result = paretoq.solve(model, 0)
    assert np.unique(result.f.round(6), axis=0).tolist() == [[0, 3], [1, 2], [3, 0]]
    assert result.stats.failed_solves == 0


def test_infeasible_and_unbounded():
    x = cp.Variable()
    objectives = {"a": cp.Minimize(x), "b": cp.Minimize(cp.square(x))}
    assert paretoq.solve(Model.from_cvxpy(objectives), 0).status == "unbounded"
    model = Model.from_cvxpy(objectives, [cp.abs(x) <= 1, x >= 2])
    assert paretoq.solve(model, 0).status == "infeasible"


X = cp.Variable(name="x")


@pytest.mark.parametrize(
    ("objective", "constraints", "cause"),
    [
        (cp.Maximize(cp.square(X)), [], r"objectives\['b'\]: does not follow"),
        (X, [], r"must be cp\.Minimize"),
        (cp.Minimize(X), [X >= 0, cp.abs(X) >= 1], r"constraints\[1\]: does not follow"),
        (cp.Minimize(X * cp.Parameter(name="p")), [], "the parameter p has no value"),
        (cp.Minimize(cp.Variable(name="x")), [], "the same name"),
        (cp.Minimize(cp.exp(cp.Variable(integer=True))), [], "name another 'solver'"),
    ],
)
def test_faults_are_named(objective, constraints, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        paretoq.solve(Model.from_cvxpy({"a": cp.Minimize(X), "b": objective}, constraints), 0)


def test_a_server_runs_only_what_it_allows_and_has_checked(monkeypatch):
    text = f"problem: {{kind: python, model: '{__name__}:hyperbola'}}"
    with pytest.raises(paretoq.InputError, match="--allow-model"):
        plan_from_text(text, CaseStore())
    monkeypatch.setenv("PARETOQ_MODELS", f"{__name__}:hyperbola")
    plan = plan_from_text(text, CaseStore())
    assert plan.backend == "cvxpy" and plan.study.problem.evaluator(CaseStore())
    changed = plan.study.problem.model_copy(update={"arguments": {"unit": 2}})
    with pytest.raises(paretoq.ParetoqError, match="has its code or its data changed"):
        changed.evaluator(CaseStore())
    with pytest.raises(paretoq.InputError, match="name cvxpy"):
        load_study(hyperbola(), CaseStore(), {"solver": {"backend": "ipopt"}})
