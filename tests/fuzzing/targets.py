"""What is fuzzed. A target makes one input and reads it, and may raise only InputError."""

import gzip
import io
import json
from functools import cache, partial

import numpy as np
from scipy.io import savemat
from scipy.sparse import csc_array

from paretoq.core.document import read_document
from paretoq.problems.algebraic.tables.files import read_table
from paretoq.problems.radiotherapy.cases.packed import LENGTH_BYTES, SIGNATURE
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import plan_from_text
from paretoq.workers.models import build_family
from tests.fuzzing.mutations import (
    damage_array,
    damage_bytes,
    damage_matlab,
    damage_nested,
    damage_plain,
    damage_text,
    pick,
)
from tests.support import ROOT, expressions, matlab

DOSE = np.array([[1.0, 0], [0.5, 0.25], [0, 0], [0, 2], [3, 0], [0, 0]])
COARSE_PHANTOM = "phantom:prostate?voxel=10"
DOSE_EXPRESSIONS = [
    "deviation(PTV, 50) + 0.1 * overdose(BODY - (PTV - Boost), 20)",
    "geud('rectum', 8) - min(PTV) / 2 + smoothness()",
]
TABLES = ["cost\n1.5\n2\n", 'a;b\n"1,5";2\n3;4.000,5\n', "# note\nu,1,2e3\nv,3,4\n", "1 2\n3 4"]


class Unwritable(Exception):
    """The damaged data cannot be put into a file."""


def _check(folder, study):
    cases = CaseStore(folder / "cases")
    plan = plan_from_text(study if isinstance(study, str | bytes) else json.dumps(study), cases)
    assert type(plan).model_validate_json(plan.model_dump_json()) == plan
    return plan, cases


def expression(random, folder):
    text = expressions.random_expression(random, random.integers(1, 4))
    is_constraint = random.random() < 0.4
    if is_constraint:
        text = f"-1 <= {text} <= p"
    if random.random() < 0.8:
        text = damage_text(random, text)
    objectives, constraints = (["p"], [text]) if is_constraint else ([text], [])
    problem = expressions.problem("p").model_dump() | {"constraints": constraints}
    problem["objectives"][0]["minimize"] = objectives[0]
    problem["convex"] = bool(random.random() < 0.1)
    plan, cases = _check(folder, {"problem": problem})
    model = build_family(plan.study.problem, cases).model((2,))
    assert model.gradients(model.start).shape == (2, len(model.start))


def dose_expression(random, folder):
    text, bound = pick(random, DOSE_EXPRESSIONS), "5 <= mean(Bladder) <= 30"
    if random.random() < 0.6:
        text = damage_text(random, text)
    else:
        bound = damage_text(random, bound)
    objectives = [{"name": "a", "minimize": text}, {"name": "b", "minimize": "mean(BODY)"}]
    problem = {"kind": "radiotherapy", "case": COARSE_PHANTOM, "beams": [0]}
    _check(folder, {"problem": problem | {"objectives": objectives, "constraints": [bound]}})


@cache
def _studies():
    texts = [file.read_text() for file in sorted((ROOT / "examples").glob("*.yaml"))]
    studies = [read_document(text)[0] for text in texts]
    for each in studies:
        if "case" in each["problem"]:
            each["problem"]["case"] = each["problem"]["case"].split("?")[0] + "?voxel=10"
    return [text for text in texts if "phantom" not in text], studies


def study(random, folder):
    texts, studies = _studies()
    if random.random() < 0.3:
        _check(folder, damage_text(random, pick(random, texts)).encode())
    elif random.random() < 0.1:
        _check(folder, damage_bytes(random, pick(random, texts).encode("utf-16")))
    else:
        data = pick(random, studies)
        for _ in range(random.integers(1, 4)):
            data = damage_nested(random, data, damage_plain)
        _check(folder, json.dumps(data))


def table(random, folder):
    if random.random() < 0.2:
        np.save(file := folder / "table.npy", DOSE)
        file.write_bytes(damage_bytes(random, file.read_bytes()))
    else:
        (file := folder / "table.csv").write_bytes(
            damage_text(random, pick(random, TABLES)).encode()
        )
    values = read_table(file, lambda _: None).values
    assert values.size and np.isfinite(values).all()


