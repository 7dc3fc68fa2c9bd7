"""The cases that workers have fetched, of which those longest unused go when space is short.

Each has a note in the store's folder `fetched`, whose time is that of its last use. A slot locks
the note while it solves. Cases without a note were imported by the user, and are never deleted.
"""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX
from paretoq.problems.radiotherapy.cases.store import CaseStore

log = logging.getLogger(__name__)


class CaseCache:
    """Any number of workers may share one."""

    def __init__(self, store: CaseStore, max_bytes: int) -> None:
        self.store, self._max_bytes = store, max_bytes
        self._notes = store.root / "fetched"

    @contextmanager
    def using(self, case: str) -> Iterator[None]:
        """Within the block the case is not deleted, if it is here."""
        with ExitStack() as stack:
            with suppress(OSError):
                note = stack.enter_context(self._note(case).open("r+"))
                fcntl.flock(note, fcntl.LOCK_SH)
                os.utime(note.fileno())
            yield

    def add(self, case: str) -> None:
        """Count a case that has just been fetched, and make room for it."""
        self._notes.mkdir(exist_ok=True)
        self._note(case).touch()
        with self.using(case):
            self.trim(self._max_bytes)

    def trim(self, max_bytes: int) -> bool:
        """Delete unused cases until the rest fit. Whether any was deleted."""
        times = {}
        for note in self._notes.glob("*"):
            with suppress(FileNotFoundError):
                times[note] = note.stat().st_mtime
        sizes = {note: _size(self.store.root / note.name) for note in times}
        for note in sorted(times, key=times.__getitem__):
            if sum(sizes.values()) <= max_bytes:
                break
            with suppress(FileNotFoundError), note.open("r+") as file:
                if try_lock(file):
                    self.store.remove(ID_PREFIX + note.name)
                    note.unlink()
                    del sizes[note]
                    log.info("deleted the case %s%s from the cache", ID_PREFIX, note.name)
        return len(sizes) < len(times)

    def _note(self, case: str) -> Path:
        return self._notes / Path(case.removeprefix(ID_PREFIX)).name


def try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _size(folder: Path) -> int:
    try:
        return sum(file.stat().st_size for file in folder.rglob("*"))
    except FileNotFoundError:
        return 0
