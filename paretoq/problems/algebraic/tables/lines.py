"""From the bytes of a CSV file to its lines and their cells."""

import csv
import re
from collections.abc import Iterator

from paretoq.core.document import decode, without_fence
from paretoq.core.errors import Fault, InputError
from paretoq.problems.algebraic.tables.numerals import PLAIN_SIGNS
from paretoq.problems.algebraic.tables.table import Warn

_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?( ?%)?")
_SAYS_NOTHING = re.compile(
    r'[,;\t |\x1a]*|# .*|[-=:|+ ]{3,}|[,;\t ]*[-=]{3,}[,;\t ]*|(""[,;\t]){1,}(""|)'
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_LINES_IN_A_CELL = 10


def text_of(data: bytes, encoding: str | None, warn: Warn) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("a spreadsheet cannot be read; save it as CSV")
    try:
        text = data.decode(encoding) if encoding else decode(data)
    except LookupError:
        raise InputError(f"there is no encoding '{encoding}'") from None
    except ValueError:
        raise InputError(f"this is not {encoding} text") from None
    except InputError:
        text = data.decode("cp1252", errors="replace")
        if "\0" in text:
            raise
        warn("it is not UTF-8, and is read as Windows-1252; if labels look wrong, give 'encoding'")
    return without_fence(text).translate(PLAIN_SIGNS | _INVISIBLE)


def split(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text)


def filled(written: list[str]) -> dict[int, str]:
    """The lines that say something, by their numbers."""
    return {n: line for n, line in _joined(written) if not _SAYS_NOTHING.fullmatch(line)}


def _joined(written: list[str]) -> Iterator[tuple[int, str]]:
    """A cell in quotes may go on in the next lines."""
    number = 0
    while number < len(written):
        first, line = number, written[number]
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            later = range(first + 1, min(first + _LINES_IN_A_CELL, len(written)))
            number = next((n for n in later if written[n].count('"') % 2), first)
        number += 1
        yield first + 1, " ".join(written[first:number]).strip(" ")


def delimiter_of(lines: list[str], header: str | None) -> str:
    bare = [_QUOTED.sub("_", line) for line in lines]
    for least in (len(lines) // 2 + 1, 1):
        for delimiter in ";\t|":
            if sum(delimiter in line for line in bare) >= least:
                return delimiter
        if all("," in line for line in bare):
            break
    if not any("," in line for line in bare) or all(map(_is_spaced, lines)):
        return " "
    if not all(_COMMA_NUMBER.fullmatch(line) for line in lines):
        return ","
    if not all("," in line for line in lines):
        return "\t"  # there is one column
    if header is None or "," not in header:
        example = lines[0]
        raise InputError(
            f"'{example}' may be two numbers or one with a decimal comma; write "
            f"'{example.replace(',', ', ')}' for two, or '{example.replace(',', '.')}' for one"
        )
    return ","


def _is_spaced(line: str) -> bool:
    """As in `1,5 2,5`."""
    words = line.split()
    return len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words)


def cells_of(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(Fault(f"this is not CSV: {error}", line=number)) from None
    cells = [cell.strip().strip("\0") for cell in cells]
    return list(map(_unwrapped, cells)) if "'" in line or '="' in line else cells


def _unwrapped(cell: str) -> str:
    """Without single quotes, and without the ="…" that keeps a spreadsheet from converting it."""
    found = re.fullmatch(r"""'([^']*)'|="([^"]*)"|'([-+]?[0-9][0-9.,]*)""", cell)
    return found[found.lastindex or 0] if found else cell
