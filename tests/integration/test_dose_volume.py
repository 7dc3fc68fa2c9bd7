"""Tail means against HiGHS, and D and V against sorted doses and a mixed-integer program."""

import csv
import io

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import paretoq
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.workers.solvers import ipopt
from tests.support import shared
from tests.support.cases import dose_study, write_slab
from tests.support.runs import run


def dose_at(dose, sizes, volume):
    """By trying each voxel's dose."""
    return max(d for d in dose if sizes[dose >= d].sum() >= volume * (1 - 1e-12))


def tail(dose, sizes, volume):
    order = np.argsort(-dose)
    return dose[order] @ np.diff(np.minimum(np.cumsum(sizes[order]), volume), prepend=0) / volume


class Slab:
    def __init__(self, folder, **options):
        self.path = folder
        self.matrix, self.rows, self.sizes = write_slab(folder, **options)

    def of(self, point, name):
        rows = self.rows[name]
        return self.matrix[rows] @ point.x["fluence"], self.sizes[rows]

    def D(self, point, name, percent):
        dose, sizes = self.of(point, name)
        return dose_at(dose, sizes, sizes.sum() * percent / 100)

    def V(self, point, name, level):
        dose, sizes = self.of(point, name)
        return 100 * sizes[dose >= level].sum() / sizes.sum()

    def solve(self, *arguments, **fields):
        return paretoq.solve(dose_study(self.path, *arguments, **fields), workers=0)


@pytest.fixture(params=[False, True], ids=["equal", "unequal"])
def slab(request, tmp_path):
    return Slab(tmp_path / "case", volumes=request.param)


@pytest.fixture
def even(tmp_path):
    return Slab(tmp_path / "case")


@pytest.fixture
def newton_only(monkeypatch):
    monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was needed"))


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_tail_means_agree_with_highs(slab, solver, request):
    if solver == "newton":
        request.getfixturevalue("newton_only")
    limits, options = ["coldest(PTV, 12%) >= 50 Gy"], {"dose_solver": solver}
    result = slab.solve(["hottest(OAR, 0.7 cc)"], limits, solver=options)
    (point,), ptv, oar = result.points, slab.rows["PTV"], slab.rows["OAR"]
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert point.f[0] == pytest.approx(tail(*slab.of(point, "OAR"), 0.7))

    # The variables are the fluence, both edges, and each voxel's excess.
    n, sides = slab.matrix.shape[1], np.repeat([0, 1], [len(oar), len(ptv)])
    heights = np.vstack([slab.matrix[oar], -slab.matrix[ptv]])
    rows = np.hstack([heights, -np.eye(2)[sides], -np.eye(len(sides))])
    caps = np.append(slab.sizes[oar] / 0.7, slab.sizes[ptv] / (0.12 * slab.sizes[ptv].sum()))
    hot, cold = (np.concatenate([np.zeros(n), np.eye(2)[k], caps * (sides == k)]) for k in (0, 1))
    bounds = [(0, None)] * n + [(None, None)] * 2 + [(0, None)] * len(sides)
    least = linprog(hot, np.vstack([rows, cold]), np.append(0 * sides, -50), bounds=bounds).fun
    assert point.f[0] == pytest.approx(least, rel=1e-6)
    assert point.f[0] - result.quality.error_bound * result.quality.scale[0] <= least + 1e-7


@pytest.mark.usefixtures("newton_only")
def test_a_front_of_tail_means_is_verified(slab, tmp_path):
    objectives = ["hottest(OAR, 20) + overdose(BODY, 60)", {"maximize": "coldest(PTV, 10)"}]
    study = dose_study(slab.path, objectives, ["hottest(PTV, 30) <= 70", "mean(PTV) >= 40"])
    assert run(study | {"method": {"tolerance": 0.03}}, tmp_path / "out").status == "converged"
    assert [check for check in verify(tmp_path / "out") if not check.passed] == []


