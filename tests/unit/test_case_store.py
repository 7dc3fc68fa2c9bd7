import errno
import gzip
import hashlib
import io
import json
import mmap
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

from paretoq.core.errors import InputError, ParetoqError
from paretoq.problems.radiotherapy.cases import importing
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.packed import SIGNATURE
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.cases.stored import StoredCase, write_case
from tests.support import shared
from tests.support.cases import STRUCTURES, VOXELS, write_cort

BEAM = "Gantry20_Couch0_D.mat"


@pytest.fixture
def store(tmp_path):
    return CaseStore(tmp_path / "store")


@pytest.fixture
def source(tmp_path):
    write_cort(tmp_path / "source")
    return tmp_path / "source"


def test_a_case_comes_back_exactly_and_mapped(store, tmp_path):
    matrices = write_cort(tmp_path / "source")
    savemat(tmp_path / "source/Gantry20_Couch0_BEAMINFO.mat", {"x": range(8), "y": [3] * 8})
    case = store.open(store.add(tmp_path / "source"))
    assert case.beams == ((0, 0), (20, 0), (100, 0), (100, 10))
    for angles, matrix in matrices.items():
        assert np.array_equal(case.beam(Angles(*angles)).dose.toarray(), matrix)
    for name, rows in STRUCTURES.items():
        assert np.array_equal(case.structure(name), rows)
    assert case.beam(Angles(0)).layout is None
    beam = case.beam(Angles(20))
    assert beam.layout.tolist() == [[x, 3] for x in range(8)]
    for owner in beam.dose.data, beam.dose.indices:
        while isinstance(owner, np.ndarray):
            owner = owner.base
        assert isinstance(owner, mmap.mmap)


def test_the_id_follows_the_content_alone(store, source, tmp_path):
    first = store.add(source)
    assert store.add(shutil.copytree(source, tmp_path / "copy")) == first
    write_cort(source, seed=1)
    second = store.add(source)
    assert store.ids() == sorted({first, second}) and first != second


def test_known_files_are_read_again_only_after_removal(store, source, monkeypatch):
    case_id = store.add(source)
    with monkeypatch.context() as patch:
        patch.delattr(importing, "open_source")
        assert store.add(source) == case_id
    store.remove(case_id)
    store.remove(case_id)
    assert store.ids() == []
    assert store.has(store.add(source))


def test_simultaneous_imports_agree(store, source):
    with ThreadPoolExecutor(4) as pool:
        ids = set(pool.map(lambda _: CaseStore(store.root).add(source), range(4)))
    assert store.ids() == list(ids)
    assert not any((store.root / "drafts").iterdir())


def test_only_abandoned_drafts_are_cleared_away(store, source):
    for name in "abandoned", "in use":
        (store.root / "drafts" / name).mkdir(parents=True)
    os.utime(store.root / "drafts/abandoned", (0, 0))
    store.add(source)
    assert [draft.name for draft in (store.root / "drafts").iterdir()] == ["in use"]


