"""Importing a large case of AMPL triplets, beside reading the same files in plain ways.

python -m benchmarks.case_import [--megabytes N] [--same-doses]

Each way runs in a fresh process, which reports its CPU time and its peak memory.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from benchmarks.harness import row, table
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.phantoms import open_phantom
from paretoq.problems.radiotherapy.cases.store import CaseStore

PHANTOM = "prostate?voxel=1.75&structures=PTV,Rectum,Bladder"
"""About 10 MB of text per angle, as in the cases of Cabrera-Guerrero et al."""
FIRST_ID = 1_000_000


def generate(folder: Path, megabytes: float, same_doses: bool) -> int:
    """Write beams at steps of 5° until the size is reached, and return their entries.

    Unless `same_doses`, organs give the voxels that they share different doses, as real ones do.
    """
    phantom, written, entries = open_phantom(PHANTOM), 0, 0
    for gantry in range(0, 360, 5):
        dose = phantom.beam(Angles(gantry)).dose.tocsr()
        entries += dose.nnz if same_doses else 0
        for number, organ in enumerate(phantom.structures):
            rows = phantom.structure(organ)
            part = dose[rows].tocoo()
            if not same_doses:
                part.data *= 1 + number / 10
                entries += part.nnz
            columns = rows[part.row] + FIRST_ID, part.col + 1, part.data
            lines = map("{} {} {:.7f}\n".format, *(column.tolist() for column in columns))
            header = f"param: voxelbmlt_{organ}_{gantry}: intensities_{organ}_{gantry} := \n"
            file = folder / f"zDDM_{organ}_{gantry}.dat"
            written += file.write_text(header + "".join(lines) + ";\n")
        if written >= megabytes * 1e6:
            break
    return entries


def line_by_line(folder: Path, store: Path) -> int:
    matrices = []
    for file in folder.iterdir():
        voxels, beamlets, doses = [], [], []
        for line in file.read_text().splitlines()[1:-1]:
            voxel, beamlet, dose = line.split()
            voxels.append(int(voxel))
            beamlets.append(int(beamlet) - 1)
            doses.append(float(dose))
        matrices.append(csc_array((doses, (voxels, beamlets))))
    return sum(matrix.nnz for matrix in matrices)


def by_loadtxt(folder: Path, store: Path) -> int:
    matrices = []
    for file in folder.iterdir():
        voxels, beamlets, doses = np.loadtxt(file, skiprows=1, comments=";", unpack=True)
        matrices.append(csc_array((doses, (voxels.astype(int), beamlets.astype(int) - 1))))
    return sum(matrix.nnz for matrix in matrices)


def by_paretoq(folder: Path, store: Path) -> int:
    cases = CaseStore(store)
    case = cases.open(cases.add(folder))
    return sum(entry.doses.length for entry in case.manifest.beams)


def measured(way: Callable[[Path, Path], int], folder: Path, store: Path) -> tuple[float, ...]:
    started = time.process_time()
    entries = way(folder, store)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), entries


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=700)
    parser.add_argument("--same-doses", action="store_true", help="organs agree on shared voxels")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name, "case"), Path(name, "store")
        folder.mkdir()
        entries = in_new_process(generate, folder, options.megabytes, options.same_doses)
        sizes = [file.stat().st_size for file in folder.iterdir()]
        print(f"{sum(sizes) / 1e6:.0f} MB in {len(sizes)} files, {entries:,} distinct entries")
        table("Way", "CPU (s)", "Plain / this", "Peak memory (MB)")
        plain = None
        for label, way in [
            ("plain Python, line by line", line_by_line),
            ("`numpy.loadtxt`", by_loadtxt),
            ("paretoq, the first time", by_paretoq),
            ("paretoq, again", by_paretoq),
        ]:
            seconds, peak, found = in_new_process(measured, way, folder, store)
            assert way is not by_paretoq or found == entries
            plain = plain or seconds
            row(label, f"{seconds:.2f}", f"{plain / seconds:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    main()
