"""YAML 1.2 or JSON text as plain data, with the line of each field."""

import codecs
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from paretoq.core.errors import Fault, InputError

MAX_DEPTH = 32
"""Lists and mappings inside one another."""

MAX_ALIASED = 1_000_000
"""The values and characters that all aliases together may stand for."""

MAX_LOCATED = 200_000
"""The longest text in which faults are given their lines, which takes a slow second reading."""

TOO_DEEP = f"lists and mappings are nested more than {MAX_DEPTH} levels deep"

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": math.nan}
_WORDS |= {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_LAYOUT = re.compile(r"(?:^|(?<=[-:,]))[ \xa0]+", re.MULTILINE)
"""Where a no-break space, as web pages leave them in copied text, can only mean a space."""
_FLAT_LIST = re.compile(r"\[([-+0-9, ]+)\]")
_STANDARD_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}


def decode(data: bytes) -> str:
    """UTF-8, or UTF-16 or UTF-32 as Windows tools write them."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.removeprefix(codecs.BOM_UTF8).count(b"\n", 0, error.start) + 1
        cause = f"this is not {encoding.removesuffix('-sig').upper()} text; save it as UTF-8"
        raise InputError(Fault(cause, line=line)) from None


def without_fence(text: str) -> str:
    """Text that was copied with its Markdown fence. The lines keep their numbers."""
    if text.lstrip().startswith("```") and text.rstrip().endswith("```"):
        return re.sub(r"```\w*", "", text.rstrip().removesuffix("```"), count=1)
    return text


def subfield(field: str, key: str | int) -> str:
    if isinstance(key, int):
        return f"{field}[{key}]"
    return f"{field}.{key}" if field else key


def read_document(text: str, *, is_json: bool = False) -> tuple[Any, list[Fault]]:
    """The data, and a fault for each repeated key. Raises InputError if it cannot be read."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats), []
    except json.JSONDecodeError as error:
        if is_json:
            if not text.strip():
                return None, []
            cause = f"not valid JSON at column {error.colno}: {error.msg}{_json_hint(error)}"
            raise InputError(Fault(cause, line=error.lineno)) from None
    except (ValueError, RecursionError):
        text = _as_yaml(text)  # which is slower to read, but can say where the fault is
    reader = _Reader(text)
    return reader.read(), reader.repeats


def locate(faults: list[Fault], text: str, file: str) -> list[Fault]:
    """The faults with the file, and the line of their field or else of its nearest parent."""
    reader = _Reader(_as_yaml(text) if text.lstrip().startswith("{") else text)
    if len(text) <= MAX_LOCATED and any(fault.line is None and fault.field for fault in faults):
        with suppress(InputError):
            reader.read()
    lines = {field.lower(): line for field, line in reader.lines.items()} | reader.lines

    def line_of(field: str) -> int | None:
        while field and field not in lines:
            field = field[: max(field.rfind("."), field.rfind("["), 0)]
        return lines.get(field)

    return [
        fault if fault.file else replace(fault, file=file, line=fault.line or line_of(fault.field))
        for fault in faults
    ]


