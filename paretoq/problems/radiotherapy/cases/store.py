"""The folder in which imported cases are kept, each once, under the hash of its content."""

import errno
import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from platformdirs import user_cache_path

from paretoq import __version__
from paretoq.core.errors import InputError, ParetoqError
from paretoq.problems.radiotherapy.cases.case import Case
from paretoq.problems.radiotherapy.cases.checks import refusal
from paretoq.problems.radiotherapy.cases.manifest import DIGEST, ID_PREFIX, MANIFEST, Manifest
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.packed import pack_case, unpack_case
from paretoq.problems.radiotherapy.cases.stored import BIOLOGICAL_MARK, COLUMN_ORDER, StoredCase

PHANTOM_PREFIX = "phantom:"
READERS = 3
"""Raised when the same files come to be read differently, so that they are imported again."""
ABANDONED_SECONDS = 24 * 3600
"""A draft that has not changed for this long was left by a process that was killed."""


def is_reference(case: str) -> bool:
    """Whether a study's `case` is an id or a phantom, rather than a path."""
    return case.startswith((ID_PREFIX, PHANTOM_PREFIX))


class Imported(NamedTuple):
    id: str
    has_biological_dose: bool
    """Of these files. Others with the same physical dose have the same id."""


class CaseStore:
    """Any number of processes may share one: a case appears by one rename, whole or not at all."""

    def __init__(self, root: Path | None = None) -> None:
        folder = root or os.environ.get("PARETOQ_CASES") or user_cache_path("paretoq") / "cases"
        self.root = Path(folder).expanduser().absolute()

    def add(self, path: Path | str, options: ImportOptions | None = None) -> str:
        return self.imported(path, options).id

    def imported(self, path: Path | str, options: ImportOptions | None = None) -> Imported:
        """Import the case at this path, unless these very files were imported before."""
        path, options = Path(path), options or ImportOptions()
        note = self.root / "sources" / _fingerprint(path, options)
        with suppress(OSError, ValueError, TypeError):
            known = Imported(*json.loads(note.read_text()))
            if self.has(known.id):
                return known

        from paretoq.problems.radiotherapy.cases.importing import import_case

        with self.draft() as draft:
            manifest = import_case(path, draft, options)
            is_marked = (draft / BIOLOGICAL_MARK).exists()
            new = Imported(self._publish(draft, manifest), is_marked)
            note.parent.mkdir(exist_ok=True)
            note.write_text(json.dumps(new))  # a torn note costs only another import
        return new

    def has(self, case_id: str) -> bool:
        if not re.fullmatch(ID_PREFIX + DIGEST, case_id):
            return False
        return (self._folder(case_id) / MANIFEST).is_file()

    def ids(self) -> list[str]:
        candidates = (ID_PREFIX + folder.name for folder in self.root.glob("*"))
        return sorted(filter(self.has, candidates))

    def open(self, reference: str) -> Case:
        """The case for a `sha256:` id or a `phantom:` name."""
        if reference.startswith(PHANTOM_PREFIX):
            from paretoq.problems.radiotherapy.cases.phantoms import open_phantom

            return open_phantom(reference.removeprefix(PHANTOM_PREFIX))
        return self._stored(reference)

    def remove(self, case_id: str) -> None:
        """Delete a case, if it is here."""
        if self.has(case_id):
            with self.draft() as draft, suppress(FileNotFoundError):
                self._folder(case_id).rename(draft / "removed")

    def pack(self, case_id: str, target: IO[bytes]) -> None:
        """Write a case as one compressed stream. The target need not be seekable."""
        pack_case(self._stored(case_id), target)

    def unpack(self, source: IO[bytes], max_bytes: int | None = None) -> str:
        """Check and store what `pack` wrote. `max_bytes` limits the size once unpacked."""
        with self.draft() as draft:
            return self._publish(draft, unpack_case(source, draft, max_bytes))

    def _folder(self, case_id: str) -> Path:
        return self.root / case_id.removeprefix(ID_PREFIX)

    def _stored(self, case_id: str) -> StoredCase:
        if not self.has(case_id):
            raise InputError(f"no case '{case_id}' has been imported or uploaded")
        return StoredCase(self._folder(case_id))

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A private folder on the store's file system. What is left in it is deleted."""
        draft = self.root / "drafts" / uuid.uuid4().hex
        try:
            draft.mkdir(parents=True)
        except OSError as error:
            cause = f"cannot store cases here ({error.strerror}); set PARETOQ_CASES to a folder"
            raise refusal(str(self.root), cause) from None
        for other in draft.parent.iterdir():
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(other)
        try:
            yield draft
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise ParetoqError(f"{self.root}: no space is left to store the case") from None
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _publish(self, draft: Path, manifest: Manifest) -> str:
        case_id = manifest.id
        try:
            draft.rename(self._folder(case_id))
        except OSError:
            if not self.has(case_id):
                raise
            for name in BIOLOGICAL_MARK, COLUMN_ORDER:
                if (draft / name).exists():
                    (draft / name).replace(self._folder(case_id) / name)
        return case_id


def _fingerprint(path: Path, options: ImportOptions) -> str:
    """A hash that changes when a source file does, found without reading any."""
    try:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        states = [(file.name, file.stat()) for file in files if file == path or file.is_file()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise refusal(str(path), f"cannot read the case: {cause}") from None
    marks = [(name, state.st_size, state.st_mtime_ns, state.st_ctime_ns) for name, state in states]
    source = READERS, __version__, str(path.resolve()), marks, options.model_dump_json()
    return hashlib.sha256(repr(source).encode()).hexdigest()
