import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.sparse import csc_array

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles, Geometry
from paretoq.problems.radiotherapy.cases.formats import open_source
from paretoq.problems.radiotherapy.cases.formats.matlab import open_matlab
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.statistics import total_dose
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, plan_from_text
from tests.support import shared
from tests.support.matlab import BEAM_NUMBERS, BOXES, CT, DOSE, cells, in_box, save, workspace

VERSIONS = [5, 7, 7.3]
HALF_A_CT_VOXEL = (1, 1, 1.5)


@pytest.fixture
def store(tmp_path):
    return CaseStore(tmp_path / "store")


@pytest.fixture
def read(tmp_path):
    def read(variables, version=7, **options):
        case = open_source(save(tmp_path / "case.mat", variables, version), None, **options)
        return case, {angles: case.beam(angles) for angles in case.beams}

    return read


@pytest.mark.parametrize("name", ["photons", "protons", "VHEE"])
def test_real_workspaces_reproduce_their_stored_dose(store, name):
    file = shared(f"data/matrad/{name}_testData.mat")
    stored = loadmat(file, simplify_cells=True, mat_dtype=True)
    result = stored["resultGUI"]
    for fractions, factor in (1, 1), (None, 30):
        case = store.open(store.add(file, ImportOptions(fractions=fractions)))
        dose = total_dose([case.beam(angles).dose for angles in case.beams], result["w"])
        cube = case.geometry.cube(dose).transpose(1, 0, 2)
        assert np.allclose(cube, factor * result["physicalDose"], rtol=1e-12, atol=0)
    assert case.beams == ((0, 0), (180, 0)) and case.fractions == 30
    assert np.array_equal(case.structure("Target") + 1, stored["cst"][0][3])
    assert np.allclose(case.geometry.centres(case.structure("Target")).mean(axis=0), -5)
    assert (case.beam(Angles(0)).layout is None) == (name == "protons")


@pytest.mark.parametrize("version", VERSIONS)
def test_beams_are_found_by_their_angles(read, version):
    variables = workspace()
    case, beams = read(variables, version)
    nominal = variables["dij"]["physicalDose"][0, 0].toarray()
    assert case.beams == ((40, 0), (40, 350), (200, 0)) and case.fractions == 4
    for number, angles in enumerate([(200, 0), (40, 0), (40, 350)], start=1):
        assert np.array_equal(beams[angles].dose.toarray(), nominal[:, number == BEAM_NUMBERS])
    assert beams[200, 0].layout.tolist() == [[0, 0], [5, -1], [10, -2]]
    assert beams[40, 0].layout is None


@pytest.mark.parametrize("version", VERSIONS)
def test_structures_move_to_the_dose_grid(read, version):
    case, _ = read(workspace(), version)
    assert case.geometry.shape == (5, 4, 4) and case.geometry.origin == (-6.7, 0.2, -4)
    for name, box in BOXES.items():
        expected = np.flatnonzero(in_box(DOSE, box, HALF_A_CT_VOXEL))
        assert np.array_equal(case.structure(name), expected)
    assert len(case.structure("PTV")) and not len(case.structure("Marker"))


def test_only_structures_with_objectives_take_voxels_from_others(read):
    whole, _ = read(workspace(CT))
    case, _ = read(workspace(CT), priorities=True)
    assert np.intersect1d(case.structure("PTV"), case.structure("Spinal cord")).size
    for name in "PTV", "Spinal cord", "Marker":
        assert np.array_equal(case.structure(name), whole.structure(name))
    rest = np.setdiff1d(whole.structure("Body"), whole.structure("PTV"))
    assert np.array_equal(case.structure("Body"), rest)


def test_an_old_workspace_has_its_grid_in_ct_and_its_angles_in_pln(read):
    variables = workspace(CT)
    grid = variables["dij"].pop("ctGrid")
    del variables["dij"]["doseGrid"], variables["stf"]
    variables["ct"] = {"cubeDim": grid["dimensions"], "resolution": grid["resolution"]}
    variables["pln"] = {"gantryAngles": np.array([0.0, 10, 20]), "couchAngles": np.zeros(3)}
    case, _ = read(variables)
    assert case.geometry == Geometry((8, 6, 5), (2, 2, 3), (2, 2, 3))
    assert case.beams == ((0, 0), (10, 0), (20, 0)) and case.fractions == 1


