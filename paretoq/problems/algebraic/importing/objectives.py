"""Finds all objectives in the text of a model file, since HiGHS keeps only the first.

Lines keep their numbers in every text that is made here.
"""

import re
from typing import NamedTuple

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.importing.dialects import blank, unescaped

_SENSE = r"(?:min|max)(?:imi[sz]e|imum)?"
_LP_SENSE = re.compile(
    rf"^[ \t]*({_SENSE})(?![^\s])(?![ \t]*:)([ \t]+multi-objectives?)?", re.I | re.M
)
_LP_REST = re.compile(
    r"^[ \t]*(subject\s+to|s\.?t\.?|bounds?|gen(erals?)?|integers?|bin(ary|aries)?|end)(?![^\s])"
    r"(?![ \t]*:)",
    re.I | re.M,
)
_LP_NAME = re.compile(r"([^\s:+\-\[\]]+|^)[ \t]*:", re.M)
_LP_SETTING = re.compile(r"\b(priority|weight|abstol|reltol)[ \t]*=[ \t]*(\S+)", re.I)
_MPS_ROWS = re.compile(r"^[ \t]*ROWS[ \t]*\n(.*?)^[ \t]*COLUMNS\b", re.I | re.M | re.S)
_MPS_SETTINGS = re.compile(r"(\s+[-+.\d][-+.\deE]*){4}\s*$")
"""Gurobi writes a priority, a weight and two tolerances after an objective's name."""


class LpObjective(NamedTuple):
    name: str
    is_maximized: bool
    text: str
    """An LP file of nothing but this objective."""


class MpsObjective(NamedTuple):
    name: str
    is_reversed: bool
    """It has a negative weight, and so the other sense than the file."""
    row: int | None
    """Among the rows that HiGHS reads; None for the one that it takes as the objective."""


def split_lp(text: str) -> tuple[str, list[LpObjective]]:
    """The text without objectives, and those: from several sections, or several names in one."""
    senses = list(_LP_SENSE.finditer(text))
    objectives: list[LpObjective] = []
    rest, done = [], 0
    for sense, following in zip(senses, [*senses[1:], None], strict=False):
        limit = following.start() if following else len(text)
        end = found.start() if (found := _LP_REST.search(text, sense.end(), limit)) else limit
        rest += [text[done : sense.start()], "min" * (not done), blank(text[sense.start() : end])]
        done = end
        starts = [name.start() for name in _LP_NAME.finditer(text, sense.end(), end)]
        if not starts or text[sense.end() : starts[0]].strip():
            starts.insert(0, sense.end())
        for start, stop in zip(starts, [*starts[1:], end], strict=True):
            body, is_maximized = text[start:stop], sense[1].lower().startswith("max")
            settings = {key.lower(): value for key, value in _LP_SETTING.findall(body)}
            label, body = (
                (found[1], body[found.end() :]) if (found := _LP_NAME.match(body)) else ("", body)
            )
            name = _unique(unescaped(label) or f"f{len(objectives) + 1}", objectives)
            own = f"min f: {blank(text[:start])}{_LP_SETTING.sub('', body)}\nend\n"
            is_reversed = settings.get("weight", "").startswith("-")
            objectives.append(LpObjective(name, is_maximized != is_reversed, own))
    return "".join([*rest, text[done:]]), objectives


def split_mps(text: str) -> tuple[str, list[MpsObjective], int]:
    """The text with a G row for each N row but the first; the N rows; and the number of rows."""
    if (section := _MPS_ROWS.search(text)) is None:
        raise InputError("this is not an MPS file: it has no section ROWS, and then COLUMNS")
    objectives: list[MpsObjective] = []
    lines, count = section[1].split("\n"), 0
    for i, line in enumerate(lines):
        if not line.strip() or line.startswith("*"):
            continue
        if line.split()[0].upper() != "N":
            count += 1
            continue
        settings = _MPS_SETTINGS.search(line) if len(line.split()) == 6 else None
        line = line[: settings.start()] if settings else line
        is_reversed = settings is not None and settings[0].split()[1].startswith("-")
        lines[i] = re.sub("[Nn]", "G" if objectives else "N", line, count=1)
        row = count if objectives else None
        objectives.append(MpsObjective(line.strip()[1:].strip(), is_reversed, row))
        count += row is not None
    return text[: section.start(1)] + "\n".join(lines) + text[section.end(1) :], objectives, count


def _unique(name: str, earlier: list[LpObjective]) -> str:
    """Several sections may each call theirs obj."""
    return f"{name}_{len(earlier) + 1}" if any(each.name == name for each in earlier) else name
