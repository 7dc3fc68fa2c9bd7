"""Finding the beams of a folder by the angles in its files' names."""

import re
from collections.abc import Iterable
from pathlib import Path

from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.checks import refusal

ANGLE = r"(-?\d{1,9}(?:\.\d+)?)"


def beam_files(files: Iterable[Path], pattern: re.Pattern[str]) -> dict[Angles, Path]:
    """The pattern's groups are the gantry angle and, if it is there, the couch angle."""
    found: dict[Angles, Path] = {}
    for file in files:
        if match := pattern.fullmatch(file.name):
            angles = Angles.of([float(angle) for angle in match.groups() if angle])
            if twin := found.get(angles):
                raise refusal(str(file), f"it is the same beam as {twin.name}")
            found[angles] = file
    return found
