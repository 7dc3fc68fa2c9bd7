import numpy as np
import pytest

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.slices import dose_slice
from paretoq.problems.radiotherapy.cases.statistics import figures
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.radiotherapy.family import RadiotherapyFamily
from tests.support.cases import STRUCTURES, dose_problem, write_cort


@pytest.mark.parametrize("count", [1, 2, 19, 20, 21, 1000])
@pytest.mark.parametrize("unit", [1e-4, 70])
def test_figures_follow_their_definitions(count, unit):
    dose = unit * np.random.default_rng(count).random(count)
    found = figures(dose)
    assert [found[name] for name in ("mean", "min", "max")] == [dose.mean(), dose.min(), dose.max()]
    for percent in 95, 5:
        reached = [level for level in dose if 100 * np.sum(dose >= level) >= percent * count]
        assert found[f"D{percent}"] == max(reached)
    levels, volumes = found["dvh"]["dose"], found["dvh"]["volume"]
    assert volumes == pytest.approx([100 * np.mean(dose >= level) for level in levels], abs=1e-3)
    assert [levels[0], levels[-1]] == pytest.approx([dose.min(), dose.max()], abs=1e-4 * unit)
    assert volumes[0] == 100 and volumes[-1] > 0


def test_no_dose_at_all():
    found = figures(np.zeros(5))
    assert set(found["dvh"]["dose"]) == {0} and set(found["dvh"]["volume"]) == {100}


def test_a_plan_reports_every_structure_and_the_differences_of_its_study(tmp_path):
    matrices, store = write_cort(tmp_path / "source"), CaseStore(tmp_path / "store")
    objectives = "mean(BODY-PTV)", "deviation(PTV, 5)"
    problem = dose_problem(store.add(tmp_path / "source"), objectives, beams=[[100, 10], 0])
    model = RadiotherapyFamily(problem, store).model(None)
    fluence = np.random.default_rng(0).random(15)
    found = model.details(model.lift({"fluence": fluence}))["structures"]

    dose = np.hstack([matrices[100, 10], matrices[0, 0]]) @ fluence
    expected = {name: rows for name, rows in STRUCTURES.items() if len(rows)}
    expected["BODY - PTV"] = np.arange(20, 690)
    assert found.keys() == expected.keys()
    for name, rows in expected.items():
        assert found[name]["mean"] == pytest.approx(dose[rows].mean(), rel=1e-12)
        assert found[name]["max"] == pytest.approx(dose[rows].max(), rel=1e-12)


def test_a_slice_has_the_dose_and_the_outlines_in_their_places(tmp_path):
    case = CaseStore().open("phantom:prostate")
    beam = case.beam(Angles(90))
    cut = dose_slice(case, [beam], np.ones(beam.dose.shape[1]))
    row, column = np.unravel_index(cut.dose.argmax(), cut.dose.shape)
    assert cut.z == 0 and abs(cut.y[row]) <= 10 and cut.x[column] > 140
    corners = cut.outlines["Rectum"].reshape(-1, 2)
    assert corners.min(axis=0).tolist() == [-17.5, 22.5]
    assert corners.max(axis=0).tolist() == [17.5, 57.5]
    assert set(np.unique(corners, axis=0, return_counts=True)[1]) == {2}
    assert "Bladder" not in cut.outlines

    write_cort(tmp_path / "source")
    store = CaseStore(tmp_path / "store")
    with pytest.raises(InputError, match="no slices"):
        dose_slice(store.open(store.add(tmp_path / "source")), [], np.ones(0))
