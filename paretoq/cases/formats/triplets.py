"""The AMPL data files of the beam-angle literature (Cabrera-Guerrero et al.).

A folder has a file for each organ and gantry angle, with a line `voxel beamlet dose` per entry.
An organ's voxels are those that occur at any angle, so all text is parsed first, a piece at a
time, and kept as binary in a scratch file. The case's rows are the voxels that occur, in order.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from scipy.sparse import csc_array

from paretoq.cases.case import Angles, Beam, Case
from paretoq.cases.checks import MAX_BEAMLETS, damage_refused, refusal
from paretoq.cases.formats.folders import ANGLE, beam_files
from paretoq.errors import Fault, InputError
from paretoq.expressions.parser import normal_name

FILE = re.compile(f"z?DDM_(.+)_{ANGLE}\\.dat")
ENTRY = np.dtype([("voxel", np.int32), ("beamlet", np.int32), ("dose", np.float64)])
PIECE_BYTES = 2**22
HEADER = re.compile(rb"(?:\s*#[^\n]*\n)*\s*param\b[^;=]*:=")
SAME_DOSE = 1e-3
"""The relative difference that rounding may leave between two organs' doses in a shared voxel."""


class TripletCase(Case):
    def __init__(self, folder: Path, files: list[Path], scratch: IO[bytes]) -> None:
        organs = _organ_files(folder, files)
        self.structures = tuple(organs)
        self.beams = tuple(sorted(next(iter(organs.values()))))
        self._folder, self._scratch = folder, scratch
        self._extents: dict[Angles, tuple[int, int]] = {}
        ids = {name: np.empty(0, np.int32) for name in organs}
        for angles in self.beams:
            start, count = scratch.tell(), 0
            for name, by_angle in organs.items():
                for entries in _read_entries(by_angle[angles]):
                    ids[name] = _distinct(np.concatenate([ids[name], entries["voxel"]]))
                    scratch.write(entries.data)
                    count += len(entries)
            if not count:
                raise refusal(str(folder), f"no file has any dose for the beam at {angles}")
            self._extents[angles] = start, count
        every = _distinct(np.concatenate(list(ids.values())))
        self.voxels = len(every)
        self._row_of = np.zeros(int(every[-1]) + 1, np.int32)  # only touched pages take memory
        self._row_of[every] = np.arange(self.voxels)
        self._rows = {name: self._row_of[own] for name, own in ids.items()}

    def structure(self, name: str) -> np.ndarray:
        return self._rows[name]

    def beam(self, angles: Angles) -> Beam:
        start, count = self._extents[angles]
        self._scratch.seek(start)
        entries = np.frombuffer(self._scratch.read(count * ENTRY.itemsize), ENTRY)
        beamlets = int(entries["beamlet"].max())
        keys = (entries["beamlet"] - np.int64(1)) * self.voxels + self._row_of[entries["voxel"]]
        order = np.argsort(keys)
        keys, doses = keys[order], entries["dose"][order]

        # A voxel in two organs is listed twice, and must count once.
        repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        differ = ~np.isclose(doses[repeats], doses[repeats - 1], rtol=SAME_DOSE, atol=0)
        if differ.any():
            voxel, beamlet, _ = entries[order[repeats[differ][0]]]
            cause = f"beamlet {beamlet} at {angles} gives voxel {voxel} two different doses"
            raise refusal(str(self._folder), cause)
        keys, doses = np.delete(keys, repeats), np.delete(doses, repeats)
        starts = np.searchsorted(keys, self.voxels * np.arange(beamlets + 1))
        return Beam(csc_array((doses, keys % self.voxels, starts), shape=(self.voxels, beamlets)))


def _organ_files(folder: Path, files: list[Path]) -> dict[str, dict[Angles, Path]]:
    by_organ = defaultdict(list)
    for file in files:
        if match := FILE.fullmatch(file.name):
            by_organ[normal_name(match[1])].append(file)
    angle = re.compile(f".*_{ANGLE}\\.dat")
    organs = {name: beam_files(own, angle) for name, own in by_organ.items()}
    for angles in sorted(set().union(*organs.values())):
        if lacking := [name for name in organs if angles not in organs[name]]:
            present = next(own[angles] for own in organs.values() if angles in own)
            missing = f"zDDM_{lacking[0]}_{present.name.rpartition('_')[2]}"
            cause = f"{missing} is missing, though there is {present.name}"
            raise refusal(str(folder), f"{cause}; every organ needs a file for every angle")
    return organs


def _distinct(values: np.ndarray) -> np.ndarray:
    """Like `np.unique`, which hashes, and is several times slower than this."""
    values.sort()
    return np.delete(values, np.flatnonzero(values[1:] == values[:-1]))


def _read_entries(file: Path) -> Iterator[np.ndarray]:
    with damage_refused(str(file)), file.open("rb") as stream:
        header = HEADER.match(stream.read(io.DEFAULT_BUFFER_SIZE))
        if header is None:
            raise refusal(str(file), "expected AMPL data that begin with 'param: … :='")
        stream.seek(header.end())
        line = 1 + header[0].count(b"\n")
        while piece := stream.read(PIECE_BYTES) + stream.readline(PIECE_BYTES):
            text, end, rest = piece.partition(b";")
            if not end and not stream.peek(1):
                break
            yield _parse(text, file, line)
            if end:
                if (rest + stream.read(PIECE_BYTES)).split() not in ([], [b"end;"]):
                    raise refusal(str(file), "it goes on after the ';' that ends the entries")
                return
            line += text.count(b"\n")
    raise refusal(str(file), "it is truncated: the ';' that ends the entries is missing")


def _parse(text: bytes, file: Path, first_line: int) -> np.ndarray:
    """A piece with a fault is halved until one line is left, to name that line."""
    try:
        # The last entry is added and dropped again, since NumPy warns of a text without any.
        entries = np.loadtxt(io.BytesIO(text + b"\n0 1 0"), ENTRY, ndmin=1)[:-1]
        cause = _fault(entries)
    except ValueError:
        cause = "expected a voxel number, a beamlet number and a dose"
    if cause is None:
        return entries
    lines = text.split(b"\n")
    if len(lines) > 1:
        half = len(lines) // 2
        _parse(b"\n".join(lines[:half]), file, first_line)
        _parse(b"\n".join(lines[half:]), file, first_line + half)
    shown = lines[0].decode("latin-1").strip()
    raise InputError(Fault(f"{cause}, but found {shown[:60]!r}", file=str(file), line=first_line))


def _fault(entries: np.ndarray) -> str | None:
    if not np.isfinite(entries["dose"]).all():
        return "a dose must not be NaN or infinite"
    if (entries["dose"] < 0).any():
        return "a dose must not be negative"
    if (entries["voxel"] < 0).any():
        return "a voxel number must not be negative"
    if ((entries["beamlet"] < 1) | (entries["beamlet"] > MAX_BEAMLETS)).any():
        return f"beamlets are numbered from 1 to {MAX_BEAMLETS}"
    return None
