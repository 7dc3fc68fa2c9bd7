"""When solves keep failing, only causes that the problem can have are named."""

import pytest

from paretoq import Model
from paretoq.coordinator.runtime.diagnosis import Diagnosis
from paretoq.core.subproblem import Outcome
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

WORDS = {"kink", "infinite", "constraints", "`worst`", "sizes", "too large"}


def named(study, message="the answer is infeasible or not optimal"):
    diagnosis = Diagnosis(load_study(study, CaseStore()))
    for _ in range(3):
        diagnosis.record(Outcome("failed", message=message, solves=1))
    return {word for word in WORDS if word in diagnosis.cause}


def formulas(objective, *constraints, **fields):
    variables = [{"name": "x", "lower": 0, "upper": 2}, {"name": "k", "type": "binary"}]
    objectives = [{"name": "a", "minimize": objective}, {"name": "b", "minimize": "k - x"} | fields]
    problem = {"variables": variables, "objectives": objectives, "constraints": list(constraints)}
    return {"problem": problem}


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (formulas("x / 2", "x + k >= 3.000001"), {"constraints"}),
        (formulas("x^2 + 2^x"), {"sizes"}),
        (formulas("x + abs(k - 1) + sqrt(k)", "k <= 1"), {"sizes"}),
        (formulas("x", worst=-2), {"`worst`"}),
        (formulas("max(x, 1)"), {"kink"}),
        (formulas("1 / x"), {"infinite"}),
        (formulas("sqrt(x)", "abs(x - 1) <= 1"), {"kink", "infinite", "constraints"}),
        (Model(lambda x: [x[0], -x[0]], [0], [1]), {"kink"}),
    ],
)
def test_a_failure_without_a_sign(study, words):
    assert named(study) == words


@pytest.mark.parametrize(("objective", "word"), [("-log(x)", "infinite"), ("exp(x)", "too large")])
def test_a_value_that_is_not_finite(objective, word):
    assert named(formulas(objective), "a function is not a finite number") == {word}


@pytest.mark.parametrize(("lack", "word"), [("feasible", "constraints"), ("a number", "infinite")])
def test_a_search_without_derivatives_is_not_its_own_cause(lack, word):
    model = Model(lambda x: [x[0], -x[0]], [0], [1], constraints=lambda x: [x[0] - 0.5])
    study = {"problem": model, "solver": {"backend": "cobyqa"}}
    assert named(study, f"none of 40 evaluations is {lack}") == {word}
