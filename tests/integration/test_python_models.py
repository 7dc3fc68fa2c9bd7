import itertools
import math
import threading

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real
from pymoo.problems import get_problem

import paretoq
from paretoq import InputError, Model
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from tests.support import slow

COARSE = {"tolerance": 0.05}


def distances(x):
    return [x @ x, (x[0] - 1) ** 2 + x[1] ** 2]


def pair(objectives=distances, **options):
    """Its front is √f1 + √f2 = 1."""
    return Model(objectives, [-2, -1], [3, 2], **{"convex": True} | options)


def assert_on_front(f):
    assert len(f) >= 3
    assert np.sqrt(np.abs(f)).sum(axis=1) == pytest.approx(1, abs=1e-4)


def solve(model, **options):
    return paretoq.solve(model, workers=0, **options)


def refusal(model):
    with pytest.raises(InputError) as error:
        solve(model)
    assert "paretoq/problems" not in str(error.value)
    return str(error.value)


def gradients(x):
    return [2 * x, 2 * (x - [1, 0])]


@pytest.mark.parametrize(
    "given",
    [{}, {"gradients": gradients}, {"hessian": lambda x, w, _: 2 * w.sum() * np.eye(2)}],
    ids=["differences", "gradients", "hessian"],
)
def test_the_bound_is_true_whatever_derivatives_are_given(given):
    result = solve(pair(**given), method={"tolerance": 0.01})
    assert (result.status, result.stats.failed_solves, result.warnings) == ("converged", 0, [])
    assert_on_front(result.f)
    t, (f1, f2) = np.linspace(0, 1, 2001), result.f[np.argsort(result.f[:, 0])].T
    bound = result.quality.error_bound
    assert result.quality.guarantee == "global" and bound <= 0.01
    assert (np.interp(t**2 + bound, f1, f2) <= (1 - t) ** 2 + bound + 1e-7).all()


@pytest.mark.parametrize("method", ["hyperbox", {"name": "adaptive", "spacing": 0.2}])
def test_other_methods(method):
    result = solve(pair(), method=method, limits={"max_solves": 15})
    assert_on_front(result.f)


def test_thresholds_and_a_maximized_objective():
    functions = {"near": lambda x: distances(x)[0], "gain": lambda x: -distances(x)[1]}
    thresholds = {"near": [0.1, 0.5], "gain": [-0.1, -0.5]}
    result = solve(pair(functions, maximize="gain", thresholds=thresholds))
    assert (result.method, result.status) == ("categories", "converged")
    assert sorted(
        (point.f[0] <= 0.1 + 1e-6, point.f[1] >= -0.1 - 1e-6) for point in result.points
    ) == [
        (False, True),
        (True, False),
    ]


def test_worst_cuts_the_front_off():
    result = solve(pair(worst={"f1": np.float64(0.25)}), method=COARSE)
    assert_on_front(result.f)
    assert result.f[:, 0].max() == pytest.approx(0.25, abs=1e-5)


def test_integers_stay_whole_and_in_their_place():
    def objectives(x):
        assert x[0] in (0, 1, 2)
        return [x[1] + (x[0] - 1) ** 2, (1 - x[1]) ** 2]

    variables = [
        {"name": "n", "type": "integer", "lower": 0, "upper": 2},
        {"name": "u", "lower": 0, "upper": 1},
    ]
    result = solve(Model(objectives, variables=variables, convex=True), method={"points": 5})
    assert (result.method, result.status, result.warnings) == ("configurations", "converged", [])
    assert {point.configuration["n"] for point in result.points} == {1}
    assert result.f[:, 1] == pytest.approx((1 - result.f[:, 0]) ** 2, abs=1e-6)


def test_differences_stay_within_the_bounds_where_a_root_is_steep():
    model = Model(lambda x: [x[0], 1 - math.sqrt(x[0]) + x[1] ** 2], [0, 0], [1, 1], convex=True)
    result = solve(model, method=COARSE)
    assert (result.status, result.warnings) == ("converged", [])
    assert result.f[:, 1] == pytest.approx(1 - np.sqrt(result.f[:, 0]), abs=1e-5)


def test_a_large_constant_does_not_drown_the_differences():
    result = solve(
        pair(lambda x: np.add(distances(x), 1e7)), method=COARSE, limits={"solve_seconds": 60}
    )
    assert (result.status, result.stats.failed_solves) == ("converged", 0)
    assert np.sqrt(np.abs(result.f - 1e7)).sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_single_precision_gives_no_false_bound():
    result = solve(pair(lambda x: np.float32(distances(x))), method=COARSE)
    assert result.status == "converged" and "single precision" in result.warnings[0]
    assert len(result.points) >= 4
    assert np.sqrt(result.f).sum(axis=1) == pytest.approx(1, abs=1e-3)


def tanaka_front(problem):
    """pymoo would download its own, so this is the best of its problem's values on the boundary."""
    angles = np.linspace(1e-3, np.pi / 2 - 1e-3, 3000)
    radii = np.sqrt(1 + 0.1 * np.cos(16 * angles)) + 1e-9
    f, g = problem.evaluate(np.column_stack([radii * np.sin(angles), radii * np.cos(angles)]))
    return f[(g <= 0).all(axis=1)]


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("zdt1", {}, 0.1),
        slow("zdt3", {"n_var": 10}, 0.08),
        slow("dtlz2", {}, 0.35),
        ("tnk", {}, 0.1),
    ],
)
def test_pymoo_problems_run_unchanged(name, options, tolerance):
    problem = get_problem(name, **options)
    result = solve(problem, method={"tolerance": tolerance})
    front = tanaka_front(problem) if name == "tnk" else problem.pareto_front()
    assert (result.status, result.stats.failed_solves) == ("converged", 0)
    assert result.quality.scale == pytest.approx(np.ptp(front, axis=0), rel=0.02)
    excess = (result.f[:, None] - front) / result.quality.scale
    assert excess.max(axis=2).min(axis=0).max() <= result.quality.error_bound + 1e-4
    assert excess.min(axis=2).max() <= 1e-5
    assert problem.evaluate(
        np.array([p.x["x"] for p in result.points]), return_values_of=["F"]
    ) == pytest.approx(result.f)


