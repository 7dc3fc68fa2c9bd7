"""The AMPL data files of the beam-angle literature (Cabrera-Guerrero et al.).

A folder has a file for each organ and gantry angle, with a line `voxel beamlet dose` per entry.
An organ's voxels are those that occur at any angle, so all text is parsed first, a piece at a
time, and kept as binary in a scratch file.

Each organ has a matrix of its own. If all agree on the voxels that they share, the case's rows
are the voxels that occur, in order. Otherwise they are the rows of one organ after another.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from scipy.sparse import csc_array

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case
from paretoq.problems.radiotherapy.cases.checks import refusal
from paretoq.problems.radiotherapy.cases.formats.ampl import ENTRY, read_entries
from paretoq.problems.radiotherapy.cases.formats.folders import ANGLE, beam_files
from paretoq.problems.syntax.parser import normal_name

FILE = re.compile(f"z?DDM_(.+)_{ANGLE}\\.dat")
SAME_DOSE = 1e-3
"""The relative difference that rounding may leave between two listings of one dose."""


class TripletCase(Case):
    def __init__(self, folder: Path, files: list[Path], scratch: IO[bytes]) -> None:
        self._files = organs = _organ_files(folder, files)
        self.structures = tuple(organs)
        self.beams = beams = tuple(sorted(next(iter(organs.values()))))
        self._scratch = scratch
        self._extents: dict[tuple[str, Angles], tuple[int, int]] = {}
        ids = {name: np.empty(0, np.int32) for name in organs}
        for angles in beams:
            beam_start = scratch.tell()
            for name, by_angle in organs.items():
                start = scratch.tell()
                for entries in read_entries(by_angle[angles]):
                    ids[name] = _distinct(np.concatenate([ids[name], entries["voxel"]]))
                    scratch.write(entries.data)
                self._extents[name, angles] = start, scratch.tell()
            if scratch.tell() == beam_start:
                raise refusal(str(folder), f"no file has any dose for the beam at {angles}")

        listed = np.concatenate(list(ids.values()))
        every, organ_counts = np.unique(listed, return_counts=True)
        self._rank = np.zeros(int(every[-1]) + 1, np.int32)  # only touched pages take memory
        self._rank[every] = np.arange(len(every))
        self._ranks = {name: self._rank[own] for name, own in ids.items()}
        if all(self._organs_agree(angles, organ_counts) for angles in beams):
            self.voxels, self._rows = len(every), self._ranks
        else:
            self.voxels, self.voxel_ids = len(listed), listed
            ends = np.cumsum([len(own) for own in ids.values()])
            self._rows = dict(zip(ids, np.split(np.arange(len(listed)), ends[:-1]), strict=True))

    def beam(self, angles: Angles) -> Beam:
        row_of_rank = np.empty(self.voxels, np.int32)
        all_keys, all_doses = [], []
        for name, entries in self._entries(angles):
            row_of_rank[self._ranks[name]] = self._rows[name]
            rows = row_of_rank[self._rank[entries["voxel"]]]
            all_keys.append((entries["beamlet"] - np.int64(1)) * self.voxels + rows)
            all_doses.append(entries["dose"])
        keys, doses = _in_order(all_keys, all_doses)

        # An entry that is listed twice must count once.
        repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        differ = _differ(doses[repeats], doses[repeats - 1])
        if differ.any():
            raise self._contradiction(angles, *divmod(int(keys[repeats[differ][0]]), self.voxels))
        keys, doses = np.delete(keys, repeats), np.delete(doses, repeats)
        beamlets = int(keys[-1]) // self.voxels + 1
        starts = np.searchsorted(keys, self.voxels * np.arange(beamlets + 1))
        return Beam(csc_array((doses, keys % self.voxels, starts), shape=(self.voxels, beamlets)))

    def _entries(self, angles: Angles) -> Iterator[tuple[str, np.ndarray]]:
        for name in self.structures:
            start, end = self._extents[name, angles]
            self._scratch.seek(start)
            yield name, np.frombuffer(self._scratch.read(end - start), ENTRY)

    def _organs_agree(self, angles: Angles, organ_counts: np.ndarray) -> bool:
        """Whether each dose in a shared voxel is listed by all of the voxel's organs, and alike."""
        all_keys, all_doses, voxels = [], [], len(organ_counts)
        for _, entries in self._entries(angles):
            ranks = self._rank[entries["voxel"]]
            shared = (organ_counts[ranks] > 1) & (entries["dose"] > 0)
            keys = entries["beamlet"][shared] * np.int64(voxels) + ranks[shared]
            keys, first = np.unique(keys, return_index=True)
            all_keys.append(keys)
            all_doses.append(entries["dose"][shared][first])
        keys, doses = _in_order(all_keys, all_doses)
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        if (np.diff(starts, append=len(keys)) != organ_counts[keys[starts] % voxels]).any():
            return False
        least, most = np.minimum.reduceat(doses, starts), np.maximum.reduceat(doses, starts)
        return not _differ(least, most).any()

    def _contradiction(self, angles: Angles, column: int, row: int) -> InputError:
        """Names the file that lists one entry with different doses."""
        found = []
        for name, entries in self._entries(angles):
            rank = self._ranks[name][self._rows[name] == row]
            in_row = np.isin(self._rank[entries["voxel"]], rank)
            if len(own := entries[in_row & (entries["beamlet"] == column + 1)]):
                found.append((np.ptp(own["dose"]), name, own))
        _, name, own = max(found, key=lambda each: each[0])
        doses = f"two different doses, {own['dose'].min():g} and {own['dose'].max():g}"
        cause = f"beamlet {column + 1} at {angles} gives voxel {own['voxel'][0]} {doses}"
        return refusal(str(self._files[name][angles]), cause)


def _in_order(keys: list[np.ndarray], doses: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The organs' entries together, by ascending key."""
    joined = np.concatenate(keys)
    order = np.argsort(joined)
    return joined[order], np.concatenate(doses)[order]


def _differ(doses: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(doses - others) > SAME_DOSE * np.maximum(doses, others)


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
            hint = "add it, or leave the angle out by removing its other files"
            raise refusal(str(folder), f"{cause}; {hint}")
    return organs


def _distinct(values: np.ndarray) -> np.ndarray:
    """Like `np.unique`, which hashes, and is several times slower than this."""
    values.sort()
    return np.delete(values, np.flatnonzero(values[1:] == values[:-1]))
