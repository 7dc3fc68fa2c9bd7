"""What every kind of problem and every method must bring, and the traits that kinds state."""

import inspect
from pkgutil import resolve_name
from typing import Literal

import pytest

from paretoq import Model
from paretoq.coordinator.methods.base import Method
from paretoq.core.errors import Findings
from paretoq.problems.base import Problem
from paretoq.problems.kinds import KINDS
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.methods import METHODS
from paretoq.study.options import MethodOptions
from paretoq.study.reading import load_study
from paretoq.verification.methods.base import Claims
from paretoq.workers.models.base import Family
from tests.support.edge_cases import between, problem


def traits(source):
    checked = load_study({"problem": source}, CaseStore()).study.problem
    found, _ = checked.check(CaseStore(), Findings())
    return {name for name, holds in found if holds is True}


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("2*x - y/3", "linear linear_program quadratic convex smooth"),
        ("x^2 + x*y + y^2", "quadratic quadratic_program convex smooth"),
        ("x*y", "quadratic quadratic_program smooth"),
        ("x*x*y", "smooth"),
        ("exp(x)", "convex smooth"),
        ("abs(x - y)", "linear_program convex"),
    ],
)
def test_traits_of_formulas(objective, expected):
    stated = problem([objective, "x + y"], x=between(0, 1), y=between(0, 1)) | {"convex": False}
    assert traits(stated) == {"formulas", *expected.split()}


def test_integers_count_as_constants():
    count = between(0, 3) | {"type": "integer"}
    stated = problem(["n^3 * x", "abs(n - 1) - x"], x=between(0, 1), n=count) | {"convex": False}
    assert traits(stated) == {"linear", "quadratic", "convex", "smooth", "integers", "formulas"}


def test_traits_of_a_python_model():
    model = Model(lambda x: [x[0] ** 2, (x[0] - 1) ** 2], [0], [1], convex=True)
    assert traits(model) == {"convex", "smooth"}


@pytest.mark.parametrize(("core", "smooth"), [("mean(Core)", {"smooth"}), ("max(Core)", set())])
def test_traits_of_a_dose_problem(core, smooth):
    objectives = [{"name": "a", "minimize": core}, {"name": "b", "maximize": "mean(PTV)"}]
    stated = {"kind": "radiotherapy", "case": "phantom:c-shape", "beams": [0]}
    assert traits(stated | {"objectives": objectives}) == {"dose", "convex", *smooth}


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_is_whole(name):
    kind = KINDS[name]
    assert not inspect.isabstract(kind)
    assert kind.model_fields["kind"].annotation == Literal[name]
    assert issubclass(resolve_name(kind.FAMILY), Family)


def test_a_kind_that_leaves_out_a_part_is_an_error():
    class Partial(Problem):
        kind: Literal["partial"]

    with pytest.raises(TypeError, match="evaluator"):
        Partial(kind="partial")


@pytest.mark.parametrize("name", METHODS)
def test_a_method_is_whole(name):
    parts = METHODS[name]
    assert set(parts.load("checks").OPTIONS) <= set(MethodOptions.model_fields)
    assert issubclass(parts.load("machine"), Method)
    assert issubclass(parts.load("claims"), Claims)
    assert list(inspect.signature(parts.load("pictures")).parameters) == ["result", "state"]
