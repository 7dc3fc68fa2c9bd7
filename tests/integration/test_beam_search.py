"""A search that is stopped, and the bound over all sets, against brute force."""

from itertools import combinations

import numpy as np
import pytest

from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.core.subproblem import Frame, Subproblem, WeightedSum
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from tests.support.cases import dose_study, write_slab
from tests.support.runs import run

ANGLES = list(range(0, 360, 60))
OBJECTIVES = ["deviation(PTV, 50)", "mean(OAR)", "geud(BODY - PTV, 4)"]
LIMITS = ["mean(PTV) >= 45", "geud(BODY, 6) <= 110"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    write_slab(folder := tmp_path_factory.mktemp("slab"), beams=ANGLES, beamlets=4)
    return folder


def search(case, count=2, **fields):
    options = {"beams": 3, "bound": True} | fields.pop("search", {})
    method = {"points": 8} if count == 2 else {"tolerance": 0.2}
    return dose_study(case, OBJECTIVES[:count], LIMITS, search=options, method=method, **fields)


def solver(study):
    return Solver(load_study(study, CaseStore()))


def weighted(solve, beams, weights, **fields):
    frame = Frame(np.zeros(len(weights)), np.array([200.0, 10, 10])[: len(weights)])
    return solve(Subproblem(WeightedSum(np.array(weights)), beams, frame=frame, **fields))


@pytest.fixture(scope="module")
def outcomes(case):
    """Some on the front of every set."""
    solve, weights = solver(search(case)), [(0.98, 0.02), (0.5, 0.5), (0.02, 0.98)]
    sets = combinations(map(float, ANGLES), 3)
    return {beams: np.array([weighted(solve, beams, w).f for w in weights]) for beams in sets}


def error(front, scale, outcomes):
    return ((front[:, None] - np.vstack(list(outcomes))) / scale).max(axis=2).min(axis=0).max()


def test_both_bounds_hold_at_every_moment(case, outcomes):
    plan, seen = load_study(search(case, search={"max_configurations": 9}), CaseStore()), []

    def watch(run):
        snapshot = run.engine.snapshot()
        bound, scale = snapshot.quality["error_bound"], snapshot.quality["scale"]
        entries = [e for e in snapshot.details["configurations"] if e.get("tried", True)]
        over_all = snapshot.details["search"]["error_bound_over_all"]
        assert all(len(entry["configuration"]) == 3 for entry in entries)
        assert (bound is None) == (not entries)
        if entries:
            tried = (outcomes[tuple(entry["configuration"])] for entry in entries)
            assert error(run.front(), scale, tried) <= bound + 1e-6
        if over_all is not None:
            assert error(run.front(), scale, outcomes.values()) <= over_all + 1e-6
        seen.append(over_all)

    result = simulate(plan, Solver(plan), 3, recoveries=0.2, watch=watch)
    assert result.verdict.status == "converged" and None not in seen[len(seen) // 2 :]


@pytest.mark.parametrize(("count", "solves"), [(2, 30), (3, 14), (1, 6)])
def test_a_search_within_a_limit_has_a_verified_bound(case, tmp_path, count, solves):
    result = run(search(case, count, limits={"max_solves": solves}), tmp_path)
    assert result.status == "limit_reached" and result.stats.solves <= solves
    assert result.points and result.quality.error_bound is not None
    assert [check for check in verify(tmp_path) if not check.passed] == []


def test_the_bound_over_all_is_verified_and_can_be_added_later(case, tmp_path):
    few = {"max_configurations": 3}
    plain = run(search(case, 3, search=few | {"bound": False}), tmp_path)
    assert "error_bound_over_all" not in plain.details["search"]
    result = run(search(case, 3, search=few), tmp_path)
    assert result.details["search"]["error_bound_over_all"] > 0
    assert {len(point.configuration) for point in result.points} == {3}
    checks = {check.name: check.passed for check in verify(tmp_path)}
    assert checks["all beams"] and all(checks.values())

    result.details["search"]["error_bound_over_all"] /= 10
    (tmp_path / "result.json").write_text(result.to_json())
    assert [check.name for check in verify(tmp_path) if not check.passed] == ["all beams"]


def test_without_convexity_there_is_no_bound_over_all(case):
    study = dose_study(case, ["D(OAR, 10)", "mean(BODY)"], search={"beams": 2, "bound": True})
    assert "only a convex problem" in load_study(study, CaseStore()).warnings[0]


def test_a_promise_is_the_rate_at_which_a_beam_helps(case):
    """The reduced costs are those of the problem with all beams, at the same plan."""
    study = dose_study(case, ["deviation(PTV, 50)", "overdose(OAR, 20)"], search={"beams": 3})
    solve, own = solver(study), (0.0, 120.0, 240.0)
    outcome = weighted(solve, own, [0.5, 0.5], candidates=tuple(ANGLES), id=1)
    matrix, rows, _ = write_slab(case.with_name("copy"), beams=ANGLES, beamlets=4)
    ptv, oar, x = matrix[rows["PTV"]], matrix[rows["OAR"]], np.zeros((6, 4))
    x[::2] = solve.solutions[1].x["fluence"].reshape(3, 4)
    excesses = ptv @ x.ravel() - 50, np.maximum(oar @ x.ravel() - 20, 0)
    slopes = excesses[0] @ ptv / len(ptv) / 200 + excesses[1] @ oar / len(oar) / 10
    gains = np.maximum(-slopes, 0).reshape(6, 4).sum(axis=1)
    assert gains[1::2].any() and outcome.promises[1::2] == pytest.approx(gains[1::2])

    swapped, start = (0.0, 60.0, 240.0), {"neighbour": 1, "neighbour_configuration": own}
    warm, cold = (weighted(solve, swapped, [0.5, 0.5], **fields) for fields in (start, {}))
    assert warm.solves == 1 and warm.f == pytest.approx(cold.f, rel=1e-4)
