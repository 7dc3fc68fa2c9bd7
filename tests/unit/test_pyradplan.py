"""pyRadPlan's export, and the biological doses of any workspace."""

import io

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.sparse import csc_array

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.cases.stored import BIOLOGICAL_MARK
from paretoq.study.reading import load_study, plan_from_text
from tests.support import shared
from tests.support.cases import dose_problem
from tests.support.matlab import cells, save, workspace

CENTRE = (12, -8, 0)


@pytest.fixture
def store(tmp_path):
    return CaseStore(tmp_path / "store")


def open_dose(case):
    return sum(case.beam(angles).dose.sum(axis=1) for angles in case.beams)


def test_a_real_export_has_its_dose_on_the_target(store):
    file = shared("data/pyradplan/export.mat")
    case = store.open(store.add(file))
    sizes = {name: len(case.structure(name)) for name in case.structures}
    assert sizes == {"Core": 24, "OuterTarget": 92, "BODY": 7951}
    assert case.beams == ((0, 0), (180, 0)) and not case.has_biological_dose
    dose = open_dose(case)
    assert dose[case.structure("OuterTarget")].min() > 0.7 * dose.max()
    assert dose[case.structure("BODY")].sum() > 0.99 * dose.sum()

    stf = loadmat(file, simplify_cells=True)["stf"]
    centres = case.geometry.centres(np.arange(case.voxels))
    for angles, side, steering in zip(case.beams, (1, -1), stf, strict=True):
        beam = case.beam(angles)
        assert beam.dose.shape[1] == 49
        aims = beam.layout * (side, 1) + steering["isoCenter"][::2]
        hits = (beam.dose.T @ centres)[:, ::2] / beam.dose.sum(axis=0)[:, None]
        assert np.abs(hits - aims).max() < 10, "within half a beamlet"


def grid(counts, step, signs):
    """As pyRadPlan writes one: x first, and coordinates that ascend whatever the direction."""
    origin = -np.multiply(signs, counts) * step / 2
    axes = {a: o + step * np.arange(n) for a, o, n in zip("xyz", origin, counts, strict=True)}
    fields = {"resolution": dict.fromkeys("xyz", step), "dimensions": np.array(counts, float)}
    places = [o + s * step * np.arange(n) for o, s, n in zip(origin, signs, counts, strict=True)]
    x, y, z = np.meshgrid(*places, indexing="ij")
    distance = np.sqrt((x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2 + (z - CENTRE[2]) ** 2)
    return axes | fields | {"direction": np.diag(signs) * 1.0}, distance


def export(nx, ny, shuffled, signs=(1, 1, 1)):
    """A ball of dose on a spherical target."""
    ct_grid, ct_distance = grid((2 * nx, 2 * ny, 12), 2.0, signs)
    dose_grid, distance = grid((nx, ny, 6), 4.0, signs)
    dose = np.exp(-((distance / 10) ** 2))
    rows = dose.T.reshape(6, nx, ny).swapaxes(1, 2) if shuffled else dose.transpose(2, 0, 1)
    target = np.flatnonzero(ct_distance.transpose(2, 0, 1) < 7)[:, None] + 1.0
    dij = {
        "physicalDose": cells([csc_array(np.outer(rows, [1, 2]))]),
        "beamNum": np.array([[0.0], [1]]),
        "ctGrid": ct_grid,
        "doseGrid": dose_grid,
    }
    steering = {"gantry_angles": np.array([90.0, 10]), "couch_angles": np.zeros(2)}
    cst = cells([0.0, "PTV", "TARGET", cells([target])])
    return {"dij": dij, "cst": cst, "pln": {"propStf": steering}}


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, -1, 1)])
@pytest.mark.parametrize("shuffled", [True, False])
@pytest.mark.parametrize(("nx", "ny"), [(16, 16), (17, 16), (22, 13), (14, 28)])
def test_any_grid_has_its_dose_in_place(store, tmp_path, nx, ny, shuffled, signs):
    case = store.open(store.add(save(tmp_path / "case.mat", export(nx, ny, shuffled, signs), 7)))
    distance = np.linalg.norm(case.geometry.centres(np.arange(case.voxels)) - CENTRE, axis=1)
    assert case.geometry.shape == (nx, ny, 6)
    assert case.beam(Angles(10)).dose.toarray()[:, 0] == pytest.approx(
        2 * np.exp(-((distance / 10) ** 2))
    )
    assert np.array_equal(case.structure("PTV"), np.flatnonzero(distance < 7))


