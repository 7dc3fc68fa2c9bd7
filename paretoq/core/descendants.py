"""All that a process has started, so that it can be weighed and ended as one.

This module is also the main program of a `Guard`, and therefore imports nothing of paretoq.
"""

import mmap
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

GUARD_SECONDS = 0.2


class Descendants:
    """A process that leads a session, and what descends from it.

    Those that have left both its session and their parent are known if they were seen before.
    Without /proc, only its process group is.
    """

    def __init__(self, root: int) -> None:
        self._root = root
        self._members = {root}
        self._seen: set[int] = set()

    def look(self) -> set[int]:
        """Their ids. Only processes that are new since the last look are read."""
        try:
            present = {int(name) for name in os.listdir("/proc") if name.isdigit()}  # noqa: PTH208
        except OSError:
            return set()
        new = {pid: _parent_and_session(pid) for pid in present - self._seen - self._members}
        self._seen = present
        while found := {pid for pid, ties in new.items() if self._members & ties} - self._members:
            self._members |= found
        self._members &= present | {self._root}
        return self._members & present

    def exceed(self, limit: int) -> bool:
        """Whether they hold more bytes of memory than this. Mapped files do not count."""
        members = self.look()
        if sum(map(_resident_bytes, members)) <= limit:
            return False
        return len(members) == 1 or sum(map(_proportional_bytes, members)) > limit

    def kill(self) -> None:
        """Each is stopped first, so that none starts another unseen."""
        stopped: set[int] = set()
        while found := self.look() - stopped:
            _signal(found, signal.SIGSTOP)
            stopped |= found
        _signal({*stopped, -self._root}, signal.SIGKILL)


class Guard:
    """A small process that kills another's descendants when it is closed, or its owner dies."""

    def __init__(self, root: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(root)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def close(self) -> None:
        if self._process.returncode is None:
            self._process.communicate(b"\n")  # a fork of this process may hold the pipe open


def _stat(pid: int) -> list[bytes]:
    """The fields after the name: the state, the parent, the group, the session, and more."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return []


def _parent_and_session(pid: int) -> set[int]:
    return set(map(int, _stat(pid)[1:4:2]))


def _resident_bytes(pid: int) -> int:
    try:
        _, resident, shared, *_ = map(int, Path(f"/proc/{pid}/statm").read_text().split())
    except (OSError, ValueError):
        return 0
    return (resident - shared) * mmap.PAGESIZE


def _proportional_bytes(pid: int) -> int:
    """Pages that forks share count once. This is slow to read."""
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines():
            if line.startswith("Pss_Anon:"):
                return 1024 * int(line.split()[1])
    return _resident_bytes(pid)


def _signal(pids: set[int], number: int) -> None:
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)


def _guard(root: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # if a whole job gets it, the owner decides
    descendants = Descendants(root)
    while not select.select([sys.stdin], [], [], GUARD_SECONDS)[0]:
        if descendants.look() and _stat(root)[:1] in ([], [b"Z"]):
            break
    descendants.kill()


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
