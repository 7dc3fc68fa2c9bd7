"""Five objectives that fall into two camps: squared distances to points on the left and right."""

import numpy as np
import pytest
from scipy.stats import spearmanr

import paretoq
from benchmarks.oracles import Solver
from benchmarks.simulation import recovered, simulate
from paretoq.coordinator.engine.merging import new_engine
from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

CENTRES = np.array([[0, 0], [10, 1], [1, 0.7], [11.5, 0], [-0.5, 1.8]])
SIGNS = np.array([1, -1, -1, 1, 1])
NAMES = ["a", "b", "c", "d", "e"]
CAMPS = np.array([[1, 0, 1, 0, 1], [0, 1, 0, 1, 0]])


def study(**method):
    objectives = [
        {"name": name, "minimize" if sign > 0 else "maximize": f"{sign} * sum((x - c[{i}])^2)"}
        for i, (name, sign) in enumerate(zip(NAMES, SIGNS, strict=True))
    ]
    problem = {"variables": [{"name": "x", "size": 2}], "parameters": {"c": CENTRES}}
    return {
        "problem": {**problem, "objectives": objectives, "convex": True},
        "method": {"max_objectives": 2, **method},
    }


def distances(x):
    return np.sum((np.asarray(x)[..., None, :] - CENTRES) ** 2, axis=-1)


def true_error(result):
    """The front of the two sums is the segment between the camps' centroids."""
    left, right = CAMPS @ CENTRES / CAMPS.sum(axis=1, keepdims=True)
    truth = distances(np.linspace(left, right, 500)) @ CAMPS.T
    found = (result.f * SIGNS) @ CAMPS.T
    if result.method == "sandwich":
        found = found[found[:, 0].argsort()]
        found = np.linspace(found[:-1], found[1:], 300).reshape(-1, 2)
    scale = result.quality.scale[:2]
    return ((found - truth[:, None]) / scale).max(axis=2).min(axis=1).max()


@pytest.mark.parametrize(
    "method",
    [
        {"name": "sandwich", "tolerance": 0.01},
        {"name": "sandwich", "tolerance": 0.05, "scale": [10, 20, 30, 40, 50]},
        {"name": "hyperbox", "tolerance": 0.05},
        {"name": "adaptive", "spacing": 0.2},
    ],
)
def test_the_camps_are_merged_and_values_stay_true(method):
    result = paretoq.solve(study(**method), workers=0)
    assert result.status == "converged"
    assert result.details["merged_objectives"] == [
        {"name": "a - c + e", "sense": "minimize", "objectives": ["a", "c", "e"]},
        {"name": "b - d", "sense": "maximize", "objectives": ["b", "d"]},
    ]
    assert "a - c + e; b - d" in result.warnings[-1]
    assert np.allclose(result.f, SIGNS * distances([point.x["x"] for point in result.points]))
    assert np.allclose(result.details["rank_correlation"], spearmanr(distances(CENTRES)).statistic)
    if "scale" in method:
        assert result.quality.scale == [90, 60, 90, 60, 90]
    if "tolerance" in method:
        assert true_error(result) - 1e-3 <= result.quality.error_bound <= method["tolerance"]


def test_an_objective_can_be_kept_out_of_the_sums():
    result = paretoq.solve(study(max_objectives=3, unmerged=["c"], tolerance=0.5), workers=0)
    assert [each["name"] for each in result.details["merged_objectives"]] == ["a + e", "b - d", "c"]
    with pytest.raises(InputError, match=r"unmerged\[0\]: .*did you mean 'c'"):
        load_study(study(max_objectives=3, unmerged=["C"]), CaseStore())


def test_without_merging_the_correlation_is_still_reported():
    result = paretoq.solve(study(max_objectives=5, tolerance=0.5), workers=0)
    assert np.allclose(result.details["rank_correlation"], spearmanr(distances(CENTRES)).statistic)
    assert "merged_objectives" not in result.details


def test_a_checkpoint_or_a_replay_at_any_time_gives_the_same_state():
    plan = load_study(study(tolerance=0.05), CaseStore())

    def compare(run):
        replayed = new_engine(plan)
        for entry in run.journal:
            replayed.absorb(*entry)
        for heir in replayed, recovered(run.engine):
            ours, theirs = run.engine.snapshot(), heir.snapshot()
            assert (theirs.points, theirs.warnings) == (ours.points, ours.warnings)
            assert theirs.details.get("rank_correlation") == ours.details.get("rank_correlation")
            assert heir.error_bound() == pytest.approx(run.engine.error_bound())

    run = simulate(plan, Solver(plan), workers=3, recoveries=0.5, watch=compare)
    assert run.verdict.status == "converged"

    # Even a journal that lacks the first anchors keeps the groups that it was solved for.
    heir = new_engine(plan)
    for subproblem, outcome in run.journal[1:]:
        if subproblem.groups or subproblem.tag["anchor"]:
            heir.absorb(subproblem, outcome)
    assert heir.verdict().status == "converged"


def test_a_study_is_resumed_before_and_after_the_merge_and_refined(tmp_path):
    for solves in 3, 6, 10:
        limited = study(tolerance=0.005) | {"limits": {"max_solves": solves}}
        result = paretoq.solve(limited, workers=0, out=tmp_path)
        assert result.status == "limit_reached" and result.f.shape[0] >= 2
    result = paretoq.solve(study(tolerance=0.002), workers=0, out=tmp_path)
    assert true_error(result) - 1e-3 <= result.quality.error_bound <= 0.002
    with pytest.raises(InputError, match="max_objectives"):
        paretoq.solve(study(max_objectives=3), workers=0, out=tmp_path)


def test_where_merging_makes_no_sense():
    with_thresholds, with_integers = study(), study()
    for objective in with_thresholds["problem"]["objectives"]:
        objective["thresholds"] = [0]
    with_integers["problem"]["variables"].append({"name": "n", "type": "binary"})
    for source, cause in [
        (with_thresholds, "thresholds cannot be merged"),
        (with_integers, "differ between configurations"),
        (study(tradeoff_bounds=np.eye(5)), "'tradeoff_bounds'"),
        (study(name="hyperbox", box={"lower": [0] * 5, "upper": [1] * 5}), "'box'"),
        (study(max_objectives=1), "2"),
        (study(unmerged=["a", "b"]), "must exceed the 2"),
    ]:
        with pytest.raises(InputError, match=f"method.max_objectives: .*{cause}"):
            load_study(source, CaseStore())
