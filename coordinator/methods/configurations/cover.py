"""Other than two objectives: cover every configuration's outer bound to within the tolerance."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.outer_bounds import Polyhedra, Staircases, Target
from paretoq.coordinator.methods.configurations.phase import Context, Phase, PhaseReport
from paretoq.coordinator.methods.configurations.solves import Solve
from paretoq.core.subproblem import (
    RESOLUTION,
    Frame,
    Matrix,
    PascolettiSerafini,
    Subproblem,
    Vector,
)

TRIES = 4
"""The most solves aimed at one place. All but the first are moved a little."""

DETOUR = 0.5
"""How far, at most, as a share of the gap."""

REACH = 2.0
"""A solve in flight is expected to close the gaps within this many times their size of it."""

PATIENCE = 8
"""Per free slot, how many gaps are passed over for solves in flight before the slot stays idle."""

FAR = 1e3
"""A place so many times beyond all points asks nothing of that objective."""

SHOWN = 2000
"""The most points, and the most vertices, in the reported state."""


class Cover(Phase):
    """Each solve goes from a place that nothing covers along (1, …, 1) to its configuration."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._frame = frame = Frame(context.frame.origin, self.unit)
        self._setting = setting = replace(context.setting, frame=frame)
        anchors = context.anchors
        self._front = Front(context.working.scale / self.unit)
        bounded = np.isfinite(anchors.floors).all(axis=1)
        self._is_bounded = bool((bounded | anchors.infeasible).all() and bounded.any())
        corners = {int(o): frame.to_y(anchors.floors[o]) for o in np.flatnonzero(bounded)}
        mixes = context.prunes and not setting.plan.study.problem.is_discrete and setting.count > 1
        kind = Polyhedra if mixes else Staircases
        self._outer = kind(corners, self._front, frame, setting.tolerance)
        self._asked = {owner: np.empty((0, setting.count)) for owner in corners}
        for solve in context.log.solves:
            self.add(solve)

    def add(self, solve: Solve) -> None:
        if solve.f is not None:
            is_point = not self.context.anchors.is_superseded(solve)
            displaced = self._front.add(self._frame.to_y(solve.f), solve) if is_point else set()
            self._outer.add(solve, displaced)
        if solve.place is not None and solve.owner in self._asked:
            place = self._frame.to_y(solve.place)
            self._asked[solve.owner] = np.vstack([self._asked[solve.owner], place])
        for name in ("is_finished", "error_bound"):
            vars(self).pop(name, None)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        numbers = self.context.log.numbers
        flying: dict[int, list[Vector]] = {}
        for subproblem in in_flight:
            if subproblem.tag["role"] == "gap":
                place = self._frame.to_y(subproblem.tag["place"])
                flying.setdefault(numbers[subproblem.configuration], []).append(place)
        proposals: list[Subproblem] = []
        patience = PATIENCE * (slots + len(in_flight))
        for target in self._targets():
            places = flying.setdefault(target.owner, [])
            if not places or _distances(np.array(places), target).min() > REACH * target.gap:
                places.append(target.place)
                proposals.append(self._subproblem(target))
            else:
                patience -= 1
            if len(proposals) == slots or not patience:
                break
        return proposals

    @cached_property
    def is_finished(self) -> bool:
        return next(self._targets(), None) is None

    def left_open(self) -> tuple[int, str] | None:
        if (target := next(self._outer.targets(), None)) is None:
            return None
        return target.owner, f"by {target.gap:.3g} near {self._setting.describe(target.place)}"

    @cached_property
    def error_bound(self) -> float:
        return max(self._outer.bound(), 0.0) if self._is_bounded else np.inf

    def report(self, shown: list[int], in_flight: Collection[Subproblem]) -> PhaseReport:
        front, winners = self._front, set(self._front.owners.tolist())
        losers = {
            owner: {
                "status": "dominated",
                "reason": "other configurations come within the tolerance of all that it can reach",
                "beaten_by": rivals,
            }
            for owner in self._asked
            if owner not in winners and (rivals := self._outer.rivals(owner)) is not None
        }
        rows, to_user = [], self._setting.to_user
        for owner in shown:
            outer = self._outer.vertices(owner) if owner in self._asked else front.points[:0]
            inner, share = front.points[front.owners == owner], SHOWN // len(shown)
            rows.append({"inner": to_user(inner[:share]), "outer": to_user(outer[:share])})
        return PhaseReport(front.solves, losers, state={"configurations": rows})

    def _targets(self) -> Iterator[Target]:
        return (target for target in self._outer.targets() if self._tries(target) < TRIES)

    def _tries(self, target: Target) -> int:
        return int(np.count_nonzero(_distances(self._asked[target.owner], target) <= RESOLUTION))

    def _subproblem(self, target: Target) -> Subproblem:
        context, tries, count = self.context, self._tries(target), len(target.place)
        aim, cone = target.place, None
        if tries > 1 or (tries and target.axes is None):
            aim = aim + DETOUR * target.gap * np.random.default_rng(tries).random(count)
        elif not tries and target.axes is not None and not target.axes.all():
            cone = np.eye(count)[target.axes]
        elif context.anchors.tails and (near := aim <= self._front.points.max(axis=0)).any():
            # The cuts along a tail meet far beyond its end, where no solve is exact.
            cone = None if near.all() else np.eye(count)[near]
        if cone is None and (far := aim > FAR * max(self._front.points.max(), 1.0)).any():
            # A normal's rounding errors put vertices out there, and would void the next cut too.
            cone = np.eye(count)[~far]
        point = context.working.to_y(self._frame.to_f(aim))
        direction = self.unit / context.working.scale
        if (tails := context.anchors.tails) and isinstance(self._outer, Staircases):
            # Along a tail, steps as short as the gap would never reach its end.
            is_far = np.isfinite(tails.cut) & (aim > self._frame.to_y(tails.ends).max(axis=0) / 2)
            direction *= np.where(is_far, np.maximum(aim / target.gap, 1.0), 1.0)
        tag = {"role": "gap", "place": self._frame.to_f(target.place)}
        scalarization = PascolettiSerafini(point, direction / direction.max(), cone)
        return Subproblem(scalarization, context.log.configurations[target.owner], tag)


def _distances(places: Matrix, target: Target) -> Vector:
    return np.abs(places - target.place).max(axis=1) / max(1.0, np.abs(target.place).max())
