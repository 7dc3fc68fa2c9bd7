"""A Pareto local search for sets of beams. Like all else, it follows from the findings alone."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from paretoq.coordinator.methods.configurations.anchors import ConfigurationAnchors
from paretoq.coordinator.methods.configurations.solves import Solve, SolveLog
from paretoq.core.dominance import dominated
from paretoq.core.subproblem import (
    RESOLUTION,
    Configuration,
    Matrix,
    Subproblem,
    Vector,
    WeightedSum,
)
from paretoq.problems.base import Beam, Search
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.study.schema import Plan

ROTATIONS = 4
"""The most equispaced starts."""

HANDICAP = 10
"""How many more of a leader's neighbours are tried than of another survivor's."""

RESERVE = 0.3
"""The share of `max_solves` that a search leaves for the front of the sets that it has tried."""

_ALIKE = 0.7  # added to the logarithm of a swap's promise
_NOISE = 0.1
_TINY = 1e-300


class Neighbourhood:
    """Sets of beams as configurations, each in ascending order."""

    def __init__(self, plan: Plan, search: Search) -> None:
        self.plan, self.search = plan, search
        self._beams = plan.angles
        self._angles = [Angles.of(beam) for beam in plan.angles]
        self._neighbours: dict[Configuration, list[Configuration]] = {}

    def starts(self) -> list[Configuration]:
        """The user's, then the equispaced ones."""
        given = [self._set(self._positions(beams)) for beams in self.search.starts]
        step = 360 / self.search.beams
        first = self._angles[0].gantry
        equispaced = [self._around(first + step * k / ROTATIONS, step) for k in range(ROTATIONS)]
        return list(dict.fromkeys(given + equispaced))[: self.search.max_configurations]

    def of(self, configuration: Configuration) -> list[Configuration]:
        """The sets with one beam moved to an adjacent angle, then those with one swapped."""
        if configuration not in self._neighbours:
            used = self._positions(configuration)
            random = np.random.default_rng([self.plan.study.seed, *used])
            moves: list[Configuration] = []
            swaps: list[Configuration] = []
            for position in used:
                others = [other for other in used if other != position]
                nearest = self._nearest(self._angles[position])[1:]
                adjacent = self._adjacent(position, nearest)
                for new in nearest:
                    if new not in used:
                        (moves if new in adjacent else swaps).append(self._set([*others, new]))
            self._neighbours[configuration] = [
                sets[row] for sets in (moves, swaps) for row in random.permutation(len(sets))
            ]
        return self._neighbours[configuration]

    def by_promise(self, configuration: Configuration, promises: Vector) -> list[Configuration]:
        """The same sets, by what the new beam may gain for what the old one may lose.

        A beam beside the old one, or across from it, can take over some of its work.
        """
        used = self._positions(configuration)
        random = np.random.default_rng([self.plan.study.seed, *used])
        worth = np.log(np.maximum(promises, _TINY)) + random.normal(0, _NOISE, len(promises))
        scores = {}
        for position in used:
            others, own = [other for other in used if other != position], self._angles[position]
            alike = self._adjacent(position, self._nearest(own)[1:])
            alike += self._nearest(Angles.of([own.gantry + 180, own.couch]))[:1]
            for new in sorted(set(range(len(worth))) - set(used)):
                score = worth[new] - worth[position] + _ALIKE * (new in alike)
                scores[self._set([*others, new])] = score
        return sorted(scores, key=scores.__getitem__, reverse=True)

    def _adjacent(self, position: int, nearest: list[int]) -> list[int]:
        """The nearest beam, and the nearest on the other side, even if angles are missing there."""
        if len(nearest) <= 2:
            return nearest
        own, first = self._angles[position], self._angles[nearest[0]]
        across = (
            other
            for other in nearest[1:]
            if own.distance(self._angles[other]) < first.distance(self._angles[other])
        )
        return [nearest[0], next(across, nearest[1])]

    def _around(self, first: float, step: float) -> Configuration:
        used: list[int] = []
        for k in range(self.search.beams):
            nearest = self._nearest(Angles.of(first + k * step))
            used.append(next(position for position in nearest if position not in used))
        return self._set(used)

    def _nearest(self, angles: Angles) -> list[int]:
        return np.argsort([angles.distance(a) for a in self._angles], kind="stable").tolist()

    def _positions(self, beams: Collection[Beam]) -> list[int]:
        return [self._angles.index(Angles.of(beam)) for beam in beams]

    def _set(self, positions: list[int]) -> Configuration:
        return tuple(self._beams[position] for position in sorted(positions))


