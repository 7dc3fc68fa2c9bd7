"""Pyomo models, against Pyomo's own evaluation and against closed forms."""

import json
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import paretoq
from benchmarks.importing import in_pyomo
from benchmarks.integer_instances import knapsack
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.kinds import load_into
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from paretoq.verification import verify
from tests.support import ROOT, shared


def base():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0.1, 0.9))
    m.n = pyo.Var(["a", "b"], [0], domain=pyo.Integers, bounds=(1, 2))
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.block = pyo.Block([1], rule=lambda b, _: setattr(b, "y", pyo.Var(bounds=(1.1, 2))))
    m.fixed = pyo.Var(initialize=3)
    m.fixed.fix()
    m.alias = pyo.Reference(m.block[:].y)
    m.e = pyo.Expression(expr=m.x[1] * m.p + m.n["a", 0])
    return m


OTHER = base()
EXPRESSIONS = [
    lambda m, x, i: sum(f(x[i]) for f in (pyo.asin, pyo.acos, pyo.atanh, pyo.tan, pyo.log10)),
    lambda m, x, i: pyo.tanh(i * x[i]) * pyo.cosh(-x[1]) / pyo.acosh(m.block[1].y + i),
    lambda m, x, i: pyo.sinh(m.e) - pyo.asinh(x[i] - i) ** 2 / m.fixed + abs(x[i] - 0.5) ** m.p,
    lambda m, x, i: sum((i + j) * x[i] * x[j] for j in x) + x[i] * m.n["b", 0] - m.e**2 + 4,
    lambda m, x, i: sum(j * k * x[j] * x[k] for j in x for k in x) * i + m.n["a", 0] * m.n["b", 0],
    lambda m, x, i: -(i ** x[i]) + x[i] ** m.n["a", 0] + x[i] ** -1 + pyo.exp(x[1]) * (i - 1),
    lambda m, x, i: pyo.log(sum(pyo.exp(j * x[j] - i) for j in x)) + m.fixed * x[i] + i / x[i],
    lambda m, x, i: pyo.sqrt(sum(x.values()) + i * m.e) + pyo.sin(x[1]) + pyo.sin(x[2]) * i,
    lambda m, x, i: 2 * m.e - m.fixed**2 + x[i] / m.p,
]


@pytest.mark.parametrize("rule", EXPRESSIONS)
def test_values_agree_with_pyomo(rule):
    m, random = base(), np.random.default_rng(0)
    m.f = pyo.Objective(m.x.index_set(), rule=lambda m, i: rule(m, m.x, i), sense=pyo.maximize)
    m.f[2].deactivate()
    m.off = pyo.Constraint(expr=m.x[1] >= 5)
    m.off.deactivate()
    m.c = pyo.Constraint(m.x.index_set(), rule=lambda m, i: rule(m, m.x, i) <= -100 * i)
    plan = plan_from_text(json.dumps(paretoq.from_pyomo(m)), CaseStore())
    assert plan.names == ["f[1]", "f[2]", "f[3]"] and plan.study == load_study(m, CaseStore()).study
    problem = plan.study.problem
    rows = compile_problem(problem).rows
    for _ in range(3):
        x = {"x": random.uniform(0.1, 0.9, 3), "n": [2, 1], "fixed": 3, "block[1].y": 1.5}
        load_into(m, x, problem.variable_labels)
        expected = [pyo.value(objective) for objective in m.f.values()]
        assert problem.evaluator(CaseStore()).evaluate(x, None).f == pytest.approx(expected)
        values = evaluate([each.term for each in rows], problem.stored(x))
        slacks = np.hstack([each.upper - v for each, v in zip(rows, values, strict=True)])
        assert sorted(slacks) == pytest.approx(sorted(c.uslack() for c in m.c.values()))


