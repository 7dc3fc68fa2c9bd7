"""Enumerating integers, and the checks of lists and searches."""

import itertools

import numpy as np
import pytest

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.enumeration import hold_exactly
from paretoq.problems.algebraic.expressions.intervals import ranges
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support.edge_cases import problem

Z = {"type": "integer", "size": 3, "lower": -2, "upper": 3}
BINARY = {"type": "binary"}


def load(constraints=(), z=Z, method=None, **fields):
    mixed = problem(["x + sum(z)", "b - x"], constraints, z=z, x={"lower": 0}, b=BINARY)
    return load_study({"problem": mixed | fields, "method": method or {}}, CaseStore())


def search(**fields):
    objectives = [{"name": name, "minimize": f"mean({name})"} for name in ("PTV", "Core")]
    dose = {"kind": "radiotherapy", "case": "phantom:c-shape", "objectives": objectives}
    return load_study({"problem": dose | {"search": {"beams": 2} | fields}}, CaseStore())


@pytest.mark.parametrize("seed", range(10))
def test_enumeration_matches_brute_force(seed):
    random = np.random.default_rng(seed)
    a, c = random.integers(-3, 4, (2, 3)), random.integers(-3, 4, 3) / 10
    constraints = ["A @ z <= 2 + 3*b", "-0.3 <= c @ z <= 0.3", "sum(z^2) >= 2", "x <= z[0]"]
    plan = load(constraints, parameters={"A": a.tolist(), "c": c.tolist()})
    expected = [
        (*z, b)
        for *z, b in itertools.product(*[range(-2, 4)] * 3, (0, 1))
        if (a @ z <= 2 + 3 * b).all() and abs(round(c @ z, 9)) <= 0.3 and np.dot(z, z) >= 2
    ]
    assert plan.study.problem.list_configurations() == expected


def test_linear_constraints_make_huge_spaces_small():
    choose_two = load(["sum(z) == 2", "b == 1"], z={"type": "binary", "size": 60})
    assert len(choose_two.study.problem.list_configurations()) == 60 * 59 // 2
    wide = load(["5 <= 2*z <= 9"], z={"type": "integer", "lower": -1e12, "upper": 1e12})
    assert wide.study.problem.list_configurations() == [(3, 0), (3, 1), (4, 0), (4, 1)]


def test_nonlinear_constraints_make_huge_spaces_small():
    discs = ["(z[0] - 2)^2 + (z[1] - 5)^2 <= 10", "norm(z[2:] - [3, 8]) <= sqrt(10)", "b == 1"]
    listed = load(discs, z=Z | {"size": 4, "lower": -1e9, "upper": 1e9}).study.problem
    disc = [(i, j) for i in range(-3, 4) for j in range(-3, 4) if i * i + j * j <= 10]
    expected = [(i + 2, j + 5, k + 3, m + 8, 1) for i, j in disc for k, m in disc]
    assert listed.list_configurations() == expected


def test_constraints_with_continuous_variables_prune_what_would_be_refused():
    wide = load(["x^2 + sum(z^2) <= 1", "b == 1"], z=Z | {"lower": -100, "upper": 100})
    expected = [(*z, 1) for z in itertools.product((-1, 0, 1), repeat=3) if np.dot(z, z) <= 1]
    assert wide.study.problem.list_configurations() == expected


