"""Triplets in which organs give the voxels that they share different doses."""

import io

import numpy as np
import pytest

import paretoq
from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.evaluation import DoseEvaluator
from paretoq.study.reading import load_study
from paretoq.workers.models.radiotherapy.family import RadiotherapyFamily
from tests.support import shared
from tests.support.cases import dose_problem, write_organs

IDS = {"BODY": np.arange(1, 13), "PTV": np.arange(3, 8), "Rectum": np.array([6, 7, 8, 20])}
ANGLES = (0, 20, 40)
REGIONS = {
    "PTV": ("PTV", [3, 4, 5, 6, 7]),
    "Rectum": ("Rectum", [6, 7, 8, 20]),
    "BODY - PTV": ("BODY", [1, 2, 8, 9, 10, 11, 12]),
    "Rectum - PTV": ("Rectum", [8, 20]),
    "BODY - PTV - Rectum": ("BODY", [1, 2, 9, 10, 11, 12]),
    "BODY - (PTV - Rectum)": ("BODY", [1, 2, 6, 7, 8, 9, 10, 11, 12]),
}
"""Whose doses each has, and its voxels."""


@pytest.fixture
def store(tmp_path):
    return CaseStore(tmp_path / "store")


def agreeing():
    random = np.random.default_rng(0)
    doses = {angle: random.integers(10**5, 10**6, (21, 4)) for angle in ANGLES}
    return {name: (ids, {a: doses[a][ids] for a in ANGLES}) for name, ids in IDS.items()}


def changed(angle, where, factor):
    """The first two voxels of the rectum are shared."""
    organs = agreeing()
    matrix = organs["Rectum"][1][angle]
    matrix[where] = matrix[where] * factor
    return organs


DISAGREEMENTS = {
    "everywhere in a beam": changed(0, np.s_[:], 1.5),
    "in one entry of the last beam": changed(40, np.s_[1, 2], 1.01),
    "an omitted entry": changed(20, np.s_[0, 1], 0),
    "omitted beamlets": changed(20, np.s_[:, 2:], 0),
    "a voxel absent at one angle": changed(40, np.s_[0], 0),
    "an empty file": changed(20, np.s_[:], 0),
}


@pytest.mark.parametrize("kind", DISAGREEMENTS)
def test_each_organ_keeps_its_matrix_and_differences_go_by_voxel(store, tmp_path, kind):
    organs = DISAGREEMENTS[kind]
    write_organs(tmp_path / "case", organs)
    case = store.add(tmp_path / "case", ImportOptions(fractions=2))
    fluence = np.random.default_rng(1).random(12)
    expected = []
    for name, voxels in REGIONS.values():
        ids, matrices = organs[name]
        dose = 2e-6 * np.hstack(list(matrices.values())) @ fluence
        expected.append(dose[np.isin(ids, voxels)].mean())

    problem = dose_problem(case, [f"mean({region})" for region in REGIONS], beams=list(ANGLES))
    model = RadiotherapyFamily(problem, store).model(None)
    point = model.lift({"fluence": fluence})
    truth = DoseEvaluator(problem, store).evaluate({"fluence": fluence}, ANGLES)
    for f, figures in [
        (model.objectives(point), model.details(point)["structures"]),
        (truth.f, truth.structures),
    ]:
        assert f == pytest.approx(expected, rel=1e-12)
        assert [figures[region]["mean"] for region in REGIONS] == pytest.approx(expected)
    assert store.open(case).distinct_voxels == 13


def test_organs_that_agree_to_rounding_share_their_rows(store, tmp_path):
    write_organs(tmp_path / "case", changed(20, np.s_[:], 1.0005))
    case = store.open(store.add(tmp_path / "case"))
    assert case.voxels == 13 and case.voxel_ids is None


def test_a_dose_of_zero_is_no_dose_and_a_repeated_line_counts_once(store, tmp_path):
    for name, body in ("A", "1 1 0.5\n1 1 0.5\n1 2 0\n2 2 1\n"), ("B", "1 1 0.5\n"):
        (tmp_path / f"zDDM_{name}_0.dat").write_text(f"param: a: b :=\n{body};\n")
    dose = store.open(store.add(tmp_path)).beam(Angles(0)).dose
    assert dose.toarray().tolist() == [[0.5, 0], [0, 1]]


def test_a_difference_without_voxels_is_refused(store, tmp_path):
    write_organs(tmp_path / "case", changed(0, np.s_[:], 1.5))
    problem = dose_problem(store.add(tmp_path / "case"), ["mean(PTV - BODY)", "mean(BODY)"])
    with pytest.raises(InputError, match="PTV - BODY has no voxels"):
        load_study({"problem": problem.model_dump(exclude_defaults=True)}, store)


def test_the_voxel_ids_are_stored_and_travel_with_the_case(store, tmp_path):
    case, packed = store.add(shared("faults/triplets")), io.BytesIO()
    assert case == "sha256:19960c3028c4def6778979b2e218fb947734322c4266d94564bc0df07a32effc"
    store.pack(case, packed)
    other = CaseStore(tmp_path / "other")
    assert other.unpack(io.BytesIO(packed.getvalue())) == case
    assert other.open(case).voxel_ids.tolist() == [102, 103, 101, 102]


def test_the_corners_of_a_front_that_is_known():
    f = np.array([point.f for point in paretoq.solve(shared("faults/triplets.yaml"), 0).points])
    for corner in (0, 0), (7.5, 4), (15, 9):
        assert np.abs(f - corner).max(axis=1).min() < 1e-3
    assert f[:, 1] == pytest.approx(np.interp(f[:, 0], [0, 7.5, 15], [0, 4, 9]), abs=1e-4)
