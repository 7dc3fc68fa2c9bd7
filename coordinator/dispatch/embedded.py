"""A dispatcher with a broker of its own, which workers join by a URL or a private file."""

import os
import re
import secrets
import shlex
from contextlib import ExitStack, suppress
from pathlib import Path

from paretoq.coordinator.dispatch import OwnBroker
from paretoq.coordinator.dispatch.cluster import CeleryDispatcher
from paretoq.coordinator.dispatch.valkey import Valkey, is_loopback, parse_address
from paretoq.core.errors import Fault, InputError, ParetoqError
from paretoq.problems.radiotherapy.cases.store import CaseStore

JOIN_FILE = "worker.env"
PASSWORD_BYTES = 24

_EARLIER = re.compile(r"^PARETOQ_BROKER='?redis://:([0-9a-f]{48})@.*:(\d+)/0'?$", re.MULTILINE)


class EmbeddedDispatcher(CeleryDispatcher):
    """It takes the port and the password of its last run, so that waiting workers come back."""

    def __init__(self, own: OwnBroker, cases: CaseStore) -> None:
        host, port = parse_address(own.listen)
        file, password = own.folder / JOIN_FILE, new_password()
        self._broker = None
        if earlier := _read_earlier(file):
            with suppress(ParetoqError):
                self._broker = Valkey(host, port or int(earlier[2]), earlier[1])
        self._broker = self._broker or Valkey(host, port, password)
        variables = {"PARETOQ_BROKER": self._broker.url, "PARETOQ_MODELS": " ".join(own.models)}
        lines = [f"{name}={shlex.quote(value)}" for name, value in variables.items() if value]
        with ExitStack() as undo:
            undo.callback(self._broker.close)
            _write_privately(file, "".join(f"{line}\n" for line in lines))
            super().__init__(self._broker.own_url, cases)
            undo.pop_all()
        reach = "this machine (for others, give --listen)" if is_loopback(host) else "any machine"
        own.tell(
            f"The broker is ready. To join from {reach}:\n"
            f"  {' '.join(lines)} paretoq worker\n"
            f"These variables are also in {file}"
        )

    def close(self) -> None:
        super().close()
        assert self._broker is not None
        self._broker.close()


def new_password() -> str:
    return secrets.token_hex(PASSWORD_BYTES)


def _read_earlier(file: Path) -> re.Match[str] | None:
    """A file that another user could have read or written holds no secret."""
    with suppress(OSError, ValueError):
        state = file.stat()
        if state.st_uid == os.geteuid() and not state.st_mode & 0o077:
            return _EARLIER.search(file.read_text())
    return None


def _write_privately(file: Path, text: str) -> None:
    try:
        file.unlink(missing_ok=True)
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as target:
            target.write(text)
    except OSError as error:
        raise InputError(Fault(f"cannot write it: {error.strerror}", file=str(file))) from None