def test_pymoo_mixed_variables_and_equations():
    class Mixed(ElementwiseProblem):
        def __init__(self):
            variables = {"metal": Choice(options=["tin", "zinc"]), "u": Real(bounds=(0, 1))}
            super().__init__(vars=variables | {"v": Real(bounds=(0, 1))}, n_obj=2, n_eq_constr=1)

        def _evaluate(self, x, out):
            out["F"] = [x["u"] + {"tin": 1, "zinc": 0}[x["metal"]], x["v"]]
            out["H"] = [x["u"] + x["v"] - 1]

    result = solve(Model.from_pymoo(Mixed(), convex=True), method={"points": 3})
    assert {point.configuration["metal"] for point in result.points} == {1}
    assert result.f.sum(axis=1) == pytest.approx(1)


def broken(x):
    return [x[0], {}["stiffness"]]


@pytest.mark.parametrize(
    ("model", "causes"),
    [
        (pair(broken), ["in broken", '{}["stiffness"]', "KeyError"]),
        (pair(lambda x: [x[0], np.log(x[1] - 9)]), ["NaN", "np.log(x[1] - 9)", "in log"]),
        (pair(lambda x: [x, x[1]]), ["different shapes", "test_python_models.py"]),
        (pair(lambda x: None), ["None instead of real numbers"]),
        (pair(gradients=lambda x: x), ["(2,) instead of the shape (2, 2)"]),
        (pair(gradients=lambda x: [2 * x, 2 * x]), ["row 1, column 0", "finite differences"]),
        (pair(maximize="f3"), ["'maximize' names 'f3'"]),
        (pair(worst={"f3": 1}), ["'worst' names 'f3'"]),
        (pair(worst=[1, 1]), ["'worst' maps"]),
        (pair(constraints=lambda x: x, constraint_upper=[1, 2, 3]), ["each of the 2"]),
        (Model(distances, 0, 1), ["as a list"]),
        (Model(distances, [0, 2], [1, 1]), ["lower (2) is above upper (1)"]),
    ],
)
def test_faults_are_found_before_solving(model, causes):
    message = refusal(model)
    assert [cause for cause in causes if cause not in message] == []


def test_an_exception_during_the_solves_is_in_the_result():
    def meshed(x):
        if x @ x < 1e-2:
            raise RuntimeError("the mesh has collapsed")
        return distances(x)

    result = solve(pair(meshed), solver={"max_iter": 10}, limits={"max_solves": 20})
    assert result.status != "converged"
    (warning,) = result.warnings
    assert "in meshed" in warning and "RuntimeError: the mesh has collapsed" in warning
    assert "paretoq" not in warning.replace(__file__, "")


def test_a_flaky_model_is_called_again():
    calls = itertools.count(1)

    def flaky(x):
        if next(calls) % 7 == 0:
            raise OSError("the licence server is busy")
        return distances(x)

    result = solve(pair(flaky), method=COARSE)
    assert (result.status, result.stats.failed_solves) == ("converged", 0)
    assert_on_front(result.f)
    assert "not when called again" in result.warnings[0]


def test_a_folder_resumes_the_same_model_and_no_other(tmp_path):
    first = solve(pair(), out=tmp_path, limits={"max_solves": 4})
    again = solve(pair(lambda x: distances(x)), out=tmp_path)
    assert (first.status, again.status) == ("limit_reached", "converged")
    assert {point.id for point in first.points} < {point.id for point in again.points}
    with pytest.raises(InputError, match="the model's values"):
        solve(pair(lambda x: distances(2 * x)), out=tmp_path)


def test_an_object_that_cannot_reach_the_workers_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers=0"):
        paretoq.solve(pair(lambda x: lock and distances(x)), workers=1)


def test_each_study_gets_the_module_beside_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # so that the import path is restored
    for shift in (1, 2):
        (folder := tmp_path / f"study{shift}").mkdir()
        code = f"import paretoq\nmodel = paretoq.Model(lambda x: x + {shift}, [0, 0], [1, 1])"
        (folder / "beside.py").write_text(code)
        (folder / "s.yaml").write_text("problem: {kind: python, model: 'beside:model'}")
        problem = load_study(folder / "s.yaml", CaseStore()).study.problem
        found = problem.evaluator(CaseStore()).evaluate({"x": [0, 1]})
        assert (found.f.tolist(), found.violation) == ([shift, shift + 1], 0)


def test_someone_elses_study_imports_nothing_unless_allowed(tmp_path, monkeypatch):
    (tmp_path / "noisy.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nmodel = 1")
    monkeypatch.syspath_prepend(tmp_path)
    study = "problem: {kind: python, model: 'noisy:model'}"
    monkeypatch.setenv("PARETOQ_MODELS", "noisy:other")
    with pytest.raises(InputError, match="not allowed"):
        plan_from_text(study, CaseStore())
    monkeypatch.setenv("PARETOQ_MODELS", "noisy:model")
    with pytest.raises(InputError, match=r"problem\.folder"):
        plan_from_text(study.replace("}", ", folder: .}"), CaseStore())
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="but got int"):
        plan_from_text(study, CaseStore())
