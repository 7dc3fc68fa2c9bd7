import numpy as np
import pytest
from scipy.sparse import coo_array, csc_array, csr_matrix, save_npz

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases import importing
from paretoq.problems.radiotherapy.cases.case import Angles, Geometry
from paretoq.problems.radiotherapy.cases.formats import ampl
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support.cases import write_cort
from tests.support.matlab import save, workspace

DOSE = np.array([[1.0, 0], [0.5, 0.25], [0, 0], [0, 2], [3, 0], [0, 0]])
GRID_INFO = """number of voxels [cerr x] = 10
number of voxels [cerr gui y] = 7
number of voxels [cerr gui z] = 10

x position of dose voxel 1 = -2.5
y position of dose voxel 1 = 1.5
z position of dose voxel 1 = 4
[horizontal] voxel size = 0.5
[vertical] voxel size = -0.5
[sup/inf] voxel size = 0.25
isocenter = 0, 0, 1
"""
TRIPLETS = {
    "PTV_0": "9000001 1 0.5\n70 2 2.5e-1\n70 3 1\n",
    "PTV_355": "80 1 2\n",
    "FEMUR_L_0": "70 2 0.25\r\n5 1 4E0\r\n70 3 1\r\n",
    "FEMUR_L_355": "",
}


@pytest.fixture
def store(tmp_path):
    return CaseStore(tmp_path / "store")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


def write_triplets(folder, **changes):
    for name, body in (TRIPLETS | changes).items():
        text = f"param: voxelbmlt_{name}: intensities_{name} := \n{body};\n"
        (folder / f"zDDM_{name}.dat").write_bytes(text.encode())


def write_plain(folder):
    save_npz(folder / "beam_0.npz", csc_array(DOSE))
    save_npz(folder / "beam_22.5_-10.npz", csr_matrix(DOSE.astype(np.float32)))
    save_npz(folder / "beam_90.npz", coo_array(DOSE), compressed=False)
    np.save(folder / "layout_0.npy", [[0, 0], [5, 0]])
    np.savez(folder / "structures.npz", **{"PTV 7/0": [3, 1, 3], "Body": DOSE.any(axis=1)})
    np.savez(folder / "geometry.npz", shape=[1, 2, 3], spacing=[2, 2, 3], origin=[0, 0, -1])


@pytest.mark.parametrize("piece", [16, 2**22])
def test_triplets_share_voxels_between_organs_and_angles(store, folder, monkeypatch, piece):
    monkeypatch.setattr(ampl, "PIECE_CHARACTERS", piece)
    write_triplets(folder)
    case = store.open(store.add(folder))
    assert case.beams == ((0, 0), (355, 0))
    assert case.structure("PTV").tolist() == [1, 2, 3]
    assert case.structure("FEMUR_L").tolist() == [0, 1]
    first, last = (case.beam(angles).dose.toarray().tolist() for angles in case.beams)
    assert first == [[4, 0, 0], [0, 0.25, 1], [0, 0, 0], [0.5, 0, 0]]
    assert last == [[0], [0], [2], [0]]
    released = "sha256:79ac32a22bc57d4f6fff93aafecd5a88719aa7b9f0b9dd0e3723456fcf55d527"
    assert case.manifest.id == released


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("81 1 nan", "NaN"),
        ("81 1 -1e-3", "negative"),
        ("81 0 1", "numbered from 1"),
        ("81 1", "expected a voxel number"),
        ("81.5 1 1", "expected a voxel number"),
        ("99999999999 1 1", "expected a voxel number"),
    ],
)
def test_a_bad_triplet_is_named_by_its_line(store, folder, monkeypatch, line, cause):
    monkeypatch.setattr(ampl, "PIECE_CHARACTERS", 50)
    good = "".join(f"{voxel} 1 0.5\n" for voxel in range(20))
    write_triplets(folder, PTV_355=f"{good}{line}\n80 2 1\n")
    with pytest.raises(InputError, match=f"zDDM_PTV_355.dat:22: .*{cause}.*'{line}'"):
        store.add(folder)


