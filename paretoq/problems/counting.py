"""Counting the evaluations of a user's model, and keeping them within a limit."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class OutOfEvaluations(Exception):
    """The model was not called, since the limit allows no more."""


class Evaluations:
    """An evaluation is one x. Its functions are counted apart, and the most called one tells."""

    def __init__(self, most: int | None) -> None:
        self.most = math.inf if most is None else most
        self.has_refused = False
        self._calls: Counter[str] = Counter()

    @property
    def count(self) -> int:
        return max(self._calls.values(), default=0)

    def take(self, function: str, points: int) -> None:
        if self._calls[function] + points > self.most:
            self.has_refused |= points == 1
            raise OutOfEvaluations
        self._calls[function] += points


_counters: ContextVar[tuple[Evaluations, ...]] = ContextVar("counters", default=())


@contextmanager
def counting(most: int | None) -> Iterator[Evaluations]:
    """Of this thread's evaluations within the block. An inner limit must be the tighter one."""
    token = _counters.set((evaluations := Evaluations(most), *_counters.get()))
    try:
        yield evaluations
    finally:
        _counters.reset(token)


def take(function: str, points: int) -> None:
    """Before a model's function is called. Raises OutOfEvaluations."""
    for evaluations in _counters.get():
        evaluations.take(function, points)


def evaluations_left() -> float:
    return min((each.most - each.count for each in _counters.get()), default=math.inf)
