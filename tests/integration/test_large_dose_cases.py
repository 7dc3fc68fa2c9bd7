"""The ways that only a large case takes, forced on a small one and compared with the usual ones."""

import numpy as np
import pytest

import paretoq
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification import verify
from paretoq.workers.models.radiotherapy import beams, groups, loading, screened, terms
from paretoq.workers.models.radiotherapy.row_cache import RowCache
from paretoq.workers.solvers import ipopt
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
