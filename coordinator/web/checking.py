"""Checking a submitted study, within a sandbox."""

import gzip
import io
import signal
import time
import zlib
from pathlib import Path

import scipy.optimize  # noqa: F401  (under the memory limit, loading it fails as an ImportError)

from paretoq.core.errors import InputError
from paretoq.problems.python.premises import giving_up
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import plan_from_text

_MODEL_SHARE = 0.8  # of the time for checking, after which a Python model is probed no further


class _OwnedCases(CaseStore):
    """A store in which only one user's cases seem to exist."""

    def __init__(self, root: Path, owned: list[str]) -> None:
        super().__init__(root)
        self._owned = owned

    def has(self, case_id: str) -> bool:
        return case_id in self._owned and super().has(case_id)


def check_study(data: bytes, root: str, owned: list[str]) -> bytes:
    """The plan, as JSON. A model that is too slow to probe loses its guarantee, but may run."""
    left = signal.getitimer(signal.ITIMER_PROF)[0] or float("inf")
    deadline = time.process_time() + _MODEL_SHARE * left
    with giving_up(lambda: time.process_time() > deadline):
        return plan_from_text(data, _OwnedCases(Path(root), owned)).model_dump_json().encode()


def check_packed_study(data: bytes, root: str, owned: list[str], most: int) -> bytes:
    try:
        text = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the body is not gzip, or is damaged") from None
    if len(text) > most:
        raise InputError(f"a study may have at most {most} bytes once it is unpacked")
    if not text.lstrip().startswith(b"{"):
        raise InputError("a gzipped study must be JSON")
    return check_study(text, root, owned)
