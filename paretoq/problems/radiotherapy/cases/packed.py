"""A stored case as one stream, for upload and download.

The stream is gzip around a signature, the manifest's length in eight bytes, the manifest, and
the bytes of its arrays in order. A mark follows if a biological dose was ignored. The stream
names no files, and its size is known from its first part.
"""

import gzip
import hashlib
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from paretoq.problems.radiotherapy.cases.checks import refusal
from paretoq.problems.radiotherapy.cases.manifest import MANIFEST, Array, Manifest
from paretoq.problems.radiotherapy.cases.stored import BIOLOGICAL_MARK, StoredCase, write_durably

SIGNATURE = b"paretoq case\n"
LENGTH_BYTES = 8
MAX_MANIFEST_BYTES = 2**22
CHUNK_BYTES = 2**20
PLACE = "packed case"


def pack_case(case: StoredCase, target: IO[bytes]) -> None:
    manifest = case.manifest.encode()
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=target, mtime=0) as stream:
        stream.write(SIGNATURE + len(manifest).to_bytes(LENGTH_BYTES, "little") + manifest)
        for array in case.manifest.arrays():
            with case.file(array).open("rb") as file:
                shutil.copyfileobj(file, stream, CHUNK_BYTES)
        if case.has_biological_dose:
            stream.write(BIOLOGICAL_MARK.encode())


def unpack_case(source: IO[bytes], folder: Path, max_bytes: int | None) -> Manifest:
    """Unpack into an empty folder, believing nothing that the stream says."""
    try:
        with gzip.GzipFile("", "rb", fileobj=source) as stream:
            manifest = _read_manifest(stream)
            size = len(manifest.encode()) + sum(array.nbytes for array in manifest.arrays())
            if max_bytes is not None and size > max_bytes:
                raise refusal(PLACE, f"it unpacks to {size} bytes; the limit is {max_bytes}")
            for array in manifest.arrays():
                write_durably(folder / array.digest, _read_array(stream, array))
            if (rest := stream.read(len(BIOLOGICAL_MARK) + 1)) == BIOLOGICAL_MARK.encode():
                (folder / BIOLOGICAL_MARK).touch()
            elif rest:
                raise refusal(PLACE, "it goes on after its last array")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refusal(PLACE, f"it is damaged, or not a packed case ({error})") from None
    write_durably(folder / MANIFEST, [manifest.encode()])
    StoredCase(folder).check(PLACE)
    return manifest


def _read_manifest(stream: gzip.GzipFile) -> Manifest:
    if stream.read(len(SIGNATURE)) != SIGNATURE:
        raise refusal(PLACE, "it is not a packed case")
    length = int.from_bytes(stream.read(LENGTH_BYTES), "little")
    if length > MAX_MANIFEST_BYTES:
        raise refusal(PLACE, f"its manifest has {length} bytes; the limit is {MAX_MANIFEST_BYTES}")
    return Manifest.decode(stream.read(length), PLACE)


def _read_array(stream: gzip.GzipFile, array: Array) -> Iterator[bytes]:
    digest = hashlib.sha256()
    remaining = array.nbytes
    while remaining:
        chunk = stream.read(min(remaining, CHUNK_BYTES))
        if not chunk:
            raise refusal(PLACE, "it ends before its last array")
        digest.update(chunk)
        remaining -= len(chunk)
        yield chunk
    if digest.hexdigest() != array.digest:
        raise refusal(PLACE, "an array does not match its hash")
