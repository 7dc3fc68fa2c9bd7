"""The configurations to begin with, and steps from one to another where not all can be tried."""

import numpy as np

from paretoq.core.errors import InputError
from paretoq.core.subproblem import Configuration
from paretoq.problems.base import Problem

_SINGLE, _BETWEEN, _ALONG = 0.5, 0.15, 0.15  # the shares of the kinds of step; the rest are long


class Integers:
    def __init__(self, problem: Problem) -> None:
        self._ranges = problem.integer_ranges()
        try:
            listed = problem.list_configurations()
        except InputError:  # there are too many, and checking has seen that there are ranges
            listed = []
        self.count = len(listed) or np.inf
        self._listed = [listed[i] for i in np.random.default_rng(0).permutation(len(listed))]
        self._members = set(listed)
        if self._ranges is None and any(listed):
            self._ranges = np.array([np.min(listed, axis=0), np.max(listed, axis=0)])  # type: ignore[arg-type]

    def drawn(self, turn: int) -> Configuration | None:
        """At random. If they can be listed, each comes once before any comes again."""
        if self._listed:
            return self._listed[turn % len(self._listed)]
        assert self._ranges is not None
        lower, upper = self._ranges
        return tuple(np.random.default_rng(turn).integers(lower, upper + 1).tolist())

    def step(
        self, own: Configuration, near: Configuration, random: np.random.Generator
    ) -> Configuration | None:
        """Away from `own`, whose neighbour on the front is `near`. None if that is not allowed."""
        assert self._ranges is not None
        (lower, upper), kind, z = self._ranges, random.random(), np.array(own, float)
        free = np.flatnonzero(lower < upper)
        some = random.permutation(free)[: random.integers(1, 3)]
        signs = np.where(z == lower, 1, np.where(z == upper, -1, random.choice([-1, 1], len(z))))
        if kind < _SINGLE:
            z[some] += signs[some]
        elif kind < _SINGLE + _BETWEEN:
            z = (z + near) / 2 + random.uniform(-0.4, 0.4, len(z))
        elif kind < _SINGLE + _BETWEEN + _ALONG:
            z += z - near
        else:
            z[some] += signs[some] * (upper - lower)[some] ** random.random(len(some))
        found = tuple(np.rint(z).clip(lower, upper).astype(int).tolist())
        return found if found in self._members or not self._members else None
