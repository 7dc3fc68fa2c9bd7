"""Subproblems that users have asked for, which are solved beside the method and unknown to it."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from paretoq.coordinator.engine.archive import Archive
from paretoq.core.dominance import dominated, dominating
from paretoq.core.subproblem import Outcome, Subproblem

TAG = "requested"
"""Marks such a subproblem. Its value tells one request from another."""


@dataclass
class RequestedSolves:
    open: dict[str, Subproblem] = field(default_factory=dict)
    found: list[int] = field(default_factory=list)
    """The ids of those that gave a point."""
    warnings: list[str] = field(default_factory=list)
    """About the latest one, if it gave none."""

    @staticmethod
    def owns(subproblem: Subproblem) -> bool:
        return TAG in subproblem.tag

    def add(self, subproblem: Subproblem) -> None:
        self.open[subproblem.tag[TAG]] = subproblem

    def unsent(self, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        sent = {subproblem.tag.get(TAG) for subproblem in in_flight} if self.open else set()
        return [subproblem for key, subproblem in self.open.items() if key not in sent]

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        self.open.pop(subproblem.tag[TAG], None)
        self.warnings = []
        if outcome.status == "solved":
            self.found.append(subproblem.id)
        else:
            cause = outcome.message or outcome.status
            self.warnings = [f"The requested solve {subproblem.id} gave no point: {cause}."]

    def joined(self, keys: list[int], archive: Archive, in_sums: bool) -> list[int]:
        """These points, and those found here that add something to them, sorted if there are any.

        If the archive holds sums of objectives, it can tell twins but not who dominates.
        """
        if not self.found:
            return keys
        y = dict(zip(archive["id"].tolist(), archive["y"].T, strict=True))
        kept = list(keys)
        for key in filter(y.__contains__, self.found):
            others = np.array([y[other] for other in kept]).reshape(-1, len(y[key]))
            as_good = dominating(others, y[key])
            if not (as_good & dominated(others, y[key]) if in_sums else as_good).any():
                kept.append(key)
        return keys if kept == keys else sorted(kept, key=lambda key: y[key].tolist())
