"""A result in Python: arrays, tables, pictures, and choices whose true values are known."""

import json
import pickle
import sys

import numpy as np
import pytest

import paretoq
from paretoq.core.errors import InputError, ParetoqError
from paretoq.explore.report import report
from paretoq.explore.view.pictures import drawings
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support import slow
from tests.support.edge_cases import between, problem

NAME = "</script><b>%{x} $a$"
BALL = problem(["x[0]", "max 5 - 2 * x[1]", "exp(x[2])"], ["sum((x - 1)^2) <= 1"], x={"size": 3})
BALL["objectives"][0]["name"], BALL["objectives"][2]["name"] = NAME, "=1+1"
DOSE = {
    "kind": "radiotherapy",
    "case": "phantom:c-shape?voxel=12&beamlet=24",
    "beams": [0, 120, 240],
    "objectives": [
        {"name": "even", "minimize": "deviation(PTV, 50) + overdose(PTV, 52) + smoothness()"},
        {"name": "cold", "maximize": "min(PTV) + geud(PTV, -10) - underdose(PTV, 48)"},
        {"name": "rest", "minimize": "max(Core) + mean(BODY - PTV)"},
    ],
    "constraints": ["geud(PTV, 10) <= 55", "mean(PTV) >= 45"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ball")


@pytest.fixture(scope="module")
def ball(folder):
    return paretoq.solve(
        {"name": NAME, "problem": BALL, "method": {"tolerance": 0.05}}, 0, out=folder
    )


@pytest.fixture(scope="module")
def dose():
    return paretoq.solve({"problem": DOSE, "method": {"tolerance": 0.1}}, 0)


def walk(result, steps):
    random, choice = np.random.default_rng(0), result.navigate()
    for _ in range(steps):
        index = random.integers(len(result.objectives))
        move = {result.objectives[index].name: random.uniform(*choice.ranges[index])}
        yield (choice := result.navigate(choice.f, move=move))


def test_a_navigated_solution_is_feasible_and_no_worse_than_shown(ball):
    for choice in walk(ball, 40):
        x = np.array(choice.x["x"])
        assert choice.feasible and np.sum((x - 1) ** 2) <= 1 + 1e-6
        assert choice.true_f == pytest.approx([x[0], 5 - 2 * x[1], np.exp(x[2])])
        assert ((np.array(choice.true_f) - choice.f) * [1, -1, 1] <= 1e-9).all()


def test_so_is_a_navigated_plan(dose):
    for choice in walk(dose, 10):
        assert choice.feasible and choice.structures["PTV"]["mean"] >= 45 - 1e-4
        assert ((np.array(choice.true_f) - choice.f) * [1, -1, 1] <= 1e-4).all()


def test_true_dose_values_agree_with_the_solvers_model(dose):
    evaluator = load_study({"problem": DOSE}, CaseStore()).study.problem.evaluator(CaseStore())
    for point in dose.points:
        truth = evaluator.evaluate(point.x, point.configuration)
        assert truth.f == pytest.approx(point.f, rel=1e-5)
        assert list(truth.structures) == list(point.structures)
        assert truth.structures["Core"]["max"] == pytest.approx(point.structures["Core"]["max"])
    assert evaluator.evaluate({"fluence": 2 * dose.x["fluence"][0]}, DOSE["beams"]).violation > 0.5


def test_a_false_claim_of_convexity_shows_in_the_choice():
    """The hole is too narrow for checking to find."""
    holed = problem(["x", "-x"], ["1e10 * (x - 0.5)^2 >= 1"], x=between(0, 1) | {"start": 0.9})
    result = paretoq.solve({"problem": holed, "method": {"name": "sandwich", "restarts": 4}}, 0)
    assert result.navigate(move={"f1": 0.5}).feasible is False


def test_a_loaded_result_needs_its_study_for_true_values(ball, folder):
    bare, whole = paretoq.Result.load(folder), paretoq.Result.load(folder, {"problem": BALL})
    assert bare == ball == pickle.loads(pickle.dumps(ball))
    assert (bare.navigate().x, bare.navigate().true_f) == (ball.navigate().x, None)
    assert whole.navigate() == ball.navigate()
    with pytest.raises(InputError, match="not of this study"):
        paretoq.Result.load(folder, {"problem": DOSE})


def test_arrays_and_tables(ball, monkeypatch):
    assert ball.x["x"][:, 0] == pytest.approx(ball.f[:, 0])
    frame = ball.to_dataframe()
    assert list(frame.index) == [point.id for point in ball.points]
    assert np.array_equal(frame, np.hstack([ball.f, ball.x["x"]]))
    assert list(frame.columns[:3]) == [NAME, "f2", "=1+1"]
    assert ball.to_csv().startswith(f"id,{NAME},f2,'=1+1,x[0]")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ParetoqError, match="needs pandas"):
        ball.to_dataframe()


def test_plots_show_the_points_and_the_choice(ball, dose):
    choice = ball.navigate()
    *_, points, cursor = ball.plot(solution=choice).data
    assert np.array_equal(np.transpose([points.x, points.y, points.z]), ball.f)
    assert [*cursor.x, *cursor.y, *cursor.z] == choice.f
    plan = dose.navigate()
    assert max(dose.plot("dvh", plan).data[0].x) == plan.structures["BODY"]["max"]
    assert np.max(dose.plot("slice", plan).data[0].z) > 45
    assert {0, 120, 240} < set(dose.plot("beams").data[1].theta)
    with pytest.raises(InputError, match="no picture 'dvh'; it has front, parallel"):
        ball.plot("dvh")


def test_names_stay_text(ball, folder):
    for name in drawings(ball, ball._origin.history):
        text = str(ball.plot(name).to_dict())
        assert "<b>" not in text and "&gt;%{x}" not in text and "$a$" not in text
    assert "<b>" not in ball._repr_html_() and "&lt;/script&gt;" in ball._repr_html_()
    assert "</script><b>" not in (folder / "report.html").read_text()


def test_one_point_and_none():
    alone = paretoq.solve({"problem": problem(["x^2", "2 * x^2", "max -x^2"], x={})}, 0)
    assert len(alone.points) == 1
    assert all(alone.plot(name).data for name in ("front", "parallel", "matrix", "state"))
    empty = paretoq.solve({"problem": problem(["x", "-x"], ["x >= 2"], x=between(0, 1))}, 0)
    assert (empty.x, empty.to_dataframe().shape) == ({}, (0, 2))
    assert "infeasible" in empty._repr_html_()
    with pytest.raises(InputError, match="no points"):
        empty.plot()


@pytest.mark.parametrize("count", [2, 3, slow(4)])
@pytest.mark.parametrize(
    "method", ["sandwich", "hyperbox", "adaptive", "categories", "configurations"]
)
def test_every_stage_of_every_method_can_be_drawn(method, count):
    objectives = ["max -x[0] - n", *(f"x[{i}] - n" for i in range(1, count))]
    n = between(0, 1) | {"type": "integer"} if method == "configurations" else between(0, 0)
    ball = problem(objectives, ["sum((x - 1)^2) <= 1"], x={"size": count}, n=n)
    for index, objective in enumerate(ball["objectives"] if method == "categories" else ()):
        objective["thresholds"] = [0.3, 0.6, None] if index else [-0.3, -0.6]
    for solves in (1, count, 3 * count):
        study = {"problem": ball, "method": {"name": method}, "limits": {"max_solves": solves}}
        result = paretoq.solve(study, 0)
        page = report(result, result._origin)
        shown = json.loads(page.partition('id="study">')[2].partition("</script>")[0])
        assert (shown["status"], shown["message"]) == (result.status, result.message)
        assert [point["f"] for point in shown["points"]] == result.f.tolist()
        assert set(shown["pictures"]) == set(drawings(result, result._origin.history))
    names = drawings(result, result._origin.history)
    assert {"state", "timeline"} < set(names)
    assert all(result.plot(name).data for name in names)


def test_a_python_model_is_evaluated_too():
    model = paretoq.Model(lambda x: [x[0] ** 2, (x[0] - 1) ** 2], [-2], [2], convex=True)
    result = paretoq.solve(model, 0, method={"tolerance": 0.1})
    choice = result.navigate(move={result.objectives[0].name: 0.123})
    assert np.sqrt(choice.true_f).sum() == pytest.approx(1) and choice.true_f[0] < 0.123