class LocalSearch:
    """A set is screened by its anchors and, unless they rule it out, by one probe of the middle.

    It survives while one of those points is non-dominated, and leads if one is best for some
    weights. The survivors' neighbours are tried next, the most promising first.
    """

    def __init__(
        self, neighbourhood: Neighbourhood, log: SolveLog, anchors: ConfigurationAnchors
    ) -> None:
        self._neighbourhood, self._log = neighbourhood, log
        self._anchors, self._is_global = anchors, neighbourhood.plan.is_global
        self._budget = neighbourhood.search.max_configurations
        self._most_solves = (1 - RESERVE) * (neighbourhood.plan.study.limits.max_solves or np.inf)
        self._most_solves -= (log.count + 1) * neighbourhood.search.bound
        self._ranked: dict[tuple[int, ...], list[Configuration]] = {}
        axes, centre = np.eye(log.count), np.full(log.count, 1 / log.count)
        self._weights = np.vstack([centre, axes, (axes + centre) / 2])

    def forget(self) -> None:
        """To be called when the log has gained an anchor or a probe."""
        for name in ("_points", "_probes", "_surviving", "survivors", "is_finished", "_affordable"):
            vars(self).pop(name, None)

    @cached_property
    def is_finished(self) -> bool:
        return not self._probes and (self.is_spent or next(self._candidates(set()), None) is None)

    @property
    def is_spent(self) -> bool:
        return len(self._log.configurations) >= min(self._budget, self._affordable)

    @property
    def is_cut_short(self) -> bool:
        """Whether `max_solves` has ended it."""
        is_left = len(self._log.configurations) < self._budget
        return is_left and self.is_spent and next(self._candidates(set()), None) is not None

    def screened(self, subproblem: Subproblem) -> Subproblem:
        """It asks for the beams' promises. An anchor starts from that of the likest set."""
        asked = replace(subproblem, candidates=tuple(self._neighbourhood.plan.angles))
        if asked.tag["role"] != "anchor" or asked.neighbour is not None:
            return asked
        own, objective = set(asked.configuration or ()), asked.tag["objective"]
        values = self._anchors.f[:, objective, objective]
        shared = np.array([len(own.intersection(each or ())) for each in self._log.configurations])
        owner = int(np.lexsort((values, -shared * np.isfinite(values)))[0])
        if 2 * shared[owner] <= len(own) or not (start := self._anchors.latest(owner, objective)):
            return asked
        theirs = self._log.configurations[owner]
        return replace(asked, neighbour=start.id, neighbour_configuration=theirs)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        log = self._log
        probing = {s.configuration for s in in_flight if s.tag["role"] == "probe"}
        probes = [log.configurations[owner] for owner in reversed(self._probes)]
        probes = [configuration for configuration in probes if configuration not in probing]
        proposals = [
            Subproblem(WeightedSum(self._probe_weights()), configuration, {"role": "probe"})
            for configuration in probes[:slots]
        ]
        flying = {s.configuration for s in in_flight} - log.numbers.keys()
        room = min(self._budget, self._affordable) - len(log.configurations) - len(flying)
        # No neighbour is tried before there is anything to judge the starts by.
        if len(self._points[0]) or self._anchors.complete:
            new = islice(self._candidates(flying), max(min(slots - len(proposals), room), 0))
            proposals += [self._anchors.first_subproblem(configuration) for configuration in new]
        return proposals

    @cached_property
    def survivors(self) -> dict[int, bool]:
        """By their numbers, and whether each leads."""
        leading, others = self._surviving
        leaders = {solve.owner for solve in leading}
        kept = leaders.union(solve.owner for solve in others)
        return {owner: owner in leaders for owner in sorted(kept)}

    @cached_property
    def _surviving(self) -> tuple[list[Solve], list[Solve]]:
        """The solves whose points are best for some weights, and all non-dominated ones."""
        (_, points), solves = self._points, self._log.screening()
        if not solves:
            return [], []
        leading = dict.fromkeys((points @ self._weights.T).argmin(axis=0).tolist())
        rows, kept = np.argsort(points.sum(axis=1)), []
        while len(rows):
            kept.append(solves[rows[0]])
            rows = rows[~dominated(points[rows], points[rows[0]])]
        return [solves[row] for row in leading], kept

    @cached_property
    def _affordable(self) -> int:
        """The most sets that can be screened within the search's share of `max_solves`."""
        if self._most_solves == np.inf:
            return self._budget
        spent = sum(solve.solves for solve in self._log.solves if solve.place is None)
        left = self._most_solves - spent
        return int(self._anchors.done.sum() + max(left, 0) // (self._log.count + 1))

    @cached_property
    def _points(self) -> tuple[np.ndarray, Matrix]:
        """The owners and the y of the screening's points."""
        frame, solves = self._anchors.frame, self._log.screening()
        f = np.array([solve.f for solve in solves]).reshape(-1, self._log.count)
        return np.array([solve.owner for solve in solves], int), frame.to_y(f) if frame else f

    @cached_property
    def _probes(self) -> list[int]:
        """The configurations whose ideal point is better for the middle than any point yet."""
        frame, (owners, points) = self._anchors.frame, self._points
        if frame is None or self._anchors.working_frame() is None or self._log.count == 1:
            return []
        centre = self._weights[0]
        hopeful = frame.to_y(self._anchors.floors) @ centre < (points @ centre).min() - RESOLUTION
        probed = {
            solve.owner for solve in self._log.solves if (solve.role, solve.tries) == ("probe", 0)
        }
        done = self._anchors.done
        return [
            owner
            for owner in sorted(set(owners.tolist()) - probed)
            if (hopeful[owner] or not self._is_global) and done[owner]
        ]

    def _probe_weights(self) -> np.ndarray:
        frame, working = self._anchors.frame, self._anchors.working_frame()
        assert frame is not None and working is not None
        weights = working.scale / frame.scale
        return weights / weights.sum()

    def _candidates(self, flying: set[Configuration | None]) -> Iterator[Configuration]:
        """Untried neighbours, each of the survivor that has had the fewest tried."""
        log, taken = self._log, flying | self._log.numbers.keys()
        # While all sets are infeasible, any of them is as good a start as another.
        survivors = self.survivors or dict.fromkeys(range(len(log.configurations)), True)
        lists = {owner: self._neighbours(owner) for owner in survivors}
        while True:
            options = []
            for owner, leads in survivors.items():
                neighbours = lists[owner]
                rank = next((k for k, each in enumerate(neighbours) if each not in taken), None)
                if rank is not None:
                    options.append((rank + (0 if leads else HANDICAP), neighbours[rank]))
            if not options:
                return
            chosen = min(options, key=lambda option: option[0])[1]
            taken.add(chosen)
            yield chosen

    def _neighbours(self, owner: int) -> list[Configuration]:
        """The most promising by each of its surviving solves in turn, if those have told."""
        configuration = self._log.configurations[owner] or ()
        for solves in self._surviving:
            told = {s.id: s.promises for s in solves if s.owner == owner and s.promises is not None}
            if (key := tuple(told)) and key not in self._ranked:
                lists = [self._neighbourhood.by_promise(configuration, p) for p in told.values()]
                self._ranked[key] = list(dict.fromkeys(chain(*zip(*lists, strict=True))))
            if key:
                return self._ranked[key]
        return self._neighbourhood.of(configuration)