def test_a_nonlinear_model_gives_its_closed_form(tmp_path):
    m = pyo.ConcreteModel("disc")
    m.x = pyo.Var(["east", "north"])
    m.spare = pyo.Var(domain=pyo.NonNegativeReals)
    m.disc = pyo.Constraint(expr=sum((v - 1) ** 2 for v in m.x.values()) <= 1)
    m.a = pyo.Objective(expr=pyo.exp(m.x["east"]))
    m.b = pyo.Objective(expr=-m.x["north"], sense=pyo.maximize)
    m.b.deactivate()
    result = paretoq.solve(m, workers=0, out=tmp_path)
    assert (result.name, result.status, result.quality.guarantee) == ("disc", "converged", "global")
    assert np.hypot(np.log(result.f[:, 0]) - 1, result.f[:, 1] + 1) == pytest.approx(1, abs=1e-5)
    assert result.f.min(axis=0) == pytest.approx([1, -1], abs=1e-2)
    assert list(result.to_dataframe()) == ["a", "b", "x[east]", "x[north]", "spare"]
    assert all(check.passed for check in verify(tmp_path))
    point = result.points[2]
    paretoq.Result.load(tmp_path).load_into(m, point.id)
    assert [m.a(), m.b()] == pytest.approx(point.f)
    with pytest.raises(paretoq.InputError, match=r"no variable x\[east\]"):
        result.load_into(base(), point)


def test_a_knapsack_gives_its_published_front():
    instance = knapsack("2kp50", shared("data") / "integer")
    model = in_pyomo(instance)
    result = paretoq.solve(model, workers=0, method={"tolerance": 0})
    assert instance.is_front(result.f)
    result.load_into(model, result.points[5])
    assert [objective() for objective in model.profit.values()] == result.points[5].f


def test_a_covariance_is_proved_convex():
    m, factors = pyo.ConcreteModel(), np.random.default_rng(0).normal(size=(30, 40))
    covariance = factors @ factors.T
    m.w = pyo.Var(range(30))
    products = (covariance[i, j] * m.w[i] * m.w[j] for i in m.w for j in m.w)
    m.risk, m.gain = pyo.Objective(expr=sum(products)), pyo.Objective(expr=m.w[0])
    assert load_study(m, CaseStore()).convex
    m.ring = pyo.Constraint(range(3), rule=lambda m, i: m.w[i] ** 2 >= 1)
    assert "the constraint ring[0]" in load_study(m, CaseStore()).reason


def test_the_example():
    example = runpy.run_path(ROOT / "examples" / "pyomo_plants.py")
    model = example["plants"]()
    result = paretoq.solve(model, workers=0)
    assert result.f.min(axis=0) == pytest.approx([250 + 140 + 120, 12], abs=1e-4)
    result.load_into(model, result.navigate(limits={"co2": 40}))
    assert model.co2() <= 40 and model.built["wind"].value == 1


def with_component(component):
    m = base()
    m.f = pyo.Objective(expr=m.x[1])
    m.part = component(m)
    return m


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "part: a Pyomo SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.x[1] <= 0.2], [m.x[2] <= 0.2]]), "part: .*gdp.bigm"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x[1]) <= 1), "part: uses floor"),
        (lambda m: pyo.Objective(expr=pyo.Expr_if(m.x[1] >= 0.5, 1, m.x[2])), "part: uses Expr_if"),
        (lambda m: pyo.Objective(expr=OTHER.x[1]), r"x\[1\], which is not part of the model"),
        (lambda m: pyo.Var(domain=pyo.RangeSet(0, 10, 2)), "part: its domain"),
        (lambda m: pyo.Objective(expr=float("nan") * m.x[1]), "part: holds NaN"),
    ],
)
def test_what_cannot_be_carried_over_is_named(component, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        paretoq.solve(with_component(component), workers=0)


def test_a_transformed_model_is_taken():
    m = with_component(lambda m: Disjunction(expr=[[m.x[1] >= 0.7], [m.x[2] >= 0.6]]))
    m.g = pyo.Objective(expr=m.x[2])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    f = paretoq.solve(m, workers=0).f
    assert f[f[:, 0].argsort()] == pytest.approx(np.array([[0.1, 0.6], [0.7, 0.1]]), abs=1e-5)


def test_an_abstract_model_is_refused():
    with pytest.raises(paretoq.InputError, match="create_instance"):
        paretoq.solve(pyo.AbstractModel())
