"""What every dose function must hold to, and adding one."""

import re
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse import hstack
from scipy.special import logsumexp, softmax

import paretoq
from paretoq.problems.radiotherapy.base import CONVEX, DoseFunction, Expansion, Form, Parameter
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.evaluation import DoseEvaluator
from paretoq.problems.radiotherapy.expressions import parse_objective
from paretoq.problems.radiotherapy.functions import FUNCTIONS, register
from paretoq.problems.syntax.nodes import ExpressionError
from paretoq.workers.solvers import ipopt
from tests.support import ROOT
from tests.support.cases import dose_problem

CASE, BEAMS = "phantom:c-shape?voxel=10&beamlet=40", [0, 120, 240]


class SoftMax(DoseFunction):
    name, degree = "softmax", 1
    takes = Parameter("k", lambda k: k > 0, "k must be positive")
    help = "a smooth stand-in for the greatest dose"
    curvature, form = CONVEX, Form.SMOOTH

    def value(self, dose):
        return float(np.log(np.mean(np.exp(self.parameter * dose))) / self.parameter)

    def expand(self, dose):
        k = self.parameter
        shares = softmax(k * dose)
        return Expansion(logsumexp(k * dose, b=1 / len(dose)) / k, shares, k * shares, -k)


@pytest.fixture
def added():
    with patch.dict(FUNCTIONS):
        yield register(SoftMax)


def test_an_added_function_is_solved_by_the_newton_solver(added, monkeypatch):
    monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was needed"))
    problem = dose_problem(CASE, ["softmax(Core, 0.2)", "deviation(PTV, 50)"], beams=BEAMS)
    study = {"problem": problem.model_dump(exclude_none=True), "method": {"tolerance": 0.05}}
    result = paretoq.solve(study, workers=0)
    assert result.status == "converged" and result.quality.error_bound <= 0.05

    case = CaseStore().open(CASE)
    whole = hstack([case.beam(Angles(angle)).dose for angle in BEAMS]).toarray().astype(float)
    core, target = whole[case.structure("Core")], whole[case.structure("PTV")]

    def plain(x):
        return np.array([5 * np.log(np.exp(core @ x / 5).mean()), ((target @ x - 50) ** 2).mean()])

    evaluator = DoseEvaluator(problem, CaseStore())
    for point in result.points:
        expected = pytest.approx(plain(np.array(point.x["fluence"])), rel=1e-5, abs=1e-8)
        assert point.f == expected
        assert evaluator.evaluate(point.x, BEAMS).f == expected

    f = np.array([point.f for point in result.points])
    weights, size = 0.5 / np.ptp(f, axis=0), whole.shape[1]
    best = minimize(lambda x: weights @ plain(x), np.ones(size), bounds=[(0, None)] * size)
    assert (f @ weights).min() == pytest.approx(best.fun, abs=0.05)


@pytest.mark.parametrize(
    "part", ["name", "help", "takes", "degree", "curvature", "form", "value", "expand"]
)
def test_leaving_out_a_part_is_an_error_at_once(part):
    parts = {key: value for key, value in vars(SoftMax).items() if key[0] != "_" and key != part}
    with pytest.raises(TypeError, match=f"the dose function Partial lacks {part}$"):
        register(type("Partial", (DoseFunction,), parts))
    assert "softmax" not in FUNCTIONS


def test_messages_give_the_help_texts(added):
    with pytest.raises(ExpressionError) as unknown:
        parse_objective("integral(PTV)")
    assert all(f"{each.usage()}, {each.help}" in str(unknown.value) for each in FUNCTIONS.values())
    with pytest.raises(ExpressionError, match=r"write softmax\(structure, k\) for a smooth"):
        parse_objective("softmax(PTV)")
    with pytest.raises(ExpressionError, match="k must be positive"):
        parse_objective("softmax(PTV, 0)")


def test_the_manual_lists_every_function():
    page = (ROOT / "docs" / "radiotherapy.md").read_text()
    listed = re.findall(r"^\| `(\w+)\(.*?\)` \| (.*?) \|", page, re.MULTILINE)
    assert listed == [(name, function.help) for name, function in FUNCTIONS.items()]


TERMS = [
    function(None, parameter)
    for function in [*FUNCTIONS.values(), SoftMax]
    for parameter in ([-3.0, 0.0, 0.5, 1.0, 2.0, 4.0] if function.takes else [0.0])
    if not function.takes or function.takes.accepts(parameter)
]


@pytest.mark.parametrize("term", TERMS, ids=lambda term: f"{term.name}-{term.parameter:g}")
def test_the_parts_of_a_function_agree(term):
    dose, step = np.random.default_rng(0).uniform(0.2, 5, 12), 1e-6
    at, shifts = term.expand(dose), step * np.eye(len(dose))
    assert at.value == pytest.approx(term.value(dose))
    slope = [(term.value(dose + each) - term.value(dose - each)) / (2 * step) for each in shifts]
    assert at.slope == pytest.approx(slope, abs=1e-7)
    bends = [term.expand(dose + each).slope - term.expand(dose - each).slope for each in shifts]
    hessian = np.diag(at.diagonal) + at.coupling * np.outer(at.slope, at.slope)
    assert hessian == pytest.approx(np.array(bends) / (2 * step), abs=1e-6)
    assert np.linalg.eigvalsh((term.curvature or 0) * hessian).min() > -1e-12
    assert term.curvature or not hessian.any()
    assert (term.curvature or 0) * at.coupling <= 0

    excess = dose - term.parameter
    heights, count = np.sort(np.repeat(term.side * dose, 200)), round(24 * term.parameter)
    by_form = {
        Form.TAIL: term.side * heights[-count:].mean(),
        Form.DOSE_AT_VOLUME: np.sort(dose)[-max(int(np.ceil(0.12 * term.parameter)), 1)],
        Form.VOLUME_AT_DOSE: 100 * np.mean(excess >= 0),
        Form.SMOOTH: at.value,
        Form.MEAN: dose.mean(),
        Form.MEAN_SQUARE: np.mean(excess**2),
        Form.ROOT_MEAN_SQUARE: np.sqrt(np.mean(dose**2)),
        Form.EXTREME: term.side * np.max(term.side * dose),
        Form.PENALTY: np.mean(np.maximum(0, term.side * excess) ** 2),
    }
    assert by_form[term.form] == pytest.approx(at.value)
