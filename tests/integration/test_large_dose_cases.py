"""The ways that only a large case takes, forced on a small one and compared with the usual ones."""

import numpy as np
import pytest

import paretoq
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification import verify
from paretoq.workers.models.radiotherapy import beams, groups, loading, screened, terms
from paretoq.workers.models.radiotherapy.gram import LaggingGram, RunningGram
from paretoq.workers.models.radiotherapy.influence import Influence
from paretoq.workers.models.radiotherapy.row_cache import RowCache
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.newton import approach, method
from tests.support.cases import dose_study
from tests.support.runs import run

CASE, BEAMS = "phantom:c-shape?voxel=9&beamlet=25", [0, 120, 240]
PENALTIES = ["deviation(PTV, 50)", "overdose(Core, 25)", "overdose(BODY - PTV - Core, 30)"]


def make_large(monkeypatch, kept_bytes=2**19):
    monkeypatch.setattr(beams, "LARGE", 0)
    monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was needed"))
    for module in (groups, terms):
        monkeypatch.setattr(module, "MANY_BEAMLETS", 1)
    for module in (loading, screened):
        monkeypatch.setattr(module, "KEPT_BYTES", kept_bytes)


@pytest.mark.parametrize("kept_bytes", [2**19, 2**15], ids=["kept", "too many"])
@pytest.mark.parametrize(
    ("objective", "limits"),
    [
        (" + ".join(PENALTIES), []),
        ("hottest(BODY, 3) + geud(BODY, 2)", ["coldest(PTV, 10) >= 45"]),
        ("mean(BODY) + underdose(PTV, 50)", ["max(BODY) <= 53", "overdose(BODY, 40) <= 3"]),
    ],
    ids=["penalties", "tails", "limits"],
)
def test_the_optimum_is_the_same(monkeypatch, objective, limits, kept_bytes):
    study = dose_study(CASE, [objective], limits, beams=BEAMS)
    usual = paretoq.solve(study, workers=0)
    make_large(monkeypatch, kept_bytes)
    large = paretoq.solve(study, workers=0)
    assert large.status == "converged" and large.f == pytest.approx(usual.f, rel=1e-5)


@pytest.mark.parametrize("most", [None, 40])
def test_first_order_steps_and_lagging_hessians_lead_to_the_same_optimum(monkeypatch, most):
    limits = ["geud(PTV, -10) >= 45", "geud(PTV, 10) <= 56"]
    study = dose_study(CASE, ["geud(Core, 8)"], limits, beams=BEAMS)
    if most:
        study["problem"]["max_fluence"] = most
    usual, starts = paretoq.solve(study, workers=0), []

    def recorded(*arguments):
        starts.append(approach.approach(*arguments))
        return starts[-1]

    make_large(monkeypatch)
    monkeypatch.setattr(approach, "WORTH_FROM", 1)
    monkeypatch.setattr(method, "approach", recorded)
    large = paretoq.solve(study, workers=0)
    assert large.status == "converged" and large.f == pytest.approx(usual.f, rel=1e-5)
    assert starts[0].multipliers["lower"].any()


def test_poor_estimates_of_the_dose_do_not_reach_the_answer(monkeypatch):
    study = dose_study(CASE, [" + ".join(PENALTIES)], [], beams=BEAMS)
    usual, rise = paretoq.solve(study, workers=0), beams.BeamSet.rise
    make_large(monkeypatch, kept_bytes=2**15)
    monkeypatch.setattr(screened, "_DOUBT", 0.0)
    monkeypatch.setattr(beams.BeamSet, "rise", lambda *a: (rise(*a)[0] - 10, rise(*a)[1]))
    large = paretoq.solve(study, workers=0)
    assert large.status == "converged" and large.f == pytest.approx(usual.f, rel=1e-5)


