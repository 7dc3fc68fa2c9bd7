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
    lambda m, x, i: pyo.prod(1 + x[1 + j % 3] / (i + j) for j in range(60)),
    lambda m, x, i: pyo.Expr_if(m.p >= i, x[i], x[1] ** 2) + pyo.exp(pyo.Expr_if(m.p >= 2, 0, m.e)),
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


@pytest.mark.slow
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
        (
            lambda m: m.x[1].setub(None) or pyo.SOSConstraint(var=m.x, sos=1),
            r"part: .*x\[1\] lacks",
        ),
        (lambda m: Disjunction(expr=[[m.x[1] <= 0.2], [m.x[2] <= 0.2]]), "part: .*gdp.bigm"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x[1]) <= 1), "part: uses floor"),
        (lambda m: pyo.Objective(expr=pyo.Expr_if(m.x[1] >= 0.5, 1, m.x[2])), "part: uses Expr_if"),
        (lambda m: pyo.Objective(expr=OTHER.x[1]), r"x\[1\], which is not part of the model"),
        (lambda m: pyo.Var(domain=pyo.Set(initialize="ab")), "part: its domain"),
        (lambda m: m.x[2].fix() or pyo.Var(), r"x\[2\]: is fixed, but has no value"),
        (lambda m: m.p.set_value(pyo.Param.NoValue) or pyo.Var(bounds=(0, m.p)), "part: cannot"),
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


def test_piecewise_as_pyomo_writes_it_by_default():
    m, heights = pyo.ConcreteModel(), [5, 4, 1, 0.8, 0]
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2, 3, 4], f_rule=heights, pw_constr_type="EQ")
    m.f, m.g = pyo.Objective(expr=m.x), pyo.Objective(expr=m.y)
    result = paretoq.solve(m, workers=0)
    x, y = result.f.T
    assert y == pytest.approx(np.interp(x, range(5), heights)) and np.ptp(x) == pytest.approx(4)
    result.load_into(m, result.points[3])
    assert [m.x.value, m.y.value] == result.points[3].f


def test_an_ordered_set_and_listed_domains_against_brute_force():
    m, sizes, steps = pyo.ConcreteModel(), [0.5, 1.5, 4], range(0, 7, 3)
    m.x = pyo.Var([1, 2], bounds=(-1, None))
    m.size, m.step = (
        pyo.Var(domain=pyo.Set(initialize=sizes)),
        pyo.Var(domain=pyo.RangeSet(0, 6, 3)),
    )
    m.room = pyo.Constraint(expr=2 * m.x[1] + m.x[2] <= m.size)
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.gain = pyo.Objective(expr=3 * m.x[1] + m.x[2] + m.step, sense=pyo.maximize)
    m.cost = pyo.Objective(expr=m.size + 2 * m.step)
    every = np.array([(1.5 * size + step, size + 2 * step) for size in sizes for step in steps])
    front = [f for f in every if ((every[:, 0] >= f[0]) & (every[:, 1] <= f[1])).sum() == 1]
    f = paretoq.solve(m, workers=0).f
    assert f[f[:, 0].argsort()] == pytest.approx(np.unique(front, axis=0))


def test_rounding_in_fixed_values_and_bounds_excludes_nothing():
    m = pyo.ConcreteModel()
    m.k, m.share = pyo.Var(domain=pyo.Integers, bounds=(0.1 * 3 * 10, 4)), pyo.Var([1, 2])
    m.share[1].fix(0.1)
    m.share[2].fix(0.2)
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 0.3)
    m.f, m.g = pyo.Objective(expr=m.k), pyo.Objective(expr=-m.k)
    result = paretoq.solve(m, workers=0)
    assert (sorted(result.f[:, 0]), result.warnings) == ([3, 4], [])
    m.share[2].fix(0.21)
    assert paretoq.solve(m, workers=0).status == "infeasible"


def test_an_abstract_model_is_refused():
    with pytest.raises(paretoq.InputError, match="create_instance"):
        paretoq.solve(pyo.AbstractModel())


def test_a_binary_that_is_fixed_at_a_fraction_keeps_it():
    model = pyo.ConcreteModel()
    model.z, model.x = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 1))
    model.z.fix(0.4, skip_validation=True)
    model.f = pyo.Objective(expr=model.x + model.z)
    (point,) = paretoq.solve(model, workers=0).points
    assert (point.f, point.x) == ([pytest.approx(0.4)], pytest.approx({"z": 0.4, "x": 0}))
