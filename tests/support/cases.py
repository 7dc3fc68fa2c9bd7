"""Small random dose cases, written as CORT folders or AMPL triplets."""

import numpy as np
from scipy.io import savemat
from scipy.sparse import csc_array, save_npz

from paretoq.problems.radiotherapy.problem import RadiotherapyProblem

VOXELS = 700
STRUCTURES = {
    "PTV": np.arange(20),
    "Spinal cord": np.arange(15, 40),
    "BODY": np.arange(690),
    "Unused": np.arange(0),
}
BEAMS = {(0, 0): 9, (20, 0): 8, (100, 0): 7, (100, 10): 6}


def write_cort(folder, seed=0):
    """Write a case and return each beam's dense matrix. Only the first 40 rows are well filled."""
    random = np.random.default_rng(seed)
    folder.mkdir(exist_ok=True)
    filled = np.where(np.arange(VOXELS) < 40, 0.8, 0.03)[:, None]
    matrices = {}
    for (gantry, couch), beamlets in BEAMS.items():
        shape = VOXELS, beamlets
        matrices[gantry, couch] = dose = random.random(shape) * (random.random(shape) < filled)
        savemat(folder / f"Gantry{gantry}_Couch{couch}_D.mat", {"D": csc_array(dose)})
    for name, rows in STRUCTURES.items():
        savemat(folder / f"{name}_VOILIST.mat", {"v": rows[:, None] + 1.0})
    return matrices


def write_organs(folder, organs):
    """`organs` has each one's voxel ids, and by angle its dense matrix in whole millionths."""
    folder.mkdir(exist_ok=True)
    for name, (ids, matrices) in organs.items():
        for angle, matrix in matrices.items():
            rows, columns = np.nonzero(matrix)
            fields = (ids[rows], 7, " "), (columns + 1, 2, " "), (matrix[rows, columns], 7, "e-6\n")
            lines = np.hstack([_digits(*field) for field in fields]).tobytes()
            header = f"param: voxelbmlt_{name}_{angle}: intensities_{name}_{angle} := \n"
            (folder / f"zDDM_{name}_{angle}.dat").write_bytes(header.encode() + lines + b";\n")


def _digits(numbers, width, end):
    """A row of characters for each number. Formatting millions one by one would take long."""
    text = np.tile(np.frombuffer((" " * width + end).encode(), np.uint8), (len(numbers), 1))
    numbers = numbers.astype(np.uint32)
    for place in reversed(range(width)):
        text[:, place] = np.where(numbers, ord("0") + numbers % 10, ord(" "))
        numbers //= 10
    return text


def dose_problem(case, objectives=("mean(BODY)", "deviation(PTV, 5)"), **fields):
    """A problem on beams 0 and 20. An objective is a text to minimize, or a mapping."""
    senses = [{"minimize": each} if isinstance(each, str) else each for each in objectives]
    named = [{"name": f"f{i}", **sense} for i, sense in enumerate(senses)]
    fields = {"beams": [0, 20], **fields}
    return RadiotherapyProblem(kind="radiotherapy", case=case, objectives=named, **fields)


def write_slab(folder, seed=0, volumes=False, shape=(5, 7, 2), beams=(0, 90, 200), beamlets=6):
    """A plain case without any symmetry. Returns its whole matrix, structures and voxel volumes."""
    random, voxels = np.random.default_rng(seed), int(np.prod(shape))
    folder.mkdir(exist_ok=True)
    matrices = [random.random((voxels, beamlets)) ** 4 for _ in beams]
    layout = 5.0 * np.column_stack(np.divmod(np.arange(beamlets), 2))
    for angle, matrix in zip(beams, matrices, strict=True):
        save_npz(folder / f"beam_{angle}.npz", csc_array(matrix))
        np.save(folder / f"layout_{angle}.npy", layout)
    structures = {"PTV": np.arange(20), "OAR": np.arange(16, 41), "BODY": np.arange(voxels)}
    np.savez(folder / "structures.npz", **structures)
    np.savez(folder / "geometry.npz", shape=shape, spacing=(4, 5, 10), origin=(-8, 3, 20))
    sizes = random.uniform(0.05, 0.5, voxels) if volumes else np.full(voxels, 0.2)
    if volumes:
        np.save(folder / "volumes.npy", sizes)
    return np.hstack(matrices), structures, sizes


def dose_study(case, objectives, constraints=(), **fields):
    """A study on all beams. An objective is a text to minimize, or a mapping."""
    senses = [{"minimize": each} if isinstance(each, str) else each for each in objectives]
    named = [{"name": f"f{i}", **sense} for i, sense in enumerate(senses)]
    rest = {key: fields.pop(key) for key in ("method", "solver", "limits") if key in fields}
    beams = {} if "search" in fields or "configurations" in fields else {"beams": "all"}
    problem = {"kind": "radiotherapy", "case": str(case), "objectives": named, **beams, **fields}
    return {"problem": problem | {"constraints": list(constraints)}, **rest}
