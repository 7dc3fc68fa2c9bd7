"""What has been asked so far and how it went: tries per cell, failures, and the progress."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from paretoq.coordinator.methods.base import Finding
from paretoq.coordinator.methods.categories.grid import Cell
from paretoq.coordinator.methods.categories.ledger import Ledger
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import Mixture, Vector, WeightedSum

_MOST_SOLVES = 3  # of one cell, if they succeed and yet leave it undecided
_FREE_FAILURES = 25
_FAILURES_PER_SUCCESS = 5
_SETS = ("given_up", "confirmed", "failed_mixtures")


@dataclass
class History:
    solves: Counter[Cell] = field(default_factory=Counter)
    """Per cell, its own solves that succeeded."""
    given_up: set[Cell] = field(default_factory=set)
    confirmed: set[Cell] = field(default_factory=set)
    """The cells that have had their second look."""
    failed_mixtures: set[Cell] = field(default_factory=set)
    weights: list[Vector] = field(default_factory=list)
    """Of every weighted sum that has ended."""
    decided: list[int] = field(default_factory=list)
    """The number of decided cells after each solve and the interpolations that followed it."""
    failures: int = 0
    infeasible: int = 0
    last_cause: str = ""
    unbounded_cell: Cell | None = None
    unbounded_objectives: list[int] = field(default_factory=list)

    def add(self, finding: Finding, ledger: Ledger) -> None:
        """Note a finding that the ledger has taken in."""
        decided = int(np.count_nonzero(~ledger.unknown()))
        scalarization, solved = finding.subproblem.scalarization, finding.status == "solved"
        cell = finding.subproblem.tag.get("cell", ())
        if isinstance(scalarization, Mixture):
            if not ledger.reached[cell]:
                self.failed_mixtures.add(cell)
            self.decided[-1:] = [decided]
            return
        self.decided.append(decided)
        if isinstance(scalarization, WeightedSum):
            self.weights.append(scalarization.weights)
            if finding.status == "unbounded" and np.count_nonzero(scalarization.weights) == 1:
                self.unbounded_objectives.append(int(scalarization.weights.argmax()))
        elif finding.status == "unbounded":
            self.unbounded_cell = cell
        elif finding.subproblem.tag.get("confirms"):
            self.confirmed.add(cell)
        else:
            self.solves.update([cell] if solved else [])
            if not solved or self.solves[cell] >= _MOST_SOLVES:
                self.given_up.add(cell)
        if not solved:
            self.failures += 1
            self.infeasible += finding.status == "infeasible"
            if finding.status == "infeasible" or not self.infeasible:
                self.last_cause = finding.message

    def has_tried(self, cell: Cell) -> bool:
        return cell in self.solves or cell in self.given_up

    @property
    def has_cells(self) -> bool:
        """Whether box checking has begun."""
        return bool(self.solves or self.given_up)

    @property
    def has_stalled(self) -> bool:
        """Whether the last solve decided no cell."""
        return len(self.decided) > 1 and self.decided[-1] == self.decided[-2]

    @property
    def is_hopeless(self) -> bool:
        """Whether so many solves have failed that trying cell after cell is no use."""
        successes = len(self.decided) - self.failures
        return self.failures >= _FREE_FAILURES + _FAILURES_PER_SUCCESS * successes

    def checkpoint(self) -> Arrays:
        sets = {name: sorted(getattr(self, name)) for name in _SETS}
        return {"history": codec.to_array(vars(self) | sets)}

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(codec.from_array(arrays["history"]))
        self.solves = Counter(self.solves)
        for name in _SETS:
            setattr(self, name, set(getattr(self, name)))
