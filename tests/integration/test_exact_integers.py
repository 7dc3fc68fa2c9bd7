"""Constraints on integers alone hold exactly, however a configuration comes about."""

import itertools

import pytest

import paretoq
from tests.support.edge_cases import between, problem

BINARY = {"type": "binary"}
PAIRS = [{"a": a, "b": b} for a, b in itertools.product([0, 1], repeat=2)]


def chosen(study):
    result = paretoq.solve(study, workers=0)
    assert result.status == "converged"
    return {(point.x["a"], point.x["b"]) for point in result.points}


@pytest.mark.parametrize("listed", [None, PAIRS], ids=["enumerated", "listed"])
@pytest.mark.parametrize("more", [{}, {"x": between(0, 1)}], ids=["alone", "mixed"])
@pytest.mark.parametrize(
    ("constraint", "has_both"),
    [
        ("5000004*a + 5000005*b <= 10000000", False),
        ("5e14*a + (5e14 + 1)*b <= 1e15", False),
        ("1e-9*a + 1e-9*b <= 1.5e-9", False),
        ("(1000*a + 1000*b)^2 <= 3999999", False),
        ("0.1*a + 0.2*b <= 0.3", True),
        ("1e6*(0.1*a + 0.2*b - 0.3) <= 0", True),
        ("(0.1*a + 0.2*b)^2 <= 0.09", True),
    ],
)
def test_in_formulas(constraint, has_both, more, listed):
    objectives = ["max a + b", "a + 2*b + x^2" if more else "a + 2*b"]
    fields = problem(objectives, [constraint], a=BINARY, b=BINARY, **more)
    found = chosen({"problem": fields | {"configurations": listed}})
    assert found == {(0, 0), (1, 0)} | ({(1, 1)} if has_both else set())


def test_in_one_element_of_a_vector():
    rows = ["[5000004*a + 5000005*b, x] <= [10000000, 1]"]
    fields = problem(["max a + b", "a + 2*b + x^2"], rows, a=BINARY, b=BINARY, x={})
    assert chosen({"problem": fields}) == {(0, 0), (1, 0)}


@pytest.mark.parametrize("more", [[], [{"name": "x", "lower": 0, "upper": 1}]])
@pytest.mark.parametrize(("costs", "budget"), [((5000004, 5000005), 1e7), ((0.1, 0.2), 0.3)])
def test_in_a_python_model(costs, budget, more):
    model = paretoq.Model(
        lambda x: [-x[0] - x[1], x[0] + 2 * x[1] + x[2:] @ x[2:]],
        variables=[{"name": "a", **BINARY}, {"name": "b", **BINARY}, *more],
        constraints=lambda x: [x[:2] @ costs],
        constraint_upper=[budget],
        convex=True,
    )
    assert chosen(model) == {(0, 0), (1, 0)} | ({(1, 1)} if budget < 1 else set())