def test_faulty_triplet_folders(store, folder):
    for twice in "70 2 0.3\n70 2 0.25\n", "70 2 0.25\n70 3 1\n70 2 0.3\n":
        write_triplets(folder, FEMUR_L_0=twice)
        cause = "beamlet 2 at 0 gives voxel 70 two different doses, 0.25 and 0.3"
        with pytest.raises(InputError, match=f"zDDM_FEMUR_L_0.dat: {cause}"):
            store.add(folder)
    write_triplets(folder, PTV_355="")
    with pytest.raises(InputError, match="any dose for the beam at 355"):
        store.add(folder)
    file = folder / "zDDM_PTV_0.dat"
    whole = file.read_bytes()
    for text, cause in (whole[:-5], "truncated"), (whole * 2, "goes on"), (b"", "expected AMPL"):
        file.write_bytes(text)
        with pytest.raises(InputError, match=f"zDDM_PTV_0.dat: .*{cause}"):
            store.add(folder)
    file.unlink()
    with pytest.raises(InputError, match=r"zDDM_PTV_0\.dat is missing"):
        store.add(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_triplets_as_other_programs_save_them(store, folder, encoding, line_end):
    write_triplets(folder)
    plain = store.add(folder)
    lines = ["# próstata; 0°", "data;", "param:", "a: b :=", "9000001\t1\t5E-01", "", " 70 2 .25"]
    lines += ["70  3  1.0e+00 # the last; no more", "; # done", "end;"]
    (folder / "zDDM_PTV_0.dat").write_bytes(line_end.join(lines).encode(encoding))
    assert store.add(folder) == plain


def test_the_plain_form(store, folder):
    write_plain(folder)
    case = store.open(store.add(folder, ImportOptions(fractions=3)))
    assert case.beams == ((0, 0), (22.5, 350), (90, 0))
    for angles in case.beams:
        assert np.array_equal(case.beam(angles).dose.toarray(), 3 * DOSE)
    assert case.structure("PTV 7/0").tolist() == [1, 3]
    assert case.structure("Body").tolist() == [0, 1, 3, 4]
    assert case.beam(Angles(0)).layout.tolist() == [[0, 0], [5, 0]]
    assert case.geometry == Geometry((1, 2, 3), (2, 2, 3), (0, 0, -1))


def compressed(**changes):
    arrays = {"format": "csr", "shape": [6, 2], "data": [1.0], "indices": [0]}
    return arrays | {"indptr": [0, 1, 1, 1, 1, 1, 1]} | changes


@pytest.mark.parametrize(
    ("file", "arrays", "cause"),
    [
        ("beam_90.npz", compressed(data=[np.nan]), "NaN"),
        ("beam_90.npz", compressed(data=[-1.0]), "negative"),
        ("beam_90.npz", compressed(indices=[2**30]), "damaged"),
        ("beam_90.npz", compressed(indptr=[0, 10**6, 0, 0, 0, 0, 0]), "damaged"),
        ("beam_90.npz", compressed(shape=[1, 2], indptr=[0, 1]), "has 1 rows, but beam_0.npz"),
        ("beam_90.npz", {"dose": DOSE}, "save_npz"),
        ("structures.npz", {"PTV": [6]}, "from 0 to 5, but holds 6"),
        ("structures.npz", {"PTV": [True, False]}, "mask of 6"),
        ("structures.npz", {"PTV": np.array([1], dtype=object)}, "Object arrays"),
        ("geometry.npz", dict.fromkeys(["shape", "spacing", "origin"], (1, 1, 1)), "6 rows"),
    ],
)
def test_a_bad_plain_file(store, folder, file, arrays, cause):
    write_plain(folder)
    np.savez(folder / file, **arrays)
    with pytest.raises(InputError, match=f"{file}: .*{cause}"):
        store.add(folder)


def test_cort_geometry_is_in_mm_along_the_axes_of_dicom(store, folder):
    write_cort(folder)
    (folder / "CTVOXEL_INFO.txt").write_text(GRID_INFO)
    grid = store.open(store.add(folder)).geometry
    assert grid == Geometry((10, 7, 10), (5, 5, -2.5), (-25, -15, -40))
    for text, cause in (GRID_INFO[:99], "nine lines"), (GRID_INFO.replace("7", "8"), "700 rows"):
        (folder / "CTVOXEL_INFO.txt").write_text(text)
        with pytest.raises(InputError, match=f"CTVOXEL_INFO.txt: .*{cause}"):
            store.add(folder)


def test_what_is_not_one_format(store, folder):
    with pytest.raises(InputError, match="no dose case"):
        store.add(folder)
    write_plain(folder)
    with pytest.raises(InputError, match="only matRad workspaces have overlap priorities"):
        store.add(folder, ImportOptions(priorities=True))
    write_triplets(folder)
    with pytest.raises(InputError, match="mixes two formats"):
        store.add(folder)


WRITERS = {
    "cort": write_cort,
    "triplets": write_triplets,
    "plain": write_plain,
    "matrad 5": lambda folder: save(folder / "case.mat", workspace(), 5),
    "matrad 7": lambda folder: save(folder / "case.mat", workspace(), 7),
}


def damaged(content, random):
    if random.random() < 0.2:
        return content[: random.integers(len(content))]
    spoilt = np.frombuffer(content, np.uint8).copy()
    places = random.integers(len(content), size=3)
    spoilt[places] = random.choice([0, 1, 14, 59, 127, 255], size=3)
    return spoilt.tobytes()


@pytest.mark.parametrize("form", WRITERS)
def test_random_damage_ends_in_a_case_or_an_input_error(folder, tmp_path, monkeypatch, form):
    monkeypatch.setattr("os.fsync", lambda _: None)
    WRITERS[form](folder)
    files, random, refused = sorted(folder.iterdir()), np.random.default_rng(0), 0
    for _ in range(100):
        file = files[random.integers(len(files))]
        whole = file.read_bytes()
        file.write_bytes(damaged(whole, random))
        try:
            importing.import_case(folder, tmp_path, ImportOptions())
        except InputError:
            refused += 1
        file.write_bytes(whole)
    assert refused >= 20
