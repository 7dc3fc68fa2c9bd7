import pytest

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study


@pytest.fixture
def plan(tmp_path):
    def plan(first="x^2", kind="continuous", thresholds=(None, None), convex=False, **sections):
        problem = {
            "variables": [{"name": "x", "type": kind, "lower": -1, "upper": 1}],
            "objectives": [
                {"name": "a", "minimize": first, "thresholds": thresholds[0]},
                {"name": "b", "maximize": "x", "thresholds": thresholds[1]},
            ],
            "convex": convex,
        }
        return load_study({"problem": problem, **sections}, CaseStore(tmp_path))

    return plan


@pytest.mark.parametrize(
    ("changes", "method", "convex", "reason"),
    [
        ({}, "sandwich", True, "proved"),
        ({"first": "x^3"}, "hyperbox", False, "problem.objectives[0].minimize"),
        ({"first": "x^4 + x^3 + x^2", "convex": True}, "sandwich", True, "claimed"),
        ({"first": "x^3", "kind": "integer"}, "configurations", True, "integer"),
        ({"thresholds": ([1, 2, None], [2, {"value": 1}])}, "categories", True, "thresholds"),
        ({"thresholds": ([1], None)}, "sandwich", True, "proved"),
    ],
)
def test_automatic_choice(plan, changes, method, convex, reason):
    chosen = plan(**changes)
    assert (chosen.method, chosen.convex, chosen.warnings) == (method, convex, [])
    assert reason in chosen.reason


def test_warnings(plan):
    assert "needs a convex problem" in plan("x^3", method={"name": "sandwich"}).warnings[0]
    assert "bends the wrong way" in plan("-x^2", convex=True).warnings[0]


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({"scale": [1]}, "method.scale: needs one entry per objective"),
        ({"tradeoff_bounds": 1}, "below 1"),
        ({"tradeoff_bounds": [[1, 0.1], [0.2, 1]]}, "symmetric"),
        ({"tradeoff_bounds": [[2, 0], [0, 1]]}, "diagonal must be 1"),
        ({"tradeoff_bounds": [[1, 0], [0]]}, "2×2"),
        ({"name": "hyperbox", "box": {"lower": [0, 1], "upper": [1, 0]}}, "for 'b'"),
        ({"name": "hyperbox", "points": 5}, "which is for configurations"),
        ({"name": "adaptive", "direction": [0, 0]}, "not be zero"),
        ({"name": "adaptive", "direction": [1, -1]}, "no negative entry"),
        ({"name": "adaptive", "cone": [[1, 1], [2, 2]]}, "independent rows"),
        ({"name": "categories"}, "at least one threshold"),
        ({"name": "configurations", "range": [2, 1]}, "low below high"),
    ],
)
def test_method_options(plan, method, cause):
    with pytest.raises(InputError, match=cause):
        plan(method=method)


@pytest.mark.parametrize(
    ("thresholds", "cause"),
    [(([2, 1], [1]), "must rise"), (([1], [1, 2]), "must fall"), (([None, 1], [1]), "the last")],
)
def test_thresholds_run_from_best_to_worst(plan, thresholds, cause):
    with pytest.raises(InputError, match=cause):
        plan(thresholds=thresholds)


def test_adaptive_takes_no_integers(plan):
    with pytest.raises(InputError, match="adaptive cannot handle integer variables"):
        plan(kind="binary", method={"name": "adaptive"})


def test_solver_options_get_their_exact_types(plan):
    given = {"max_wall_time": 20, "max_iter": 1e3, "mu_strategy": "Monotone"}
    options = plan(solver=given).study.solver
    assert repr(list(options.values())) == "[20.0, 1000, 'monotone']"
