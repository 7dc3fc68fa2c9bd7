"""The main program of a sandbox's process, and the tasks that it does."""

import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from paretoq.coordinator.web.archives import import_upload
from paretoq.core import codec
from paretoq.core.errors import InputError, ParetoqError
from paretoq.problems.python.premises import giving_up
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import plan_from_text

NICENESS = 5

_MODEL_SHARE = 0.8  # of the time for checking, after which a Python model is probed no further


class _HeldCases(CaseStore):
    """A store in which only one user's cases seem to exist."""

    def __init__(self, root: Path, held: list[str]) -> None:
        super().__init__(root)
        self._held = held

    def has(self, case_id: str) -> bool:
        return case_id in self._held and super().has(case_id)


def check_study(data: bytes, root: str, held: list[str]) -> bytes:
    """The plan, as JSON. A model that is too slow to probe loses its guarantee, but may run."""
    left = signal.getitimer(signal.ITIMER_PROF)[0] or float("inf")
    deadline = time.process_time() + _MODEL_SHARE * left
    with giving_up(lambda: time.process_time() > deadline):
        return plan_from_text(data, _HeldCases(Path(root), held)).model_dump_json().encode()


def import_case(_: bytes, root: str, upload: str, max_bytes: int) -> bytes:
    """The id of the case in the file `upload`, whose folder has room for unpacking."""
    with Path(upload).open("rb") as body:
        return import_upload(body, CaseStore(Path(root)), max_bytes, Path(upload).parent).encode()


def render_result(_: bytes, db: str, study: str, as_csv: bool) -> bytes:
    from paretoq.coordinator.runtime.results import read_result
    from paretoq.db.store import Store

    with closing(Store(db)) as store:
        result = read_result(store, study)
    return (result.to_csv() if as_csv else result.to_json()).encode()


def view_study(_: bytes, db: str, study: str, part: Any) -> bytes:
    from paretoq.coordinator.web.viewing import opened, read_part

    with opened(db) as store:
        return read_part(store, study, part)


def evaluate_choice(data: bytes, **arguments: Any) -> bytes:
    from paretoq.coordinator.web.viewing import evaluate
    from paretoq.explore.navigation.models import Choice

    return evaluate(choice=Choice.model_validate_json(data), **arguments)


_TASKS: dict[str, Callable[..., bytes]] = {
    "check_study": check_study,
    "import_case": import_case,
    "render_result": render_result,
    "view_study": view_study,
    "evaluate_choice": evaluate_choice,
}


def _do(order: dict[str, Any], data: bytes) -> tuple[dict[str, Any], bytes]:
    """What went wrong, if anything, and the task's value."""
    usual = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(ValueError):  # the system's own limit is lower
        resource.setrlimit(resource.RLIMIT_DATA, (order["memory"], usual[1]))
    signal.setitimer(signal.ITIMER_PROF, order["seconds"])  # its signal ends even compiled code
    try:
        return {}, _TASKS[order["task"]](data, **order["arguments"])
    except InputError as error:
        return {"faults": [asdict(fault) for fault in error.faults]}, b""
    except ParetoqError as error:
        return {"unavailable": str(error)}, b""
    except MemoryError:
        return {"overran": "memory"}, b""
    except Exception:
        return {"error": traceback.format_exc()}, b""
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_DATA, usual)


def _serve(line: Connection) -> None:
    """Until the API's process has ended."""
    with suppress(EOFError, OSError):
        while True:
            order = codec.loads(line.recv_bytes())
            mishap, value = _do(order, line.recv_bytes())
            line.send_bytes(codec.dumps(mishap).encode())
            line.send_bytes(value)
            del value  # it may be large, and the next order may be days away


if __name__ == "__main__":
    os.nice(NICENESS)
    _serve(Connection(int(sys.argv[2])))