def test_every_function_counts_a_voxel_by_its_volume(tmp_path):
    slab = Slab(tmp_path, volumes=True)
    texts = [
        "mean(OAR)",
        "geud(OAR, 5)",
        "geud(OAR, 2)",
        "deviation(PTV, 50)",
        "underdose(PTV, 52)",
    ]
    (point,) = slab.solve([" + ".join(texts)], report=texts).points
    (oar, u), (ptv, w) = slab.of(point, "OAR"), slab.of(point, "PTV")
    true = [np.average(oar**a, weights=u) ** (1 / a) for a in (1, 5, 2)]
    true += [np.average(e**2, weights=w) for e in (ptv - 50, np.minimum(ptv - 52, 0))]
    assert [row["value"] for row in point.goals] == pytest.approx(true)
    assert point.f[0] == pytest.approx(sum(true))
    figures = point.structures["PTV"]
    assert figures["D95"] == pytest.approx(slab.D(point, "PTV", 95))
    expected = [slab.V(point, "PTV", level) for level in figures["dvh"]["dose"]]
    assert figures["dvh"]["volume"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.usefixtures("newton_only")
def test_goals_are_met_exactly_and_beat_the_tail_means(slab):
    goals = ["D(PTV, 80) >= 50", "V(PTV, 75 Gy) <= 15%", "V(BODY, 90) <= 1 cc"]
    result = slab.solve(["D(OAR, 20)"], goals)
    (point,) = result.points
    assert (result.status, result.quality.guarantee) == ("converged", "local")
    assert slab.D(point, "PTV", 80) >= 50 and slab.V(point, "PTV", 75) <= 15
    assert slab.V(point, "BODY", 90) * slab.sizes.sum() / 100 <= 1 + 1e-12
    assert point.f[0] == pytest.approx(slab.D(point, "OAR", 20))
    assert [(row["unit"], row["met"]) for row in point.goals] == [
        ("Gy", True),
        ("%", True),
        ("cc", True),
    ]
    tails = ["coldest(PTV, 20) >= 50", "hottest(PTV, 15) <= 75", "hottest(BODY, 1cc) <= 90"]
    assert point.f[0] < slab.solve(["hottest(OAR, 20)"], tails).f[0, 0]


def test_the_least_volume_is_near_that_of_a_mixed_integer_program(even):
    (point,) = even.solve(["V(OAR, 45)"], ["min(PTV) >= 50", "max(BODY) <= 100"]).points
    ptv, oar = (even.matrix[even.rows[name]] for name in ("PTV", "OAR"))
    n, count = even.matrix.shape[1], len(oar)
    rows = [(ptv, 0, 50, np.inf), (even.matrix, 0, 0, 100), (oar, -55, 0, 45 - 1e-3)]
    limits = [
        LinearConstraint(np.hstack([a, m * np.eye(len(a), count)]), low, high)
        for a, m, low, high in rows
    ]
    cost = np.repeat([0, 1], [n, count])
    least = milp(
        cost, constraints=limits, integrality=cost, bounds=Bounds(0, np.where(cost, 1, 1e9))
    )
    assert point.f[0] == pytest.approx(even.V(point, "OAR", 45))
    assert least.fun - 1e-6 <= point.f[0] * count / 100 <= least.fun + 4


def test_goals_that_the_tail_means_cannot_meet(even):
    assert (
        even.solve(["mean(OAR)"], ["coldest(PTV, 30) >= 50", "max(OAR) <= 25"]).status
        == "infeasible"
    )
    (point,) = even.solve(["mean(OAR)"], ["D(PTV, 30) >= 50", "max(OAR) <= 45"]).points
    assert even.D(point, "PTV", 30) >= 50


@pytest.mark.parametrize(
    "goals",
    [["D(PTV, 90) >= 50", "D(PTV, 50) <= 40"], ["V(PTV, 50) >= 60", "V(PTV, 40) <= 50"]],
)
def test_goals_that_conflict_are_no_proof(even, goals):
    result = even.solve(["mean(OAR)"], goals)
    assert result.status == "infeasible" and "no proof" in result.message


@pytest.mark.parametrize(
    ("objective", "goals", "value"),
    [
        ({"maximize": "V(PTV, 50)"}, [], 100),
        ({"maximize": "V(PTV, 50, cc)"}, ["max(BODY) <= 500"], 4),
        ("V(OAR, 200)", ["min(PTV) >= 50"], 0),
        ("D(PTV, 50)", ["D(PTV, 50) == 50"], 50),
        ("D(PTV, 100)", ["V(PTV, 50) >= 100", "V(OAR, 0) >= 100", "V(OAR, 1) <= 100"], 50),
        ("D(PTV, 80)", ["D(PTV, 80) >= 50", "D(OAR, 50) <= 50"], 50),
        ({"maximize": "D(PTV, 0)"}, ["V(PTV, 50) <= 0"], 50),
    ],
)
def test_the_ends_of_the_volume(even, objective, goals, value):
    result = even.solve([objective], goals)
    assert result.f[0, 0] == pytest.approx(value, rel=1e-4)
    assert all(row["met"] for row in result.points[0].goals)


def test_a_dose_without_a_limit_is_unbounded(even):
    assert even.solve([{"maximize": "D(PTV, 95)"}]).status == "unbounded"


def test_a_front_in_dose_and_volume(even, tmp_path):
    objectives = [{"maximize": "D(PTV, 90)"}, "V(OAR, 40)"]
    study = dose_study(even.path, objectives, ["max(BODY) <= 80", "mean(PTV) >= 40"])
    result = run(study | {"method": {"tolerance": 0.2, "restarts": 0}}, tmp_path / "out")
    assert (result.method, result.status, result.quality.guarantee) == (
        "hyperbox",
        "converged",
        "local",
    )
    true = [[even.D(point, "PTV", 90), even.V(point, "OAR", 40)] for point in result.points]
    assert len(true) >= 3 and result.f == pytest.approx(np.array(true))
    assert [check for check in verify(tmp_path / "out") if not check.passed] == []


def test_goals_as_categories_with_their_table(even, tmp_path):
    objectives = [
        {"maximize": "D(PTV, 90)", "thresholds": ["60 Gy", {"value": "5000 cGy", "label": "ok"}]},
        {"minimize": "V(OAR, 45)", "thresholds": ["30%", 70]},
    ]
    report = ["mean(oar & ptv)", "10 <= max(OAR | PTV)", "min(BODY) >= 500"]
    study = dose_study(even.path, objectives, ["max(BODY) <= 90"], report=report)
    result = run(study | {"method": {"restarts": 0}}, tmp_path / "out")
    assert (result.method, result.status) == ("categories", "converged")
    assert [check for check in verify(tmp_path / "out") if not check.passed] == []
    table = csv.DictReader(io.StringIO(result.to_csv()))
    for point, line in zip(result.points, table, strict=True):
        d, v = even.D(point, "PTV", 90), even.V(point, "OAR", 45)
        assert point.categories == [1 + (d < 60), 1 + (v > 30)] and d >= 50 and v <= 70
        dose = even.matrix @ point.x["fluence"]
        values = [dose.max(), d, d, v, v, dose[16:20].mean(), dose[:41].max(), dose.min()]
        assert [row["value"] for row in point.goals] == pytest.approx(values)
        met = [True, d >= 60, True, v <= 30, True, None, True, False]
        assert [row["met"] for row in point.goals] == met
        assert line["goal(min(BODY) >= 500)"] == "fail"
        assert float(line["mean(OAR & PTV)"]) == pytest.approx(values[5])


@pytest.mark.usefixtures("newton_only")
@pytest.mark.parametrize("functions", [("coldest(PTV, 5)", "hottest"), ("D(PTV, 95)", "D")])
def test_thresholds_alone_say_what_dose_is_wanted(functions):
    objectives = [
        {"maximize": functions[0], "thresholds": [40]},
        {"minimize": f"{functions[1]}(PTV, 10)", "thresholds": [65]},
        {"minimize": f"{functions[1]}(Core, 10)", "thresholds": [55]},
    ]
    case, beams = "phantom:c-shape?voxel=12&beamlet=30", [0, 120, 240]
    study = dose_study(case, objectives, beams=beams, method={"restarts": 0})
    result = paretoq.solve(study, workers=0)
    assert result.stats.failed_solves == 0
    assert [point.categories for point in result.points] == [[1, 1, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("D(PTV, 95) >= 95%", "write 95% * 50 Gy"),
        ("V(PTV, 50) >= 30 Gy", "V gives %, not Gy"),
        ("D(PTV, 50 Gy) >= 3", "is in % or cc, not Gy"),
        ("V(PTV, 95%) >= 3", "is in Gy, not %"),
        ("D(PTV, 120) >= 3", "more than 100%"),
        ("D(PTV, 5 cc) >= 3", "PTV has 4 cc, less than 5 cc"),
        ("D95(PTV) >= 50", "write D(PTV, 95)"),
        ("Dmax(PTV) <= 50", "write max(PTV)"),
        ("max(PTV) <= 5 Gy + 2 cc", "mixes numbers"),
        ("mean(PTV) | mean(OAR) <= 5", "joins structures"),
        ("mean(PTV & (BODY - PTV)) <= 5", "has no voxels"),
    ],
)
def test_a_bad_goal(even, text, cause):
    with pytest.raises(paretoq.InputError) as refusal:
        load_study(dose_study(even.path, ["mean(OAR)"], report=[text]), CaseStore())
    (fault,) = refusal.value.faults
    assert cause in fault.message and fault.field == "problem.report[0]"


def test_a_bare_fraction_of_a_volume_is_pointed_out(even):
    doubtful = ["D(PTV, 0.95) >= 50", "0.3 >= V(OAR, 20)", "2 * hottest(OAR, 0.03)"]
    clear = ["D(PTV, 0.5%)", "V(OAR, 20, cc) <= 0.3", "V(OAR, 0.5) <= 0", "geud(PTV, 0.5) >= 0.5"]
    plan = load_study(dose_study(even.path, ["mean(OAR)"], report=doubtful + clear), CaseStore())
    assert [w.split(":")[0] for w in plan.warnings] == [f"problem.report[{i}]" for i in range(3)]
    assert "0.95%, 95% or 0.95 cc" in plan.warnings[0]


def test_cc_needs_volumes_and_volumes_must_fit(even):
    (even.path / "geometry.npz").unlink()
    study = dose_study(even.path, ["D(OAR, 1 cc)"])
    with pytest.raises(paretoq.InputError, match="how large its voxels are"):
        load_study(study, CaseStore())
    volumes = {name: np.full(len(rows), 0.1) for name, rows in even.rows.items()}
    np.savez(even.path / "volumes.npz", **volumes)
    assert load_study(study, CaseStore()).study.problem.beams == [0, 90, 200]
    for wrong, cause in [(np.ones(3), "but there are 3"), (np.zeros(25), "above 0")]:
        np.savez(even.path / "volumes.npz", **(volumes | {"OAR": wrong}))
        with pytest.raises(paretoq.InputError, match=cause):
            load_study(study, CaseStore())


@pytest.mark.usefixtures("newton_only")
def test_tg119_has_its_known_tail_mean():
    limits = ["coldest(OuterTarget, 5) >= 50", "hottest(OuterTarget, 10) <= 55"]
    beams = list(range(0, 360, 40))
    study = dose_study(shared("data/tg119"), ["hottest(Core, 10)"], limits, beams=beams)
    assert paretoq.solve(study, workers=0).f[0, 0] == pytest.approx(21.835, abs=5e-4)