@pytest.mark.parametrize(
    "text",
    [
        "z[0] * z[1] - z[2]^3",
        "z @ Q @ z + sum(Q @ z)",
        "sum(sin(z)) * cos(z[0] / 2) + tan(z[1] / 3)",
        "1 / z[0] + z[1]^-2 + sqrt(z[2])",
        "z[0]^z[1] + 2^z[2]",
        "log(z[0]) - exp(z[1]) + atan(z[2])",
        "max(z) - min(z[0], z[1], 1) * abs(z[2]) + norm([z[0], 2])",
        "0.1 * z[0]^2 + 0.2 * z[1]^2 - 0.3 * z[2]^2",
    ],
)
def test_pruning_by_ranges_loses_no_configuration(text):
    matrix = {"Q": [[2, -1, 0], [-1, -3, 4], [0, 4, 1]]}
    for constraint in (f"{text} <= 0", f"{text} >= 0", f"1 <= {text} <= 2"):
        mixed = load([constraint], parameters=matrix, convex=False).study.problem
        program = compile_problem(mixed)
        boxes = np.sort(np.random.default_rng(0).integers(-2, 4, (2, 300, 3)), axis=0) * 1.0
        ((low, high),) = ranges([program.rows[0].term], {"z": tuple(boxes)})
        grid = np.array(list(itertools.product(range(-2, 4), repeat=3)))
        values = np.hstack([evaluate([program.rows[0].term], {"z": z}) for z in grid])
        inside = ((boxes[0][:, None] <= grid) & (grid <= boxes[1][:, None])).all(axis=2)
        assert not (inside & ((values < low - 1e-12) | (values > high + 1e-12))).any()
        expected = [(*z, b) for z in grid for b in (0, 1) if hold_exactly(program.rows, {"z": z})]
        assert mixed.list_configurations() == expected


@pytest.mark.parametrize(
    "z",
    [
        BINARY | {"size": 13},
        BINARY | {"size": 50_000},
        {"type": "integer", "lower": 0, "upper": 1e15},
    ],
)
def test_too_many_are_refused_with_advice(z):
    with pytest.raises(InputError, match=r"too many configurations.*problem\.configurations"):
        load(z=z, method="configurations")


def test_an_enumeration_needs_both_bounds():
    with pytest.raises(InputError, match=r"variables\[0\].*needs both"):
        load(z={"type": "integer", "lower": 0}, method="configurations")


def test_a_list_replaces_the_enumeration():
    entry = {"z": [0, 1] * 20, "b": 1}
    listed = load(z=BINARY | {"size": 40}, configurations=[entry]).study.problem
    (configuration,) = listed.list_configurations()
    assert listed.in_user_terms(configuration) == entry


@pytest.mark.parametrize(
    ("entry", "field", "cause"),
    [
        ({"z": [0, 0, 0]}, "[1]", "no value for 'b'"),
        ({"z": [0, 0], "b": 0}, "[1].z", "a list of 3"),
        ({"z": [0, 0, 0], "b": [0]}, "[1].b", "one whole number"),
        ({"z": [0, 0, 4], "b": 0}, "[1].z", "outside"),
        ({"z": [0, 0, 0], "b": 0.5}, "[1].b", "whole number"),
        ({"z": [0, 0, 0], "b": 0, "x": 1}, "[1].x", "no integer variable 'x'"),
        ({"z": [1, 1, 1], "b": 1}, "[1]", "same as configurations[0]"),
    ],
)
def test_a_bad_entry(entry, field, cause):
    with pytest.raises(InputError) as error:
        load(configurations=[{"z": [1, 1, 1], "b": 1}, entry])
    assert error.value.faults[0].field == f"problem.configurations{field}"
    assert cause in error.value.faults[0].message


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({"points": 5, "tolerance": 0.1}, "not both"),
        ({"points": 10**6}, "at most 10,000"),
        ({"tolerance": 1e-7}, "at least 0.0001"),
    ],
)
def test_bad_options(method, cause):
    with pytest.raises(InputError, match=cause):
        load(method=method)


def test_a_search_knows_its_angles():
    assert search().angles == list(range(0, 360, 10))
    plan = search(angles=[90, -90, 0], starts=[[5, 90]])
    assert (plan.method, plan.angles) == ("configurations", [0, 5, 90, 270])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"beams": 37}, "only 36 beams"),
        ({"starts": [[0, 10, 20]]}, "needs 2 beams"),
        ({"starts": [[0, 360]]}, "listed twice"),
        ({"angles": [0, 10, [20, 5]]}, "no beam at"),
        ({"starts": [[0, 10], [0, 20]], "max_configurations": 1}, "more starts"),
    ],
)
def test_a_bad_search(fields, cause):
    with pytest.raises(InputError, match=cause):
        search(**fields)