def test_a_lagging_gram_matrix_and_its_lack_add_up_to_the_exact_one():
    random = np.random.default_rng(0)
    matrix, weights = random.random((200, 12)) ** 4, random.random(200) + 0.1
    gram, some = LaggingGram(Influence(matrix)), np.arange(1, 12, 2)
    for drifting in (0, 0, 20, 200, 5):
        weights = 3 * weights
        weights[:drifting] *= random.choice([0.3, 3], drifting)
        lack, total = gram.follow(weights), np.zeros((6, 6), np.float32)
        gram.add_gram(total, some)
        expected = matrix[:, some].T * (weights - lack) @ matrix[:, some]
        assert np.tril(total) == pytest.approx(np.tril(expected), rel=1e-4)
        assert np.abs(lack).sum() < 0.2 * weights.sum()


@pytest.mark.parametrize(("volume", "counted"), [(0.35, 5), (0.25, 8)])
def test_a_running_gram_matrix_waits_until_enough_voxels_have_crossed(volume, counted):
    matrix = np.random.default_rng(0).random((10, 3))
    gram = RunningGram(Influence(matrix))
    for count in (5, 8):
        gram.follow(np.arange(10) < count)
        gram.lag(volume)
        gram.add_gram(total := np.zeros((3, 3)), 10.0, np.arange(3))
    assert np.tril(total) == pytest.approx(np.tril(matrix[:counted].T @ matrix[:counted]))


def test_dose_volume_goals_on_a_screened_region_are_met(monkeypatch):
    make_large(monkeypatch)
    goals = ["V(BODY, 40) <= 6%", "D(BODY, 2 cc) <= 58"]
    (point,) = paretoq.solve(dose_study(CASE, PENALTIES[:1], goals, beams=BEAMS), workers=0).points
    assert [row["met"] for row in point.goals] == [True, True]


@pytest.mark.parametrize(
    ("objectives", "limits"),
    [
        (PENALTIES, []),
        (["deviation(PTV, 50) + mean(Core)", "hottest(BODY, 5)"], ["max(Core) <= 20"]),
    ],
    ids=["penalties", "no floor near"],
)
def test_a_front_with_weighted_second_stages_is_verified(monkeypatch, tmp_path, objectives, limits):
    study = dose_study(CASE, objectives, limits, beams=BEAMS, method={"tolerance": 0.05})
    ideal = [
        paretoq.solve(dose_study(CASE, [each], limits, beams=BEAMS), workers=0).f[0, 0]
        for each in objectives
    ]
    make_large(monkeypatch)
    result = run(study, tmp_path)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert np.all(np.abs(result.f.min(axis=0) - ideal) <= 2e-3 * np.ptp(result.f, axis=0))
    assert [check for check in verify(tmp_path) if not check.passed] == []


def test_kept_rows_stay_true_as_they_are_replaced():
    case, random = CaseStore().open(CASE), np.random.default_rng(0)
    together = beams.BeamSet([case.beam(Angles(angle)) for angle in BEAMS], is_joined=False)
    rows, used = random.permutation(case.structure("BODY"))[:300], np.arange(together.beamlets) != 4
    whole = np.hstack([beam.dose.toarray() for beam in together.beams])[rows][:, used]
    cache = RowCache(together, rows, used, room=100)
    for count in (3, 5, 80, 10, 100, 1):
        cache.use(count, ranks := random.random(len(rows)))
        assert set(cache.in_use) == set(np.argsort(-ranks)[:count])
        for voxels, block in cache.parts():
            assert np.array_equal(block, whole[voxels])
            assert np.array_equal(cache.matrix[cache.places[voxels]], block)


def test_rows_and_the_bound_on_a_rise():
    case, random = CaseStore().open(CASE), np.random.default_rng(0)
    together = beams.BeamSet([case.beam(Angles(angle)) for angle in BEAMS], is_joined=False)
    whole = np.hstack([beam.dose.toarray() for beam in together.beams])
    for count in (3, 2000):
        rows = random.choice(case.structure("BODY"), count, replace=False)
        assert np.array_equal(together.dense_rows(rows), whole[rows].T)
    for change in random.normal(size=(5, whole.shape[1])) + np.arange(-2, 3)[:, None]:
        assert np.all(together.rise(change)[1] >= whole @ change - 1e-12)