def test_what_an_export_leaves_unclear_is_refused(store, tmp_path):
    noise = csc_array(np.random.default_rng(0).random((22 * 13 * 6, 2)))
    for field, value, cause in [
        ("physicalDose", cells([noise]), "does not tell"),
        ("beamNum", np.array([0.0, 2]), "from 0 to 1, but holds 2"),
    ]:
        variables = export(22, 13, shuffled=True)
        variables["dij"][field] = value
        with pytest.raises(InputError, match=cause):
            store.add(save(tmp_path / f"{field}.mat", variables, 7))


def with_fields(path, version=7, **fields):
    variables = workspace()
    variables["dij"] |= fields
    return save(path, variables, version)


SOME, NONE = cells([csc_array(np.ones((80, 7)))]), cells([csc_array((80, 7))])


@pytest.mark.parametrize(
    ("fields", "is_biological", "version"),
    [
        ({"mAlphaDose": SOME, "mSqrtBetaDose": SOME}, True, 7),
        ({"mAlphaDose": SOME, "mSqrtBetaDose": SOME}, True, 7.3),
        ({"alphaDose": SOME, "sqrtBetaDose": SOME}, True, 7),
        ({"RBE": 1.1}, True, 7),
        ({"RBE": 1.0, "mLETDose": SOME}, False, 7),
        ({"alphaDose": 0.0, "sqrtBetaDose": 0.0}, False, 7),
        ({"mAlphaDose": NONE, "mSqrtBetaDose": np.empty((0, 0))}, False, 7),
    ],
)
def test_a_biological_dose_is_noticed(store, tmp_path, fields, is_biological, version):
    imported = store.imported(with_fields(tmp_path / "case.mat", version, **fields))
    assert imported.has_biological_dose == is_biological
    assert store.open(imported.id).has_biological_dose == is_biological


@pytest.mark.parametrize("name", ["carbon", "photons", "protons", "VHEE"])
def test_of_the_real_workspaces_only_carbon_is_biological(store, name):
    imported = store.imported(shared(f"data/matrad/{name}_testData.mat"))
    assert imported.has_biological_dose == (name == "carbon")


def study(case):
    problem = dose_problem(str(case), ["mean(PTV)", "mean(Body)"], beams=[40])
    return {"problem": problem.model_dump(mode="json", exclude_defaults=True)}


def test_the_warning_follows_the_file_and_its_id_and_changes_no_id(store, tmp_path):
    physical, biological = with_fields(tmp_path / "a.mat"), with_fields(tmp_path / "b.mat", RBE=1.1)
    case = store.add(physical)
    assert load_study(study(case), store).warnings == []
    assert store.add(biological) == case
    for named in biological, case:
        (warning,) = load_study(study(named), store).warnings
        assert "biological" in warning
    assert load_study(study(physical), store).warnings == []

    packed, server = io.BytesIO(), CaseStore(tmp_path / "server")
    store.pack(case, packed)
    assert server.unpack(io.BytesIO(packed.getvalue())) == case
    assert plan_from_text(str(study(case)), server).warnings == [warning]


def test_a_file_that_older_readers_imported_is_read_again(store, tmp_path, monkeypatch):
    file = with_fields(tmp_path / "case.mat", RBE=1.1)
    with monkeypatch.context() as older:
        older.setattr("paretoq.problems.radiotherapy.cases.store.READERS", 1)
        case = store.add(file)
    (store.open(case).folder / BIOLOGICAL_MARK).unlink()
    assert store.add(file) == case and store.open(case).has_biological_dose
