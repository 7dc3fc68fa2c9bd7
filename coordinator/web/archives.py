"""Importing an uploaded case: a packed one, a matRad workspace, or an archive of a folder."""

import gzip
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from paretoq.core.errors import InputError, ParetoqError, is_out_of_space, os_cause
from paretoq.problems.radiotherapy.cases.packed import SIGNATURE
from paretoq.problems.radiotherapy.cases.store import CaseStore

MAX_MEMBERS = 10_000

_HEAD_BYTES = 32
_MAT_FILE = re.compile(rb"MATLAB \d\.\d MAT-file")

_Member = tuple[str, int, IO[bytes] | None]
"""A name, a size, and the content if it is a plain file."""
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    ValueError,
    RuntimeError,  # an encrypted ZIP file, or an unknown compression
)


def import_upload(upload: str, root: str, max_bytes: int) -> str:
    """Store the case in this file, and return its id. It may be unpacked beside the file."""
    try:
        return _import(Path(upload), CaseStore(Path(root)), max_bytes)
    except ParetoqError as error:
        if is_out_of_space(error) and (cause := os_cause(error)):
            raise cause from None  # only so does the cause get out of the sandbox
        raise


def _import(file: Path, cases: CaseStore, max_bytes: int) -> str:
    with file.open("rb") as body, tempfile.TemporaryDirectory(dir=file.parent) as folder:
        if _is_packed(body):
            return cases.unpack(body, max_bytes)
        try:
            _extract(body, Path(folder), max_bytes)
        except _DAMAGE:
            raise InputError(
                "the upload is damaged, or is no ZIP file, tar file, MAT file or packed case"
            ) from None
        try:
            return cases.add(folder)
        except InputError as error:  # the server's own paths are nobody's business
            faults = (replace(f, file=f.file.replace(folder, "upload")) for f in error.faults)
            raise InputError(*faults) from None


def _is_packed(body: IO[bytes]) -> bool:
    try:
        with gzip.GzipFile(fileobj=body, mode="rb") as stream:
            return stream.read(len(SIGNATURE)) == SIGNATURE
    except _DAMAGE:
        return False
    finally:
        body.seek(0)


def _extract(body: IO[bytes], folder: Path, max_bytes: int) -> None:
    """Write the plain files side by side, so that no path or link of the archive is followed."""
    total = 0
    for count, (path, size, content) in enumerate(_members(body), start=1):
        total += size
        if total > max_bytes:
            raise InputError(f"the upload unpacks to more than the limit of {max_bytes} bytes")
        if count > MAX_MEMBERS:
            raise InputError(f"the upload has more than the limit of {MAX_MEMBERS} files")
        name = PurePosixPath(path.replace("\\", "/")).name
        if content is None or not name or name.startswith("."):
            continue
        try:
            target = (folder / name).open("xb")
        except FileExistsError:
            raise InputError(f"the upload has two files named {name!r}; send one case") from None
        except OSError as error:
            raise InputError(f"cannot unpack the file {name!r}: {error.strerror}") from None
        with target:
            shutil.copyfileobj(content, target)


def _members(body: IO[bytes]) -> Iterator[_Member]:
    head, size = body.read(_HEAD_BYTES), body.seek(0, os.SEEK_END)
    body.seek(0)
    if _MAT_FILE.match(head):
        yield "workspace.mat", size, body
    elif head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(body) as archive:
            for entry in archive.infolist():
                with archive.open(entry) as content:
                    yield entry.filename, entry.file_size, None if entry.is_dir() else content
    else:
        with tarfile.open(fileobj=body, mode="r|*") as tar:
            for member in tar:
                yield member.name, member.size, tar.extractfile(member) if member.isfile() else None
