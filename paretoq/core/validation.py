"""From plain data to a section: lenient about spelling, and clear about what does not fit."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache, reduce
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import ValidationError

from paretoq.core.document import MAX_DEPTH, TOO_DEEP, subfield
from paretoq.core.errors import Fault, Findings, InputError, suggestion
from paretoq.core.section import Section

S = TypeVar("S", bound=Section)

_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_MESSAGES = {
    "missing": "is required",
    "model_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "string_type": "must be text",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
}


def validate(data: dict[str, Any], root: type[S], findings: Findings) -> S | None:
    """The study; or, after faults, as much of it as can be checked further. Alters the data."""
    try:
        return root.model_validate(data)
    except ValidationError as failure:
        errors = [(_path(data, error), error) for error in _of_nearest_lists(failure.errors())]
    # Each member of a union fails in its own way; the one that got furthest says most.
    parents = {path[:length] for path, _ in errors for length in range(len(path))}
    by_path: dict[tuple[Any, ...], Any] = {}
    for path, error in sorted(errors, key=lambda pair: pair[1]["type"].endswith("_type")):
        if path not in parents or error["type"] == "value_error":
            first = by_path.setdefault(path, error)
            if first is not error and first["type"] == error["type"] == "literal_error":
                first["ctx"]["expected"] += f", {error['ctx']['expected']}"
    for path in dict.fromkeys(path for path, _ in errors if path in by_path):
        findings.refuse(reduce(subfield, path, ""), _message(by_path[path]))
        _discard(data, path, findings)
    try:
        return root.model_validate(data)
    except ValidationError:
        return None


def tidy(value: Any, annotation: Any, findings: Findings, field: str = "", depth: int = 0) -> Any:
    """A plain copy of the data, with the schema's own spelling of keys and choices."""
    if depth > MAX_DEPTH:
        raise InputError(Fault(TOO_DEEP, field))
    if type(value) is float and float in _leaves(annotation):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif isinstance(value, Section):
        value = value.model_dump()
    elif field == "method" and isinstance(value, str):
        value = {"name": value}
    if isinstance(value, Mapping):
        return _tidy_mapping(value, annotation, field, depth, findings)
    if type(value) is list and _are_plain_numbers(value, _leaves(annotation)):
        return list(value)
    if isinstance(value, list | tuple | range):
        return [
            tidy(item, annotation, findings, subfield(field, i), depth + 1)
            for i, item in enumerate(value)
        ]
    return _tidy_scalar(value, _leaves(annotation), field, findings)


def _are_plain_numbers(items: list[Any], leaves: tuple[Any, ...]) -> bool:
    kinds = set(map(type, items)) - {type(None)}
    return (float in leaves or str not in leaves) and kinds <= {int, float}


def _tidy_mapping(
    mapping: Mapping[Any, Any], annotation: Any, field: str, depth: int, findings: Findings
) -> dict[str, Any]:
    section = _section(annotation, mapping)
    fields = section.model_fields if section else {}
    result: dict[str, Any] = {}
    for written, value in mapping.items():
        key = _tidy_scalar(str(written), (str,), field, findings)
        if section or field == "solver":
            key = _SPELLINGS.get(_folded(key), _folded(key))
        if section and key not in fields:
            findings.refuse(subfield(field, key), _unknown_key(key, value, section))
            # Going on with the key that was probably meant avoids faults that only follow.
            absent = [name for name in fields if name not in mapping and name not in result]
            if not (meant := get_close_matches(key, absent, n=1)):
                continue
            key = meant[0]
        place = subfield(field, key)
        if key in result:
            findings.refuse(subfield(field, str(written)), "this key is repeated")
        if section and value is None and not fields[key].is_required():
            continue
        inner = fields[key].annotation if section else annotation
        if section and key in section.FREE_FORM and isinstance(value, Mapping):
            inner = Any
        result[key] = tidy(value, inner, findings, place, depth + 1)
    return section.tidied(result) if section else result


def _tidy_scalar(value: Any, leaves: tuple[Any, ...], field: str, findings: Findings) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        if _UNSTORABLE.search(value):
            findings.refuse(field, "holds a NUL or a character that is not valid Unicode")
            return _UNSTORABLE.sub("?", value)
        return _folded(value) if _folded(value) in leaves else value
    if isinstance(value, bool):
        if bool not in leaves and Any not in leaves:
            findings.refuse(field, f"cannot be {str(value).lower()}; if that is text, quote it")
            return _tidy_scalar(int(value), leaves, field, findings)
    elif isinstance(value, int | float) and str in leaves and float not in leaves:
        return str(value)
    return value