def _json_hint(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if before.endswith(",") and after.startswith(("}", "]")):
        return "; JSON allows no comma after the last item"
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments, but YAML has"
    if after.startswith(("'", "“", "‘")):
        return '; JSON takes only the quotes "…"'
    return "; there is a no-break space here" if after.startswith("\xa0") else ""


def _as_yaml(json_text: str) -> str:
    return json_text.replace("\t", " ")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


class _Reader:
    """Builds data from the parser's events, so that no tag makes an object and sizes are known."""

    def __init__(self, text: str) -> None:
        self.lines: dict[str, int] = {}
        self.repeats: list[Fault] = []
        self._text = text = _LAYOUT.sub(lambda match: " " * len(match[0]), text)
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = self._aliased = 0

    def read(self) -> Any:
        documents: list[Any] = []
        try:
            for event in self._events:
                if isinstance(event, events.NodeEvent):
                    if (value := self._value(event, "", 0)) is not None and documents:
                        _refuse("a file holds one study, but a second document starts here", event)
                    documents += [] if value is None else [value]
        except MarkedYAMLError as error:
            raise InputError(self._syntax_fault(error)) from None
        except (YAMLError, AssertionError, ValueError, OverflowError) as error:
            # The last three are ruamel's answers to an unknown version and to bad escapes.
            position = getattr(error, "position", None)
            line = None if position is None else self._text.count("\n", 0, position) + 1
            cause = f"not valid YAML: {str(error).partition(chr(10))[0]}"
            raise InputError(Fault(cause, line=line)) from None
        return documents[0] if documents else None

    def _syntax_fault(self, error: MarkedYAMLError) -> Fault:
        mark = error.problem_mark or error.context_mark
        cause = f"not valid YAML at column {mark.column + 1}: {error.problem}"
        if error.context_mark and error.context_mark.line != mark.line:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        character = self._text[mark.index : mark.index + 1]
        if character == "\t":
            cause += "; indent with spaces, not tabs"
        elif character in ("[", "@", "*", ":"):
            cause += "; if this is an expression, put it in quotes"
        return Fault(cause, line=mark.line + 1)

    def _value(self, event: Any, field: str, depth: int) -> Any:
        if depth > MAX_DEPTH:
            _refuse(TOO_DEEP, event)
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if event.tag is not None and str(event.tag) not in _STANDARD_TAGS:
            _refuse(f"the tag {event.tag} is not supported", event)
        size_before = self._size
        self._size += 1
        if isinstance(event, events.ScalarEvent):
            self._size += len(event.value)
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            self._check_commas(event)
            for i, item in enumerate(self._members()):
                self.lines[subfield(field, i)] = item.start_mark.line + 1
                value.append(self._value(item, subfield(field, i), depth + 1))
        else:
            value = self._mapping(field, depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._size - size_before)
        return value

    def _check_commas(self, event: Any) -> None:
        """[1,5, 2,5] and [1,000, 2,000] are valid YAML, but hardly meant as four numbers."""
        if not (match := _FLAT_LIST.match(self._text, event.start_mark.index)):
            return
        items = [item.split(",") for item in re.split(r", +", match[1].strip(", "))]
        pairs = sum(len(pieces) == 2 for pieces in items)
        has_thousands = any(re.fullmatch(r"0\d\d", p) for pieces in items for p in pieces[1:])
        if has_thousands or (pairs > 1 and max(map(len, items)) == 2):
            cause = "a comma here may lie inside a number; write 1.5 and 1000, and 1, 5 for two"
            _refuse(cause, event)

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield event

    def _mapping(self, field: str, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._members():
            if not isinstance(key, events.ScalarEvent):
                _refuse("a key must be a plain name", key)
            self._size += len(key.value)
            place, line = subfield(field, key.value), key.start_mark.line + 1
            if key.value in mapping:
                cause = f"this key is repeated; it first stands on line {self.lines[place]}"
                self.repeats.append(Fault(cause, place, line=line))
            self.lines.setdefault(place, line)
            mapping.setdefault(key.value, self._value(next(self._events), place, depth + 1))
            if key.value == "<<":
                merge_key = key
        if "<<" in mapping:
            merged = mapping.pop("<<")
            for source in merged if isinstance(merged, list) else [merged]:
                if not isinstance(source, dict):
                    _refuse("<< merges a mapping, or a list of mappings", merge_key)
                mapping = source | mapping
        return mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            _refuse(f"the alias *{event.anchor} refers to nothing that ends before it", event)
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased += size
        if self._aliased > MAX_ALIASED:
            _refuse(f"aliases expand to more than {MAX_ALIASED:,} values and characters", event)
        return value


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or str(event.tag).endswith(":str"):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)


def _refuse(cause: str, event: Any) -> NoReturn:
    raise InputError(Fault(cause, line=event.start_mark.line + 1))


def resolve_path(name: str, folder: Path) -> Path:
    return folder / (Path(name).expanduser() if name.startswith("~/") else name)
