"""Checking the outcomes that version 0.1.0 stored, before a study of its goes on.

That version could stop far from the optimum of a badly scaled problem, and call it optimal. Each
such outcome goes to a worker once. The answers join the journal, and `standing` leaves out what
they have refuted, so that the method solves it anew.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from paretoq.coordinator.engine.anchors import Anchors
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.base import Verdict
from paretoq.core.subproblem import Mixture, Outcome, Recheck, Subproblem
from paretoq.db.store import Entry, Store
from paretoq.study.schema import Plan


def standing(entries: Iterable[Entry]) -> list[Entry]:
    """Without the rechecks and what they refute. A refuted anchor takes its whole frame along."""
    entries = list(entries)
    outcomes = _outcomes(entries)
    anchors = {subproblem.id for subproblem, _ in outcomes if Anchors.owns(subproblem)}
    void, first = set(), 0
    for subproblem, outcome in outcomes:
        if isinstance(recheck := subproblem.scalarization, Recheck):
            void.add(subproblem.id)
            if outcome.status == "solved" and outcome.message:
                void.add(recheck.id)
                first = max(first, subproblem.id) if recheck.id in anchors else first
    for subproblem, _ in outcomes:
        if isinstance(mixed := subproblem.scalarization, Mixture) and void.intersection(
            mixed.parents
        ):
            void.add(subproblem.id)
    return [
        entry
        for entry in entries
        if entry.subproblem is None
        or (first <= entry.subproblem.id and entry.subproblem.id not in void)
    ]


def missing_rechecks(plan: Plan, entries: list[Entry]) -> list[Subproblem]:
    if plan.study.problem.HAS_OWN_UNITS or plan.withdrawal:
        return []
    done = {
        subproblem.scalarization.id
        for subproblem, outcome in _outcomes(entries)
        if isinstance(subproblem.scalarization, Recheck) and outcome.status == "solved"
    }
    outcomes = _outcomes(standing(entries))
    last = {_end(s): (s.id, outcome.f) for s, outcome in outcomes if outcome.f is not None}
    ends = dict(anchor for end, anchor in last.items() if end is not None)
    ranges = np.ptp(list(ends.values()), axis=0) if ends else None
    return [
        replace(
            subproblem,
            scalarization=Recheck(
                subproblem.id,
                subproblem.scalarization,
                outcome,
                ranges if subproblem.id in ends else None,
            ),
            tag={},
            neighbour=subproblem.id if outcome.status == "solved" else None,
            restart_from=(),
        )
        for subproblem, outcome in outcomes
        if not (outcome.is_checked or outcome.status == "failed" or subproblem.id in done)
        if not isinstance(subproblem.scalarization, Mixture)
    ]


def has_unchecked(store: Store, study: str, plan: Plan) -> bool:
    """Whether going on with a study would begin with rechecks. Quick for one of this version."""
    first = next(store.journal(study), None)
    if first is None or not isinstance(first.body, Outcome) or first.body.is_checked:
        return False
    return bool(missing_rechecks(plan, list(store.journal(study))))


class Rechecks(Engine):
    """Stands in for a study's engine until they `are_done`. It has no result of its own."""

    def __init__(self, plan: Plan, missing: list[Subproblem]) -> None:
        super().__init__(plan)
        self._missing = {_checked(subproblem): subproblem for subproblem in missing}
        self._cause = ""

    @property
    def are_done(self) -> bool:
        return not self._missing

    def propose(self, slots: int) -> list[Subproblem]:
        flying = set(map(_checked, self.in_flight.values()))
        waiting = (subproblem for key, subproblem in self._missing.items() if key not in flying)
        return [self._number(subproblem) for subproblem in islice(waiting, slots)]

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        self.in_flight.pop(subproblem.id, None)
        if outcome.status == "failed" and _checked(subproblem) is not None:
            self._cause = outcome.message
        else:
            self._missing.pop(_checked(subproblem), None)

    def request(self, body: dict[str, Any]) -> None:
        """It stays in the journal for the study's own engine."""

    def pointless(self) -> list[int]:
        """The earlier version's own attempts, whose frame may not stand."""
        return [key for key, each in self.in_flight.items() if _checked(each) not in self._missing]

    def verdict(self) -> Verdict | None:
        if not self._cause:
            return None
        message = f"The outcomes that an earlier version stored could not be checked: {self._cause}"
        return Verdict("incomplete", message)


def _end(subproblem: Subproblem) -> tuple[Any, ...] | None:
    """Which end of which front an anchor stands for. A later solve replaces an earlier one."""
    tag, scalarization = subproblem.tag, subproblem.scalarization
    if not (Anchors.owns(subproblem) or tag.get("role") == "anchor"):
        return None
    weights = getattr(scalarization, "weights", getattr(scalarization, "first", ()))
    if np.count_nonzero(weights) != 1:
        return None
    return subproblem.configuration, subproblem.groups, int(np.argmax(weights))


def _checked(subproblem: Subproblem) -> int | None:
    """The id of the subproblem that this one checks."""
    return subproblem.scalarization.id if isinstance(subproblem.scalarization, Recheck) else None


def _outcomes(entries: list[Entry]) -> list[tuple[Subproblem, Outcome]]:
    return [(e.subproblem, e.body) for e in entries if e.subproblem and isinstance(e.body, Outcome)]
