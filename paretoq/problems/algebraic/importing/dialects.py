"""LP and MPS files as other solvers write them, put into the form that HiGHS reads.

Lines keep their numbers.
"""

import re
from collections.abc import Callable
from typing import NoReturn

from paretoq.core.errors import Fault, InputError

_INDEX = re.compile(r"\[(?<=[\w)\]]\[)[^\[\]\n^*]*\]")  # as in Gurobi's flow[a,b]
_LABEL_WITH_SIGNS = re.compile(r"^([ \t]*)([^\W\d][\w.]*[-+*][^\s:<>=]*)(?=[ \t]*:)", re.M)
_ESCAPED = re.compile(r"\{~([0-9a-f]+)\}")
_LP_CONSTRAINTS = re.compile(
    r"^[ \t]*(subject[ \t]+to|such[ \t]+that|lazy[ \t]+constraints( \d)?|user[ \t]+cuts)\b[ \t]*:?",
    re.I | re.M,
)
_LP_EMPTY_SOS = re.compile(r"^[ \t]*sos(?=\s+end\s*\Z)", re.I | re.M)
_LP_FOREIGN = re.compile(
    r"^[ \t]*(general[ \t]+constraints?|pwlobj|scenario(?=[ \t]+\w+[ \t]*$))"
    r"(?=[ \t]*$|[ \t]+\w+[ \t]*$)",
    re.I | re.M,
)
_LP_SOLVE = re.compile(r"^[ \t]*(min|max)\w*[ \t]*:[^;:]*;", re.I | re.M)
_NUMBER = r"[-+]?[ \t]*(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)"
_LP_RANGE = re.compile(
    rf"^[ \t]*([^\s:]+)[ \t]*:[ \t]*({_NUMBER})[ \t]*([<>])=?([^<>=:\n]+)\3=?[ \t]*({_NUMBER})"
    r"[ \t]*$",
    re.I | re.M,
)
_MPS_SENSE = re.compile(r"^[ \t]*OBJSENSE?\s+(?:\*.*\s+)*(\S+)", re.I | re.M)
_MPS_NAME = re.compile(r"^[ \t]*OBJNAME\s+(\S.*)", re.I | re.M)
_MPS_ROWS = re.compile(r"^[ \t]*ROWS[ \t]*$", re.I | re.M)
_MPS_QUADRATIC = re.compile(r"^(QUADOBJ|QMATRIX)\b", re.M)
_PULP_SENSE = re.compile(r"^\*SENSE:Max", re.M)


def is_mps(text: str) -> bool:
    return bool(_MPS_ROWS.search(text))


def plain_lp(text: str) -> str:
    """Without comments, and with names that `unescaped` restores. Raises InputError."""
    text = re.sub(r"\\\*.*?\*\\", lambda found: blank(found[0]), text, flags=re.S)
    text = re.sub(r"\\.*", "", text)
    if text.rstrip().endswith(";") and (found := _LP_SOLVE.search(text)):
        _refuse("this is lp_solve's format; have it write free MPS, with -wfmps", found)
    if found := _LP_FOREIGN.search(text):
        _refuse(f"a section '{found[1]}' is not supported", found)
    text = _INDEX.sub(lambda found: _escaped(found[0]), text)
    text = _LABEL_WITH_SIGNS.sub(lambda found: found[1] + _escaped(found[2]), text)
    return _LP_EMPTY_SOS.sub("", _LP_CONSTRAINTS.sub("Subject To ", text))


def without_ranges(text: str) -> tuple[str, dict[str, list[float]]]:
    """Of each `name: -1 <= x - y <= 1`, the text keeps one side. Also both limits, by name."""
    ranges = {}

    def one_sided(found: re.Match[str]) -> str:
        name, first, sign, body, last = found.groups()
        limits = [float("".join(limit.split())) for limit in (first, last)]
        ranges[unescaped(name)] = limits if sign == "<" else limits[::-1]
        return f"{name}: {body} {sign}= {last}"

    return _LP_RANGE.sub(one_sided, text), ranges


def unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text) if "{~" in text else text


def plain_mps(text: str, warn: Callable[[str], None]) -> tuple[str, bool]:
    """Also whether its head says to maximize, some ways of which HiGHS skips in silence."""
    text = re.sub(r"[ \t]\$[ \t].*", "", text) if "$" in text else text
    end = rows.start() if (rows := _MPS_ROWS.search(text)) else 0
    head, is_maximized = text[:end], bool(_PULP_SENSE.search(text, 0, end))
    if sense := _MPS_SENSE.search(head):
        if not re.fullmatch(r"(min|max)(imi[sz]e|imum)?", sense[1], re.I):
            _refuse(f"OBJSENSE must be MIN or MAX, not '{sense[1]}'", sense)
        is_maximized = sense[1].lower().startswith("max")
    if named := _MPS_NAME.search(head):
        name, first = named[1].strip(), re.search(r"^[ \t]*N[ \t]+(.*\S)", text[end:], re.M)
        if _MPS_QUADRATIC.search(text) and not (first and first[1] == name):
            _refuse(f"'{name}' is quadratic, and so must be the first N row", named)
        warn(f"OBJNAME names '{name}', but every N row is an objective; 'objectives' can pick")
    for pattern in (_MPS_SENSE, _MPS_NAME):
        head = pattern.sub(lambda found: blank(found[0]), head)
    return head + text[end:], is_maximized


def blank(text: str) -> str:
    return "\n" * text.count("\n")


def _escaped(name: str) -> str:
    return re.sub(r"[^\w,.{~}]", lambda found: f"{{~{ord(found[0]):x}}}", name)


def _refuse(cause: str, found: re.Match[str]) -> NoReturn:
    raise InputError(Fault(cause, line=found.string.count("\n", 0, found.start()) + 1))
