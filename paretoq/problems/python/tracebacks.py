"""What went wrong in a user's code, told by their own frames and none of ours."""

import importlib
import inspect
import traceback
from pathlib import Path
from typing import Any

import paretoq

MAX_FRAMES = 20
MAX_CHARACTERS = 4000

_HOME = Path(paretoq.__file__).parent
_OURS = (f"{_HOME}/", *(f"{(_HOME / name).resolve()}/" for name in ("workers", "coordinator")))
_IMPORTING = ("<frozen importlib", importlib.__file__)


def own_traceback(error: BaseException) -> str:
    report = traceback.TracebackException.from_exception(error)
    link: traceback.TracebackException | None = report
    while link is not None:
        frames = [f for f in link.stack if not f.filename.startswith((*_OURS, *_IMPORTING))]
        link.stack[:] = frames[-MAX_FRAMES:]
        link = link.__cause__ or link.__context__
    text = "".join(report.format()).rstrip()
    if len(text) > MAX_CHARACTERS:
        text = f"{text[: MAX_CHARACTERS // 2]}\n…\n{text[-MAX_CHARACTERS // 2 :]}"
    return text.replace("\0", "?").encode(errors="replace").decode()


def definition(function: Any) -> str:
    """Where a function stands, as a traceback would put it on a new line. Empty if unknown."""
    function = inspect.unwrap(getattr(function, "func", function))
    code = getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))
    if code is None or code.co_filename.startswith(_OURS):
        return ""
    frame = traceback.FrameSummary(code.co_filename, code.co_firstlineno, code.co_name)
    return "\n" + "".join(traceback.format_list([frame])).rstrip()