def _folded(word: str) -> str:
    """A key or a choice, whatever its letter case, its letters' width and the space around it."""
    return unicodedata.normalize("NFKC", word).strip().lower()


@cache
def _leaves(annotation: Any) -> tuple[Any, ...]:
    """The plain types, sections and literal choices that an annotation is made of."""

    def leaves(part: Any) -> Iterator[Any]:
        origin, arguments = get_origin(part), get_args(part)
        if origin is None:
            yield part
        elif origin is Literal:
            yield from arguments
        else:
            for argument in {Annotated: arguments[:1], dict: arguments[1:]}.get(origin, arguments):
                yield from leaves(argument)

    return tuple(leaves(annotation))


def _section(annotation: Any, mapping: Mapping[Any, Any]) -> type[Section] | None:
    """The section that a mapping stands for; of several, the one of its `kind`."""
    sections = [s for s in _leaves(annotation) if isinstance(s, type) and issubclass(s, Section)]
    if len(sections) <= 1:
        return sections[0] if sections else None
    by_kind = {get_args(s.model_fields["kind"].annotation)[0]: s for s in sections}
    lowered = {_folded(str(key)): value for key, value in mapping.items()}
    kind = _folded(str(lowered.get("kind") or next(iter(by_kind))))
    if kind not in by_kind:
        cause = f"must be one of {', '.join(by_kind)}{suggestion(kind, by_kind)}"
        raise InputError(Fault(cause, "problem.kind"))
    for name, section in by_kind.items():
        if "kind" not in lowered and section.TELLTALE and section.TELLTALE in lowered:
            cause = f"a problem with a '{section.TELLTALE}' needs 'kind: {name}'"
            raise InputError(Fault(cause, "problem"))
    return by_kind[kind]


def _unknown_key(key: str, value: Any, section: type[Section]) -> str:
    if hint := suggestion(key, section.model_fields):
        return f"unknown key{hint}"
    if value is None and not key.isidentifier():
        return "unknown key; inside {…} a comma ends a value: quote expressions, and write 0.5"
    return f"unknown key; the keys here are {', '.join(section.model_fields)}"


def _of_nearest_lists(errors: list[Any]) -> list[Any]:
    """Where a vector or a matrix may stand, only the errors of the one that has fewer."""

    def member(error: Any) -> tuple[Any, ...]:
        labels = [i for i, key in enumerate(error["loc"]) if str(key).startswith("list[")]
        return error["loc"][: labels[0] + 1] if labels else ()

    nearest: dict[tuple[Any, ...], tuple[Any, ...]] = {}
    for label, _ in Counter(filter(None, map(member, errors))).most_common():
        nearest[label[:-1]] = label
    kept = {(), *nearest.values()}
    return [error for error in errors if member(error) in kept]


def _path(data: Any, error: Any) -> tuple[Any, ...]:
    """The keys that lead to an error, without pydantic's labels for the members of unions."""
    path = []
    for key in error["loc"]:
        in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, dict) and key in data):
            path.append(key)
            data = data[key]
    return (*path, error["loc"][-1]) if error["type"] == "missing" else tuple(path)


def _message(error: Any) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind in ("too_short", "too_long"):
        limit = "at least {min_length}" if kind == "too_short" else "at most {max_length}"
        return f"needs {limit.format(**context)}, but has {len(given)}"
    message = _MESSAGES.get(kind) or re.sub(r"^\w+ should", "must", error["msg"])
    if kind == "literal_error":
        message = f"must be {context['expected']}"
    if kind != "missing" and isinstance(given, str | int | float):
        message += f", not {repr(given)[:60]}"
    if kind.endswith("_parsing") and re.search(r"\d,\d", str(given)):
        message += "; write a decimal point, and no separator for thousands"
    if kind == "literal_error":
        message += suggestion(str(given), re.findall(r"'(\w+)'", context["expected"]))
    return message


def _discard(data: dict[str, Any], path: tuple[Any, ...], findings: Findings) -> None:
    """Remove a faulty value, unless that would bring on faults that are not the user's."""
    if path[0] != "problem":
        section = data.get(path[0])
        if len(path) > 1 and isinstance(section, dict):
            section.pop(path[1], None)
        else:
            data.pop(path[0], None)
    elif path[1:2] == ("parameters",) and path[2:]:
        data["problem"]["parameters"].pop(path[2], None)
        findings.replaced.messages.append(f"unknown name '{path[2]}'")
    elif path[1:2] == ("convex",):
        data["problem"]["convex"] = True
    elif path[1:2] == ("variables",) and path[3:4] in (("lower",), ("upper",), ("start",)):
        variable = data["problem"]["variables"][path[2]]
        if variable.get("type") != "integer":
            variable[path[3]] = None
