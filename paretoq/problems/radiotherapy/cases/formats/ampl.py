"""The text of one file of AMPL triplets, parsed a piece at a time."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from paretoq.core.errors import Fault, InputError
from paretoq.problems.radiotherapy.cases.checks import MAX_BEAMLETS, damage_refused, refusal

ENTRY = np.dtype([("voxel", np.int32), ("beamlet", np.int32), ("dose", np.float64)])
PIECE_CHARACTERS = 2**20
LONGEST_LINE = 2**22
HEADER = re.compile(r"\s*(?:data\s*;\s*)?param\b[^;=]*:=")
COMMENT = re.compile(r"#.*")
MARKED = ("utf-32", "utf-16", "utf-8-sig")
"""Known by a byte-order mark. Without one any code page will do, since the entries are ASCII."""


def read_entries(file: Path) -> Iterator[np.ndarray]:
    with damage_refused(str(file)), file.open("rb") as binary:
        detected = json.detect_encoding(binary.peek())
        encoding = detected if detected in MARKED else "latin-1"
        with io.TextIOWrapper(binary, encoding, errors="replace") as stream:
            yield from _entries(stream, file)


def _entries(stream: IO[str], file: Path) -> Iterator[np.ndarray]:
    piece = ""
    while ":=" not in piece and len(piece) < LONGEST_LINE and (more := _piece(stream)):
        piece += more
    if (header := HEADER.match(piece)) is None:
        raise refusal(str(file), "expected AMPL data that begin with 'param: … :='")
    piece, line = piece[header.end() :], 1 + header[0].count("\n")
    while True:
        text, end, rest = piece.partition(";")
        piece = _piece(stream)
        if not end and not piece:
            raise refusal(str(file), "it is truncated: the ';' that ends the entries is missing")
        lines = text.split("\n")
        yield _parse(lines, file, line)
        if end:
            if "".join((rest + piece).split()) not in ("", "end;"):
                raise refusal(str(file), "it goes on after the ';' that ends the entries")
            return
        line += len(lines) - 1


def _piece(stream: IO[str]) -> str:
    """Whole lines, with their comments blanked. Empty only at the end of the file."""
    text = stream.read(PIECE_CHARACTERS) + stream.readline(LONGEST_LINE)
    return COMMENT.sub(" ", text) if "#" in text else text


def _parse(lines: list[str], file: Path, first_line: int) -> np.ndarray:
    """A piece with a fault is halved until one line is left, to name that line."""
    try:
        # The last entry is added and dropped again, since NumPy warns of a text without any.
        entries = np.loadtxt([*lines, "0 1 0"], ENTRY, ndmin=1)[:-1]
        cause = _fault(entries)
    except ValueError:
        cause = "expected a voxel number, a beamlet number and a dose"
    if cause is None:
        return entries
    if len(lines) > 1:
        half = len(lines) // 2
        _parse(lines[:half], file, first_line)
        _parse(lines[half:], file, first_line + half)
    shown = lines[0].strip()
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
