"""Small random dose cases, written as CORT folders."""

import numpy as np
from scipy.io import savemat
from scipy.sparse import csc_array

from paretoq.study.problem import RadiotherapyProblem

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


def dose_problem(case, objectives=("mean(BODY)", "deviation(PTV, 5)"), **fields):
    """A problem on beams 0 and 20. An objective is a text to minimize, or a mapping."""
    senses = [{"minimize": each} if isinstance(each, str) else each for each in objectives]
    named = [{"name": f"f{i}", **sense} for i, sense in enumerate(senses)]
    fields = {"beams": [0, 20], **fields}
    return RadiotherapyProblem(kind="radiotherapy", case=case, objectives=named, **fields)
