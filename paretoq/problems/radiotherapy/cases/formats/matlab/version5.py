"""The container of MATLAB's versions 5 to 7, after MathWorks' "MAT-File Format".

`scipy.io.loadmat` is not used, because it trusts the tags: one wrong byte can crash the process.
Here damage raises an exception, and only what is asked for is decoded.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from paretoq.problems.radiotherapy.cases.formats.matlab.value import Cells, Content, Lazy, Sparse

HEADER_BYTES = 128
TAG_BYTES = 8
NAME_WITHIN_BYTES = 1024
"""A variable's name stands within so many bytes of its start."""
CHUNK_BYTES = 2**16

# The types of data elements.
NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
NUMBERS |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
# The classes of arrays, and a flag beside them.
CELL, STRUCT, CHAR, SPARSE, NUMERIC, OPAQUE = 1, 2, 4, 5, range(6, 16), 17
COMPLEX = 0x800


class Element(NamedTuple):
    kind: int
    data: memoryview
    order: str
    """The byte order, < or >."""

    def numbers(self) -> np.ndarray:
        if self.kind not in NUMBERS:
            raise ValueError(f"numbers of the unknown type {self.kind}")
        return np.frombuffer(self.data, self.order + NUMBERS[self.kind])

    def parts(self) -> Iterator["Element"]:
        at = 0
        while at < len(self.data):
            kind, size = struct.unpack_from(self.order + "II", self.data, at)
            if kind >> 16:  # a small element, whose data are inside its tag
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + TAG_BYTES
            else:
                start, at = at + TAG_BYTES, at + TAG_BYTES + size + -size % TAG_BYTES
            if start + size > min(at, len(self.data)):
                raise ValueError("an element reaches beyond the one that holds it")
            yield Element(kind, self.data[start : start + size], self.order)


def variables(file: Path) -> dict[str, Lazy]:
    found: dict[str, Lazy] = {}
    length = file.stat().st_size
    with file.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(HEADER_BYTES)[HEADER_BYTES - 2 :])
        if order is None:
            raise ValueError("the header is incomplete")
        while (start := stream.tell()) < length:
            _, size = struct.unpack(order + "II", stream.read(TAG_BYTES))
            if (end := stream.tell() + size) > length:
                raise ValueError("the file ends inside a variable")
            if name := _name(_read(stream, start, order, NAME_WITHIN_BYTES)):
                found[name] = partial(_variable, file, start, order)
            stream.seek(end)
    return found


def _variable(file: Path, start: int, order: str) -> Content:
    with file.open("rb") as stream:
        return _decode(_read(stream, start, order))


def _read(stream: IO[bytes], start: int, order: str, most: int | None = None) -> Element:
    """The variable at this position, or at least its first `most` bytes."""
    stream.seek(start)
    kind, size = struct.unpack(order + "II", stream.read(TAG_BYTES))
    if kind != COMPRESSED:
        return Element(kind, memoryview(stream.read(min(size, most or size))), order)
    inflater, data = zlib.decompressobj(), bytearray()
    for done in range(0, size, CHUNK_BYTES):
        data += inflater.decompress(stream.read(min(CHUNK_BYTES, size - done)))
        kind, stated = struct.unpack_from(order + "II", data)
        if len(data) > stated + 2 * TAG_BYTES or (most and len(data) > most):
            break
    if not most and not inflater.eof:
        raise ValueError("a compressed variable does not end where it should")
    return Element(kind, memoryview(data)[TAG_BYTES : TAG_BYTES + stated], order)


def _name(array: Element) -> str:
    parts = array.parts()
    is_opaque = int(next(parts).numbers()[0]) & 0xFF == OPAQUE  # these have no dimensions
    return bytes(next(islice(parts, 0 if is_opaque else 1, None)).data).decode("latin-1")


def _decode(array: Element) -> Content:
    if array.kind != MATRIX:
        raise ValueError(f"an element of type {array.kind} where an array belongs")
    if not len(array.data):
        return np.empty((0, 0))
    parts = array.parts()
    flags = int(next(parts).numbers()[0])
    kind = flags & 0xFF
    if flags & COMPLEX or kind not in (CELL, STRUCT, CHAR, SPARSE, *NUMERIC):
        return None
    dimensions, _, *body = parts
    shape = tuple(map(int, dimensions.numbers()))
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError("impossible dimensions")
    if kind == CELL:
        return Cells(shape, _arrays(body, math.prod(shape)))
    if kind == STRUCT:
        return _structs(shape, body)
    if kind == CHAR:
        return _text(body[0]) if math.prod(shape) else ""
    if kind == SPARSE:
        rows, starts, values = (part.numbers() for part in body)
        if len(starts) != shape[1] + 1 or starts[0]:
            raise ValueError("a sparse matrix has the wrong number of columns")
        return Sparse(shape[0], values, rows, starts)
    return body[0].numbers().reshape(shape, order="F") if math.prod(shape) else np.empty((0, 0))


def _arrays(elements: list[Element], count: int) -> list[Lazy]:
    if len(elements) != count:
        raise ValueError(f"{len(elements)} elements where {count} belong")
    return [partial(_decode, element) for element in elements]


def _structs(shape: tuple[int, ...], body: list[Element]) -> Content:
    width, names = int(body[0].numbers()[0]), bytes(body[1].data)
    if not names:
        return {} if math.prod(shape) else Cells(shape, [])
    fields = [
        names[at : at + width].partition(b"\0")[0].decode("latin-1")
        for at in range(0, len(names), width)
    ]
    values = _arrays(body[2:], math.prod(shape) * len(fields))
    structs = [
        dict(zip(fields, values[at : at + len(fields)], strict=True))
        for at in range(0, len(values), len(fields))
    ]
    return structs[0] if len(structs) == 1 else Cells(shape, [each.copy for each in structs])


def _text(element: Element) -> str:
    if element.kind == UTF8:
        return bytes(element.data).decode(errors="replace")
    return element.numbers().astype("<u2").tobytes().decode("utf-16-le", errors="replace")