def test_every_version_and_a_folder_of_parts_give_the_same_case(store, tmp_path):
    ids = {store.add(save(tmp_path / f"v{v}", workspace(), v)) for v in VERSIONS}
    (folder := tmp_path / "parts").mkdir()
    for name, value in workspace().items():
        save(folder / f"{name}.mat", {name: value}, 7)
    assert ids == {store.add(folder)}
    save(folder / "again.mat", workspace(), 5)
    with pytest.raises(InputError, match=r"again\.mat and cst\.mat both hold 'cst'"):
        store.add(folder)


def spoilt(path, value):
    variables = parent = workspace()
    for key in path[:-1]:
        parent = parent[key]
    if value is None:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return variables


def matrix_with(value, rows=80):
    return cells([csc_array(([value], ([0], [2])), shape=(rows, 7))])


@pytest.mark.parametrize("version", [7, 7.3])
@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["dij"], None, "no variable 'dij'"),
        (["dij", "physicalDose"], None, "'dij' must be a struct with the field 'physicalDose'"),
        (["dij", "physicalDose"], matrix_with(np.nan), "beam 40: .*NaN"),
        (["dij", "physicalDose"], matrix_with(-2.0), "beam 40: .*negative"),
        (["dij", "physicalDose"], matrix_with(1.0, rows=9), "has 9 rows, but the dose grid"),
        (["dij", "beamNum"], np.full(7, 4.0), "beam numbers from 1 to 3, but holds 4"),
        (["dij", "beamNum"], np.ones(2), "each of 7 beamlets"),
        (["dij", "doseGrid", "y"], np.array([0.0, 1, 2, 9]), "evenly spaced"),
        (["stf", 2, "couchAngle"], 0.0, "beams 2 and 3 are both at 40"),
        (["cst", (0, 3)], cells([241.0]), "'PTV' from 1 to 240, but holds 241"),
        (["cst", (1, 1)], "PTV", "two structures named 'PTV'"),
        (["cst", (1, 1)], 7.0, r"'cst\{2,2\}' must be text"),
        (["pln", "numOfFractions"], 0.0, "numOfFractions"),
    ],
)
def test_a_faulty_workspace(read, version, path, value, cause):
    with pytest.raises(InputError, match=cause):
        read(spoilt(path, value), version)


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_hdf5_never_leads_to_another_file(tmp_path, way):
    other = save(tmp_path / "other.mat", {"v": np.ones(4)}, 7.3)
    path = save(tmp_path / "case.mat", {}, 7.3)
    with h5py.File(path, "r+") as file:
        file["#outside"] = h5py.ExternalLink(other, "/")
        if way == "link":
            file["v"] = h5py.ExternalLink(other, "/v")
        elif way == "soft link":
            file["v"] = h5py.SoftLink("/#outside/v")
        elif way == "storage":
            file.create_dataset("v", (4,), "f8", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout((4, 1), "f8")
            layout[:] = h5py.VirtualSource(other, "v", (4, 1))
            file.create_virtual_dataset("v", layout)
    with pytest.raises(InputError, match=r"not followed|not read"):
        open_matlab(path)["v"]


def test_hdf5_is_refused_cleanly_from_its_own_process(store, tmp_path, monkeypatch):
    path = save(tmp_path / "case.mat", workspace(), 7.3)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"case\.mat: it is truncated"):
        store.add(path)
    (tmp_path / "h5py.py").write_text("import os; os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="crashed"):
        store.add(path)
    assert store.ids() == []


def study(case):
    objectives = [{"name": name, "minimize": f"mean({name})"} for name in ("PTV", "Body")]
    fields = {"kind": "radiotherapy", "case": case, "beams": [[40, 350]]}
    return {"problem": {**fields, "objectives": objectives}}


def test_a_study_gives_import_options(store, tmp_path):
    path = save(tmp_path / "case.mat", workspace(), 7)
    options = {"priorities": True, "fractions": 2}
    chosen = load_study(study({"path": path, **options}), store).study.problem.case
    assert chosen == store.add(path, ImportOptions(**options)) != store.add(path)
    for case, cause in [
        ({"path": path, "priority": True}, "did you mean 'priorities'"),
        ({"path": path, "fractions": 1.5}, "fractions should be a valid integer"),
        ({"fractions": 2}, "need the 'path'"),
    ]:
        with pytest.raises(InputError, match=cause) as refusal:
            load_study(study(case), store)
        assert len(refusal.value.faults) == 1
    with pytest.raises(InputError, match="cannot name a path"):
        plan_from_text(str(study({"path": str(path)})), store)
