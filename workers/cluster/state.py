"""What a worker's processes know of each other, in memory that they share."""

import ctypes
import math
import multiprocessing
import time
from typing import Any


class _Fields(ctypes.Structure):
    _fields_ = (
        ("is_stopping", ctypes.c_bool),
        ("is_abandoning", ctypes.c_bool),
        ("last_solve", ctypes.c_double),
        ("longest_solve", ctypes.c_double),
        ("too_long", ctypes.c_double),
    )


def shared_fields() -> Any:
    """To be made before the slots are forked.

    `is_stopping`: slots take no more jobs. `is_abandoning`: they hand back those that they have.
    `last_solve`: when one last had a job. `longest_solve`: the most seconds that one took.
    `too_long`: an abandoned solve that has run for so many seconds would fit no other worker.
    """
    fields = multiprocessing.RawValue(_Fields)
    fields.last_solve, fields.too_long = time.monotonic(), math.inf
    return fields


class WorkerState:
    def __init__(self, name: str, slots: int) -> None:
        self.name, self.slots = name, slots
        self.shared = shared_fields()
        self.busy = multiprocessing.RawArray(ctypes.c_bool, slots)
        """By slot."""

    def idle_seconds(self) -> float:
        return 0.0 if any(self.busy) else time.monotonic() - self.shared.last_solve