def _read_all(store, case_id):
    case = store.open(case_id)
    for name in case.structures:
        rows = case.structure(name)
        assert ((rows >= 0) & (rows < case.voxels)).all()
    for angles in case.beams:
        dose = case.beam(angles).dose
        dose.check_format(full_check=True)
        assert dose.shape[0] == case.voxels and np.isfinite(dose.data).all()
        assert (dose.data >= 0).all()


def _import(random, folder, files, write, damage):
    """Damage one file: what it holds before it is written, or its bytes afterwards."""
    (source := folder / "source").mkdir()
    victim, in_bytes = pick(random, list(files)), random.random() < 0.5
    for name, content in files.items():
        if name == victim and not in_bytes:
            content = damage_nested(random, content, damage)
        try:
            write(source / name, content)
        except Exception as error:
            raise Unwritable from error
    if in_bytes:
        (source / victim).write_bytes(damage_bytes(random, (source / victim).read_bytes()))
    store = CaseStore(folder / "cases")
    _read_all(store, store.add(source))


def matrad(random, folder, version):
    files = {"case.mat": matlab.workspace()}
    _import(random, folder, files, partial(matlab.save, version=version), damage_matlab)


def cort(random, folder):
    files = {
        "Gantry0_Couch0_D.mat": {"D": csc_array(DOSE)},
        "Gantry0_Couch0_BEAMINFO.mat": {"x": np.array([0.0, 5]), "y": np.zeros(2)},
        "Gantry90_Couch0_D.mat": {"D": DOSE},
        "PTV_VOILIST.mat": {"v": np.array([[1.0], [4]])},
    }
    write = partial(savemat, do_compression=random.random() < 0.2)
    _import(random, folder, files, write, damage_matlab)


def triplets(random, folder):
    text = "param: voxelbmlt_PTV: intensities_PTV := \n9 1 0.5\n70 2 2.5e-1\n70 3 1\n;\n"
    files = dict.fromkeys(["zDDM_PTV_0.dat", "zDDM_PTV_5.dat"], text)
    _import(random, folder, files, lambda file, text: file.write_text(text), damage_text)


def _plain_files():
    csc, form = csc_array(DOSE), {"shape": np.array(DOSE.shape)}
    (row, col), data = csc.tocoo().coords, csc.data
    return {
        "beam_0.npz": form
        | {"format": "csc", "data": data, "indices": csc.indices, "indptr": csc.indptr},
        "beam_90.npz": form | {"format": "coo", "data": data, "row": row, "col": col},
        "structures.npz": {"PTV": np.array([1, 3]), "Body": DOSE.any(axis=1)},
        "geometry.npz": {
            "shape": np.array([1, 2, 3]),
            "spacing": np.ones(3),
            "origin": np.zeros(3),
        },
    }


def plain(random, folder):
    _import(random, folder, _plain_files(), lambda f, arrays: np.savez(f, **arrays), damage_array)


def packed(random, folder):
    (source := folder / "source").mkdir()
    for name, arrays in _plain_files().items():
        np.savez(source / name, **arrays)
    sender, receiver = CaseStore(folder / "sender"), CaseStore(folder / "receiver")
    sender.pack(sender.add(source), stream := io.BytesIO())
    data = gzip.decompress(stream.getvalue())
    if random.random() < 0.7:
        start = len(SIGNATURE) + LENGTH_BYTES
        end = start + int.from_bytes(data[len(SIGNATURE) : start], "little")
        manifest = damage_nested(random, json.loads(data[start:end]), damage_plain)
        text = json.dumps(manifest).encode()
        data = gzip.compress(
            SIGNATURE + len(text).to_bytes(LENGTH_BYTES, "little") + text + data[end:]
        )
    else:
        data = pick(
            random,
            [gzip.compress(damage_bytes(random, data)), damage_bytes(random, stream.getvalue())],
        )
    _read_all(receiver, receiver.unpack(io.BytesIO(data)))


TARGETS = {
    **{each.__name__: each for each in (expression, dose_expression, study, table)},
    **{each.__name__: each for each in (cort, triplets, plain, packed)},
    **{f"matrad{version}": partial(matrad, version=version) for version in (5, 7, 7.3)},
}
