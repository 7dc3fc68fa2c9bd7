"""The formats of users' cases, and how a file or folder is recognised as one of them.

No reader opens a file that another file names: each is given the files that it may read.
"""

import re
from pathlib import Path
from typing import IO

from paretoq.problems.radiotherapy.cases.case import Case
from paretoq.problems.radiotherapy.cases.checks import damage_refused, refusal
from paretoq.problems.radiotherapy.cases.formats import cort, plain, triplets
from paretoq.problems.radiotherapy.cases.formats.matlab import is_matlab
from paretoq.problems.radiotherapy.cases.formats.matrad import MatradCase

CORT, TRIPLETS, PLAIN, MATRAD = "CORT", "AMPL triplets", "the plain form", "matRad"
SIGNS = {
    CORT: (cort.BEAM_FILE, cort.STRUCTURE_FILE),
    TRIPLETS: (triplets.FILE,),
    PLAIN: (plain.BEAM_FILE, re.compile(re.escape(plain.STRUCTURES_FILE))),
}
"""The names of the files by which a folder's format is known."""


def source_files(source: Path) -> list[Path]:
    """The file itself, or those in the folder that are not hidden."""
    with damage_refused(str(source)):
        if source.is_file():
            return [source]
        return sorted(f for f in source.iterdir() if f.is_file() and not f.name.startswith("."))


def open_source(source: Path, scratch: IO[bytes], priorities: bool = False) -> Case:
    """The case at a path. `scratch` is an empty file that a reader may use until it is done."""
    files = source_files(source)
    form = _recognise(source, files)
    if form == MATRAD:
        return MatradCase(source, [file for file in files if is_matlab(file)], priorities)
    if priorities:
        cause = f"only matRad workspaces have overlap priorities, and this is {form}"
        raise refusal(str(source), f"{cause}; write set differences such as BODY - PTV")
    if form == TRIPLETS:
        return triplets.TripletCase(source, files, scratch)
    return cort.CortCase(source, files) if form == CORT else plain.PlainCase(source, files)


def is_workspace(source: Path) -> bool:
    return _recognise(source, source_files(source)) == MATRAD


def _recognise(source: Path, files: list[Path]) -> str:
    named = [
        form
        for form, signs in SIGNS.items()
        if any(sign.fullmatch(file.name) for sign in signs for file in files)
    ]
    if named and files == [source]:
        raise refusal(str(source), f"this is one file of a case ({named[0]}); expected a folder")
    if len(named) > 1:
        raise refusal(str(source), f"the folder mixes two formats: {named[0]} and {named[1]}")
    if named:
        return named[0]
    if any(map(is_matlab, files)):
        return MATRAD
    raise refusal(
        str(source),
        "this is no dose case: expected a matRad workspace, or a folder with files like "
        "Gantry0_Couch0_D.mat (CORT), zDDM_PTV_0.dat (AMPL) or beam_0.npz (the plain form)",
    )
