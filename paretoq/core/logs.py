"""The logs of the commands that keep running: one event a line, with its ids and no secret.

On a terminal a line is text, and anywhere else JSON. PARETOQ_LOG_FORMAT overrides that.
"""

import json
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from paretoq.core.errors import InputError

FIELDS = ("study", "subproblem", "attempt", "worker", "status", "seconds")
"""What a record may carry, through `extra` or `about`."""

_LEVELS = ("debug", "info", "warning", "error")
_HIDDEN = "[secret]"
_SHORTEST_SECRET = 8  # hiding a shorter word everywhere would garble the log, and reveal the word
_CREDENTIALS = re.compile(r"(://[^/:@\s]*:)[^/\s]+(?=@)|(\b(?:Bearer |password=|pq_))[^\s&'\"]+")

_subject: ContextVar[dict[str, Any] | None] = ContextVar("subject", default=None)


@contextmanager
def about(**fields: Any) -> Iterator[None]:
    """Add these fields to all that this thread logs within the block."""
    previous = _subject.set(fields)
    try:
        yield
    finally:
        _subject.reset(previous)


class Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = [secret for secret in secrets if len(secret) >= _SHORTEST_SECRET]

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = self._discreet(record.getMessage())
        known = (_subject.get() or {}) | vars(record)
        fields = {name: known[name] for name in FIELDS if known.get(name) is not None}
        trace = self._discreet(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            event = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            event |= {"message": message, **fields, **({"exception": trace} if trace else {})}
            return json.dumps(event, default=str)
        pairs = [f"{name}={value}" for name, value in fields.items()]
        return f"{' '.join([time, record.levelname, message, *pairs])}\n{trace}".rstrip()

    def _discreet(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, _HIDDEN)
        return _CREDENTIALS.sub(lambda found: (found[1] or found[2]) + _HIDDEN, text)


def log_to_standard_error() -> None:
    """Log paretoq's own events, and libraries' warnings."""
    style = _choice(
        "PARETOQ_LOG_FORMAT", ("text", "json"), "text" if sys.stderr.isatty() else "json"
    )
    level = _choice("PARETOQ_LOG_LEVEL", _LEVELS, "info")
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(style == "json", [os.environ.get("PARETOQ_TOKEN", "").strip()]))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("paretoq").setLevel(level.upper())
    logging.captureWarnings(True)


def _choice(variable: str, choices: tuple[str, ...], default: str) -> str:
    value = os.environ.get(variable, "").lower() or default
    if value not in choices:
        raise InputError(f"{variable} must be one of {', '.join(choices)}, but is {value!r}")
    return value
