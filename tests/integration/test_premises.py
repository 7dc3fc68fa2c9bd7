"""A model that is not smooth, or a refuted claim, has no guarantee: new, verified, or resumed."""

import numpy as np
import pytest

import paretoq
from paretoq import Model, verification
from paretoq.problems.algebraic import checks as algebraic
from paretoq.problems.python import checks as python
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.models.python import PythonFamily
from tests.support import shared

FEW = {"method": {"tolerance": 0.2, "restarts": 0}, "solver": {"max_iter": 30}}


def python_study(name):
    problem = {"kind": "python", "model": f"models:{name}", "folder": str(shared("faults"))}
    return {"problem": problem}


def failed_checks(folder, model):
    return {c.name: c.message for c in verification.verify(folder, model=model) if not c.passed}


@pytest.mark.parametrize(
    ("name", "cause"), [("plates", "jumps by"), ("steps", "jumps by 1"), (None, "is worse midway")]
)
def test_a_stored_guarantee_fails_verification_until_the_study_goes_on(
    name, cause, tmp_path, monkeypatch, caplog
):
    study = python_study(name) if name else shared("faults/refuted-claim.yaml")
    model = name and f"models:{name}"
    with monkeypatch.context() as unchecked:
        unchecked.setattr(python, "try_premises", lambda *_: None)
        unchecked.setattr(algebraic, "_try_claim", lambda *_: None)
        before = paretoq.solve(study, 0, out=tmp_path, **FEW)
    assert before.quality.guarantee != "none"
    assert cause in failed_checks(tmp_path, model)["premises"]

    after = paretoq.solve(study, 0, out=tmp_path, **FEW)
    assert (after.status, after.quality.guarantee) == ("incomplete", "none")
    assert after.quality.error_bound is None and after.points
    assert cause in after.warnings[0] and cause in caplog.text
    assert failed_checks(tmp_path, model) == {}


@pytest.mark.parametrize(
    ("unit", "start"), [(1e-8, 0), (1e-8, 1e-8), (1e9, 0), (1e9, 1), (1e12, 1)]
)
def test_differences_are_exact_in_any_units(unit, start):
    def objectives(x):
        u = x[0] / unit
        return [np.tanh(u) + 2 + x[1], np.sqrt(1 + (u - 1) ** 2) + x[1] ** 2]

    plan = load_study(Model(objectives, [None, 0], [None, 1], [start, 0.5]), CaseStore())
    model = PythonFamily(plan.study.problem, CaseStore()).model(None)
    for u in (start / unit, 0.3):
        exact = [1 / np.cosh(u) ** 2, (u - 1) / np.sqrt(1 + (u - 1) ** 2)]
        found = model.gradients(np.array([u * unit, 0.5]))[:, 0] * unit
        assert found == pytest.approx(exact, rel=1e-7)
    bends = model.hessian(np.array([0.0, 0.5]), np.array([0.0, 1.0]), np.zeros(0))
    assert bends[[0, 2]] * [unit**2, 1] == pytest.approx([2**-1.5, 2], rel=1e-2)


@pytest.mark.parametrize(("offset", "guarantee"), [(1e6, "global"), (1e11, "none"), (1e13, "none")])
def test_a_constant_that_drowns_the_differences_leaves_no_bound(offset, guarantee):
    model = Model(lambda x: [x[0] + offset, (1 - x[0]) ** 2], [0], [1], convex=True)
    result = paretoq.solve(model, workers=0, limits={"max_solves": 20})
    assert result.quality.guarantee == guarantee
    assert any("subtract its constant" in each for each in result.warnings) == (guarantee == "none")
    if guarantee == "global":
        assert result.x["x"].min() == pytest.approx(0, abs=1e-3)
