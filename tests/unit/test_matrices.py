"""Matrix variables, sparse parameters and variables with `values`, against NumPy."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import paretoq
from paretoq.problems.algebraic.expressions.terms import evaluate, ordered
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify

RANDOM = np.random.default_rng(0)
NUMBERS = {
    "C": RANDOM.normal(size=(2, 3)) * [[1, 0, 1], [0, 1, 1]],
    "Q": RANDOM.normal(size=(3, 3)),
    "a": RANDOM.normal(size=2),
}
POINT = {"X": RANDOM.normal(size=(2, 3)), "y": RANDOM.normal(size=3)}
VARIABLES = [{"name": "X", "shape": [2, 3]}, {"name": "y", "size": 3}]


def study(*objectives, variables=VARIABLES, **more):
    texts = [*objectives, "0"][:2]
    named = [{"name": f"f{i}", "minimize": text} for i, text in enumerate(texts)]
    return {"problem": {"variables": variables, "objectives": named, **more}}


def plan(*objectives, **more):
    return load_study(study(*objectives, **more), CaseStore())


@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize(
    "text",
    [
        "sum(C * X)",
        "sum(X, axis=0) @ y + sum(X, 1) @ a + sum(X.T, axis=-1)[2]",
        "sum(exp(X.T @ a) * y) + a @ X @ y",
        "sum((X @ Q)^2) + sum(abs(C.T @ X)) + sum(sin(X @ X.T))",
        "sum((X * y - 1)^2) + sum((X.T + a)^3)",
        "X[1, 2] + X[0] @ y + X[:, 1] @ a + sum(X[:, 1:]^2) + X.T[2, 0] + X[-1][0]",
        "max(X^2, axis=0) @ y + min(X, axis=1) @ a + max(X) + sum(max(X, C, 0.1))",
        "quad_form(y - 1, Q) + quad_form(X[0], -C.T @ C / 2) + y.T @ Q.T @ y",
        "a @ (2 * C) @ y + C[1] @ y + C[0, 2] + sum(C, axis=0) @ y + a @ C[:, 1:] @ y[1:]",
        "sum(exp(C) / (1 + X^2))",
    ],
)
def test_values_agree_with_numpy(text, form):
    parameters = NUMBERS | {"C": form(NUMBERS["C"]), "Q": form(NUMBERS["Q"])}
    problem = plan(text, parameters=parameters).study.problem
    names = {name: getattr(np, name) for name in ("sum", "exp", "abs", "sin", "min")}
    names["max"] = lambda *u, **k: (
        np.maximum(np.maximum(*u[:2]), u[2]) if u[1:] else np.max(*u, **k)
    )
    names["quad_form"] = lambda x, matrix: x @ matrix @ x
    expected = eval(text.replace("^", "**"), names | NUMBERS | POINT)
    assert problem.evaluator(CaseStore()).evaluate(POINT, None).f[0] == pytest.approx(expected)
    terms = ordered(compile_problem(problem).roots)
    inner = [argument for term in terms for argument in term.arguments if argument.arguments]
    assert len(inner) == len(set(inner))


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        ("sum(sum(X^2, axis=0))", True),
        ("max(sum(abs(X), axis=1))", True),
        ("quad_form(y, P)", True),
        ("quad_form(y, -P)", False),
        ("sum(P @ exp(y))", False),
        ("(P @ [exp(y[0]), -exp(y[1]), sin(y[2])])[0]", True),
    ],
)
def test_convexity_is_seen_through_sparse_matrices(text, convex):
    matrix = sparse.csr_array([[1.0, -2, 0], [-2, 5, 0], [0, 0, 0]])
    assert plan(text, parameters={"P": matrix}).convex == convex


def test_a_new_function_takes_no_name():
    variables = [{"name": "quad_form", "size": 3}, {"name": "T"}, {"name": "axis"}]
    text = "quad_form(quad_form, Q) + T + sum(quad_form * axis, axis=0)"
    problem = plan(text, variables=variables, parameters={"Q": np.eye(3)}).study.problem
    point = {"quad_form": np.array([1.0, 2, 3]), "T": 5, "axis": 2}
    assert evaluate(compile_problem(problem).objectives, point)[0] == 14 + 5 + 12


def test_a_large_linear_model_is_never_dense():
    variables = [{"name": "X", "shape": [400, 500], "lower": 0}]
    constraints = ["sum(X, axis=0) >= 1", "sum(X.T, axis=0) <= 2"]
    assert plan("sum(X)", "sum(X[0])", variables=variables, constraints=constraints).convex
    with pytest.raises(paretoq.InputError, match="if all formulas are linear"):
        plan("sum(X^2)", variables=variables)


def test_a_matrix_comes_back_in_its_shape(tmp_path):
    variables = [{"name": "X", "shape": [2, 3], "lower": 0, "upper": [[1, 1, 1], [1, 1, 0.25]]}]
    given = study("sum((X - 1)^2)", "sum(X)", variables=variables, constraints=["X.T <= [0.5, 1]"])
    result = paretoq.solve(given, workers=0, out=tmp_path, method={"tolerance": 0.1})
    best = result.x["X"][result.f[:, 0].argmin()]
    assert best == pytest.approx(np.array([[0.5, 0.5, 0.5], [1, 1, 0.25]]), abs=1e-3)
    assert result.navigate().feasible
    assert result.to_dataframe()["X[1,2]"].max() == pytest.approx(0.25, abs=1e-3)
    assert all(check.passed for check in verify(tmp_path))


def test_values_give_the_front_of_brute_force(tmp_path):
    sizes, single = [0.44, 0.2, 0.31, 1.5], [7.0]
    variables = [{"name": "g", "size": 2, "values": sizes}, {"name": "h", "values": single}]
    given = study("g @ [3, 2] + h", "sum(1 / g)", variables=variables, constraints=["g[0] <= 0.44"])
    result = paretoq.solve(given, workers=0, out=tmp_path)
    pairs = [pair for pair in itertools.product(sizes, sizes) if pair[0] <= 0.44]
    f = np.array([[3 * a + 2 * b + 7, 1 / a + 1 / b] for a, b in pairs])
    best = [p for p, own in zip(pairs, f, strict=True) if (f <= own).all(axis=1).sum() == 1]
    assert sorted(tuple(point.x["g"]) for point in result.points) == sorted(best)
    assert all(point.configuration == point.x for point in result.points)
    assert all(check.passed for check in verify(tmp_path))


def test_listed_configurations_name_values():
    variables = [{"name": "g", "values": [0.2, 0.31, 0.44]}]
    problem = plan("g", "1/g", variables=variables, configurations=[{"g": 0.31}]).study.problem
    assert [problem.in_user_terms(each) for each in problem.list_configurations()] == [{"g": 0.31}]
    with pytest.raises(paretoq.InputError, match="none of its 'values'"):
        plan("g", "1/g", variables=variables, configurations=[{"g": 0.3}])


@pytest.mark.parametrize("way", ["values", "index", "python"])
def test_stock_sizes_give_three_curves(way):
    sizes, width = [0.2, 0.31, 0.44], {"name": "width", "lower": 1, "upper": 20}
    variables = [{"name": "a", "values": sizes}, width]
    given = study("30*a + width", "1/width/a", variables=variables)
    if way == "index":
        variables = [{"name": "k", "type": "integer", "lower": 0, "upper": 2}, width]
        texts = "30*area[k] + width", "1/(width*area[k])"
        given = study(*texts, variables=variables, parameters={"area": sizes})
    elif way == "python":
        functions = [lambda x: 30 * x[0] + x[1], lambda x: 1 / x[0] / x[1]]
        given = paretoq.Model(functions, variables=variables, convex=True)
    result = paretoq.solve(given, workers=0, method={"points": 12})
    areas = result.x["a"] if "a" in result.x else np.take(sizes, result.x["k"])
    assert result.quality.guarantee == "global" and {0.2, 0.44} <= set(areas) <= set(sizes)
    cost, sag = result.f.T
    assert sag == pytest.approx(1 / (cost - 30 * areas) / areas)
    widths = np.minimum(cost[:, None] - 30 * np.array(sizes), 20)
    assert sag == pytest.approx(1 / np.where(widths > 0.999, widths * sizes, 0).max(axis=1))