def test_a_full_disk_is_reported(store, source, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(ParetoqError, match="no space is left"):
        store.add(source)
    assert store.ids() == []


@pytest.mark.parametrize("reference", ["sha256:" + "0" * 64, "sha256:../source", "sha256:", "x"])
def test_an_unknown_id_is_refused(store, source, reference):
    store.add(source)
    store.remove(reference)
    assert not store.has(reference) and source.exists() and len(store.ids()) == 1
    with pytest.raises(InputError, match="no case"):
        store.open(reference)


def test_a_damaged_store_says_so_and_is_mended_by_importing_again(store, source):
    case = store.open(store.add(source))
    case.file(case.manifest.beams[0].doses).write_bytes(b"short")
    with pytest.raises(InputError, match="damaged"):
        case.beam(Angles(0))
    shutil.rmtree(case.folder)
    assert store.open(store.add(source)).beam(Angles(0)).dose.nnz


def matrix_with(value, rows=VOXELS):
    return {"D": csc_array(([value], ([0], [0])), shape=(rows, 3))}


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        (BEAM, matrix_with(np.nan), "NaN"),
        (BEAM, matrix_with(-0.5), "negative doses, down to -0.5"),
        (BEAM, matrix_with(1.0, rows=9), "has 9 rows, but that of Gantry0_Couch0_D.mat has 700"),
        (BEAM, {"A": 1.0}, "no variable 'D'; it holds A"),
        (BEAM, {"D": "text"}, "real numbers"),
        (BEAM, {"D": np.zeros((VOXELS, 0))}, "no beamlets"),
        (BEAM, b"", "truncated"),
        (BEAM, b"MATLAB 7.3".ljust(124) + b"\x00\x02IM" + bytes(99), "truncated"),
        ("Gantry360_Couch0_D.mat", matrix_with(1.0), "same beam as Gantry0_Couch0_D.mat"),
        ("PTV_VOILIST.mat", {"v": [0, 1]}, "from 1 to 700, but holds 0"),
        ("PTV_VOILIST.mat", {"v": [701]}, "but holds 701"),
        ("PTV_VOILIST.mat", {"v": [1.5]}, "but holds 1.5"),
        ("PTV_VOILIST.mat", {"v": [np.nan]}, "but holds nan"),
        ("PTV_VOILIST.mat", {"v": np.ones((3, 3))}, "vector"),
        ("Gantry20_Couch0_BEAMINFO.mat", {"x": [1], "y": [1]}, "each of the 8 beamlets"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(store, source, file, content, cause):
    if isinstance(content, bytes):
        (source / file).write_bytes(content)
    else:
        savemat(source / file, content)
    with pytest.raises(InputError, match=f"{file}: .*{cause}"):
        store.add(source)
    assert store.ids() == []


def test_what_is_no_case_is_refused(store, source):
    whole = (source / BEAM).read_bytes()
    (source / BEAM).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=f"{BEAM}: it is truncated"):
        store.add(source)
    with pytest.raises(InputError, match="No such file"):
        store.add(source / "absent")
    with pytest.raises(InputError, match="expected a folder"):
        store.add(source / BEAM)
    for pattern, cause in ("*VOILIST.mat", "no structure"), ("*_D.mat", "no beam"):
        write_cort(source)
        for file in source.glob(pattern):
            file.unlink()
        with pytest.raises(InputError, match=cause):
            store.add(source)


def test_real_cort_files(store):
    folder = shared("data/cort-pieces")
    case = store.open(store.add(folder))
    assert case.beams == ((17, 0), (353, 0)) and case.voxels == 3047040
    assert case.structure("tumorEx").tolist() == [1675227]
    original = loadmat(folder / "Gantry353_Couch0_D.mat")["D"]
    assert (case.beam(Angles.of(-7)).dose != original).nnz == 0


class TinyCase(Case):
    voxels, structures, beams = 2, ("PTV",), (Angles(0.0),)
    geometry = Geometry((2, 1, 1), (5.0, -5.0, 2.5), (0.0, 0.0, 1.0))

    def _structure(self, name):
        return np.array([1])

    def beam(self, angles):
        return Beam(csc_array([[0.5], [0.25]]))


def test_the_stored_format_does_not_change(tmp_path):
    """Ids stand in users' studies, so they must stay what they are."""
    known = "sha256:09ccd3b00bb90297420e820417b4c9e02e4f50a03acdf7d98bfd96750b921ad7"
    assert write_case(TinyCase(), tmp_path, "tiny").id == known
    assert StoredCase(tmp_path).geometry == TinyCase.geometry


def test_a_packed_case_arrives_whole(store, source, tmp_path):
    case_id, packed = store.add(source), io.BytesIO()
    store.pack(case_id, packed)
    other = CaseStore(tmp_path / "other")
    for _ in range(2):
        assert other.unpack(io.BytesIO(packed.getvalue()), max_bytes=10**6) == case_id
    sent, received = (each.open(case_id).beam(Angles(20)).dose for each in (store, other))
    assert (sent != received).nnz == 0
    with pytest.raises(InputError, match="the limit is 1000"):
        other.unpack(io.BytesIO(packed.getvalue()), max_bytes=1000)


def forged(voxels=(1,), doses=(0.5, 0.25), rows=(0, 1), starts=(0, 2), gantry=0, **fields):
    """A packed case before compression, whose hashes are right whatever it holds."""
    kinds = (voxels, "<i4"), (doses, "<f4"), (rows, "<i4"), (starts, "<i4")
    arrays = [np.array(values, dtype) for values, dtype in kinds]
    structure, *matrix = (
        {"digest": hashlib.sha256(each).hexdigest(), "dtype": each.dtype.str, "length": len(each)}
        for each in arrays
    )
    beam = dict(zip(["doses", "rows", "starts"], matrix, strict=True), gantry=gantry, couch=0)
    manifest = {"format": 1, "voxels": 2, "beams": [beam], "structures": {"PTV": structure}}
    text = json.dumps(manifest | fields).encode()
    return SIGNATURE + len(text).to_bytes(8, "little") + text + b"".join(map(bytes, arrays))


def entry(**fields):
    return {"PTV": {"digest": "0" * 64, "dtype": "<i4", "length": 1, **fields}}


BAD_STREAMS = {
    "not a packed case": b"something else",
    "ends before": forged()[:-1],
    "goes on after": forged() + b"x",
    "match its hash": forged()[:-1] + b"x",
    "manifest has": SIGNATURE + b"\xff" * 8,
    "manifest is damaged": forged()[:40],
    "has format 2": forged(format=2),
    "digest": forged(structures=entry(digest="../outside")),
    "dtype": forged(structures=entry(dtype="O")),
    "the limit is": forged(structures=entry(length=10**9)),
    "ascending angles": forged(gantry=400),
    "grid": forged(geometry={"shape": [9, 9, 9], "spacing": [1, 1, 1], "origin": [0, 0, 0]}),
    "one for each row": forged(voxel_ids=entry()["PTV"]),
    "voxels outside": forged(voxels=[2]),
    "ascending order": forged(voxels=[1, 0]),
    "entries outside": forged(rows=[0, -1]),
    "do not add up": forged(starts=[0, 9, 2]),
    "NaN": forged(doses=[np.nan, 1]),
}


@pytest.mark.parametrize("cause", BAD_STREAMS)
def test_a_bad_packed_case_leaves_nothing_behind(store, cause):
    with pytest.raises(InputError, match=cause):
        store.unpack(io.BytesIO(gzip.compress(BAD_STREAMS[cause])), max_bytes=10**6)
    assert [path.name for path in store.root.rglob("*")] == ["drafts"]


def test_a_cut_off_upload_is_refused(store):
    whole = gzip.compress(forged())
    for part in b"", b"plain", whole[: len(whole) // 2], whole[:-3]:
        with pytest.raises(InputError, match="packed case"):
            store.unpack(io.BytesIO(part))
    assert store.has(store.unpack(io.BytesIO(whole)))
