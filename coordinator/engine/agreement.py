"""How many restarts a large problem still needs, given how those before have ended.

There a restart costs many warm solves. While all starts end in the same minimum, ever fewer
subproblems get one. Once any two disagree, all get the full number again. A worker does not cut
the restarts of a small problem, unless it needs finite differences, nor those of a subproblem that
has no optimum yet.
"""

from dataclasses import dataclass, field

import numpy as np

from paretoq.core import codec
from paretoq.core.subproblem import Configuration, Outcome, Subproblem

_FOR_ANCHORS = 3  # restarts
_AT_FIRST = 2
_FIRST = 3  # so many of a method's subproblems get those; then the 4th, 8th, 16th, … get one


@dataclass
class Agreement:
    is_broken: bool = False
    solved: dict[Configuration | None, int] = field(default_factory=dict)
    """The method's subproblems that have ended in one minimum."""

    def enough(self, subproblem: Subproblem, in_flight: int) -> int | None:
        """For `Subproblem.enough_restarts`."""
        if self.is_broken or not subproblem.restarts:
            return None
        if subproblem.sets_scale:
            return _FOR_ANCHORS
        if (solved := self.solved.get(subproblem.configuration, 0)) < _FIRST:
            return _AT_FIRST
        return int((solved + in_flight + 1).bit_count() == 1)

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        self.is_broken |= outcome.minima > 1
        is_counted = subproblem.enough_restarts is not None and not subproblem.sets_scale
        if is_counted and outcome.status == "solved":
            key = subproblem.configuration
            self.solved[key] = self.solved.get(key, 0) + 1

    def checkpoint(self) -> np.ndarray:
        return codec.to_array([self.is_broken, list(self.solved.items())])

    def restore(self, array: np.ndarray) -> None:
        self.is_broken, solved = codec.from_array(array)
        self.solved = dict(solved)
