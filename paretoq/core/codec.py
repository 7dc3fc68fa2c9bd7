"""The one encoding of subproblems and outcomes, on the wire and in the database.

It is strict JSON that keeps arrays, tuples, infinities and registered records exactly. Decoding
builds only those types, so it runs no code. Stored records must stay readable: never rename a
record or a field, and give a new field a default.
"""

import base64
import dataclasses
import io
import json
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

Arrays = dict[str, np.ndarray]
T = TypeVar("T")

_RECORDS: dict[str, Any] = {}
_ABSENT: dict[str, dict[str, Any]] = {}


def record(cls: type[T]) -> type[T]:
    """Let a dataclass pass through `dumps` and `loads`.

    A field's metadata may give its value "if absent" from a stored record, in place of the default.
    """
    notes = {f.name: f.metadata for f in dataclasses.fields(cls)}  # type: ignore[arg-type]
    _ABSENT[cls.__name__] = {k: v["if absent"] for k, v in notes.items() if "if absent" in v}
    _RECORDS[cls.__name__] = cls
    return cls


def dumps(value: Any) -> str:
    return json.dumps(_encode(value), allow_nan=False, separators=(",", ":"))


def loads(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_decode)


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$": "float", "value": str(value)}
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.tobytes()).decode()
        return {"$": "array", "dtype": value.dtype.str, "shape": value.shape, "data": data}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return {"$": "tuple", "items": [_encode(item) for item in value]}
    if isinstance(value, Mapping):
        if "$" in value or not all(isinstance(key, str) for key in value):
            return {"$": "dict", "items": [[_encode(k), _encode(v)] for k, v in value.items()]}
        return {key: _encode(item) for key, item in value.items()}
    if _RECORDS.get(type(value).__name__) is type(value):
        fields = {f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"$": type(value).__name__, **fields}
    raise TypeError(f"cannot encode a {type(value).__name__}")


def _decode(fields: dict[str, Any]) -> Any:
    match fields.pop("$", None):
        case None:
            return fields
        case "float":
            return float(fields["value"])
        case "array":
            data = bytearray(base64.b64decode(fields["data"]))
            return np.frombuffer(data, fields["dtype"]).reshape(fields["shape"])
        case "tuple":
            return tuple(fields["items"])
        case "dict":
            return dict(fields["items"])
        case name:
            return _RECORDS[name](**(_ABSENT[name] | fields))


def to_array(value: Any) -> np.ndarray:
    """Any encodable value as an array of bytes, for the odd irregular part of a checkpoint."""
    return np.frombuffer(dumps(value).encode(), np.uint8)


def from_array(array: np.ndarray) -> Any:
    return loads(array.tobytes())


def pack(arrays: Arrays) -> bytes:
    """A checkpoint as an NPZ file."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Arrays:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """A part's arrays under a prefix, to merge into the checkpoint of the whole."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}


def plain(value: Any) -> Any:
    """A value as ordinary JSON data for users: arrays become lists, non-finite numbers null."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
