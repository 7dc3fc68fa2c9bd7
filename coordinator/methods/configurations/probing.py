"""The search for tails, over the anchors of all configurations."""

from collections.abc import Collection

import numpy as np

from paretoq.coordinator.methods.configurations.anchoring import Anchoring
from paretoq.coordinator.methods.configurations.evidence import Evidence, Solve
from paretoq.coordinator.methods.tails import Probe, TailSearch
from paretoq.core.subproblem import Subproblem, WeightedSum
from paretoq.study.schema import Plan

GROWTH = 10
"""The search begins again when later sets of beams have stretched a range by this factor."""


class Probing:
    """A probe is solved for one configuration: the one with the best point for its weights."""

    def __init__(self, plan: Plan, evidence: Evidence, anchoring: Anchoring) -> None:
        self._plan, self._evidence, self._anchoring = plan, evidence, anchoring
        self._starts = len(evidence.configurations)
        self._search: TailSearch | None = None

    def add(self, solve: Solve) -> None:
        """Take a probe's solve, which has its round in `tries` and its end in `objective`."""
        if solve.tries == 0:
            self._search = self._new_search()
        if (search := self._search) is None:
            return
        for probe in search.missing:
            if (probe.round, probe.end) == (solve.tries, solve.objective):
                search.add(probe.round, probe.end, None if solve.f is None else self._best(probe).f)
        self._anchoring.set_tails(search.tails)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        flying, proposals = [subproblem.tag for subproblem in in_flight], []
        for probe in self.missing():
            tag = {"role": "tail", "tries": probe.round, "objective": probe.end}
            if tag not in flying:
                best = self._best(probe)
                proposals.append(
                    Subproblem(
                        WeightedSum(probe.weights),
                        self._evidence.configurations[best.owner],
                        tag,
                        restarts=None if probe.round else 0,
                        neighbour=best.id,
                        frame=probe.frame,
                    )
                )
        return proposals[:slots]

    def missing(self) -> list[Probe]:
        """A search for beams does not wait: its first sets are enough to begin with."""
        search, frame = self._search, self._anchoring.frame
        if search is not None and (search.missing or search.tails):
            return search.missing
        if frame is None or (search and (frame.scale < GROWTH * search.frame.scale).all()):
            return []
        search = self._new_search() if self._anchoring.are_sharp(self._starts) else None
        return [] if search is None else search.missing

    def _new_search(self) -> TailSearch | None:
        anchoring, at_start = self._anchoring, self._evidence.at_start
        if at_start is None or anchoring.frame is None or len(anchoring.ends) < len(at_start):
            return None
        ends = [anchoring.ends[index] for index in range(len(at_start))]
        tried = [
            solve.f
            for end in ends
            for solve in self._evidence.by_owner[end.owner]
            if (solve.role, solve.objective) == ("anchor", end.objective) and solve.f is not None
        ]
        f, variations = np.array([end.f for end in ends]), np.array([end.variation for end in ends])
        return TailSearch(self._plan, anchoring.frame, f, np.array(tried), variations, at_start)

    def _best(self, probe: Probe) -> Solve:
        solves = [s for s in self._evidence.solves if s.place is None and s.f is not None]
        return solves[probe.nearest(np.array([solve.f for solve in solves]))]
