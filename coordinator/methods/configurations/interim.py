"""The front and its bound while a search is going on."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from paretoq.coordinator.methods.configurations.coverage import FAR, allowances, upper_corners
from paretoq.coordinator.methods.configurations.front import MARGIN
from paretoq.coordinator.methods.configurations.phase import Context
from paretoq.coordinator.methods.configurations.solves import Cuts, Solve
from paretoq.core.dominance import filter_all
from paretoq.core.subproblem import PascolettiSerafini, Subproblem, Vector

SHARE = 0.08
"""Of a search's solves, so many go to the widest gap, so that it can be stopped at any time."""


class Interim:
    """It holds until the next finding. The context's frame is that of the error bound.

    A set counts as tried once each of its anchors has ended.
    """

    def __init__(self, context: Context) -> None:
        self._context = context

    @cached_property
    def points(self) -> list[Solve]:
        """The non-dominated ones."""
        context = self._context
        solves = [s for s in context.log.solves if s.f is not None]
        solves = [s for s in solves if not context.anchors.is_superseded(s)]
        if not solves:
            return []
        y = context.working.to_y(np.array([solve.f for solve in solves])) / MARGIN
        return [solves[row] for row in np.flatnonzero(filter_all(np.asfortranarray(y))[0])]

    @property
    def error_bound(self) -> float:
        return np.inf if self._widest is None else max(self._widest[0], 0.0)

    def refinement(self, in_flight: Collection[Subproblem]) -> Subproblem | None:
        """A solve from the widest gap to the front of the set that leaves it, if one is due."""
        context, tag = self._context, {"role": "probe", "tries": 1}
        done = sum(solve.role == "probe" and solve.tries == 1 for solve in context.log.solves)
        flying = [each.configuration for each in in_flight if each.tag == tag]
        if done + len(flying) + 1 > SHARE * len(context.log.solves) or self._widest is None:
            return None
        gap, owner, corner = self._widest
        configuration, near = context.log.configurations[owner], corner < FAR / 2
        if gap <= context.setting.tolerance or configuration in flying or near.sum() < 2:
            return None
        point = context.working.to_y(context.frame.to_f(np.where(near, corner - gap, 0.0)))
        direction = context.frame.scale / context.working.scale
        cone = None if near.all() else np.eye(len(near))[near]
        aim = PascolettiSerafini(point, direction / direction.max(), cone)
        return Subproblem(aim, configuration, tag)

    @cached_property
    def _widest(self) -> tuple[float, int, Vector] | None:
        """The gap, its configuration and its corner. None if a tried set has no bound."""
        context, anchors = self._context, self._context.anchors
        frame, tried = context.frame, anchors.done & ~anchors.infeasible
        if not (self.points and tried.any() and np.isfinite(anchors.floors[tried]).all()):
            return None
        corners = upper_corners(frame.to_y(np.array([solve.f for solve in self.points])))
        count, owners = len(frame.scale), np.flatnonzero(tried)
        normals = np.tile(np.eye(count), (len(owners), 1))
        offsets, owners = frame.to_y(anchors.floors[tried]).ravel(), np.repeat(owners, count)
        if context.prunes:
            further = (s for s in context.log.solves if s.role != "anchor" and tried[s.owner])
            cuts = Cuts.of(further, frame)
            normals, offsets = np.vstack([normals, cuts.normals]), np.append(offsets, cuts.offsets)
            owners = np.append(owners, np.array([solve.owner for solve in cuts.solves], int))
        order = np.argsort(owners, kind="stable")
        owners, starts = np.unique(owners[order], return_index=True)
        allowed = allowances(corners, normals[order], offsets[order], context.setting)
        gaps = np.minimum.reduceat(allowed, starts)
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        return float(gaps[row, column]), int(owners[row]), corners[column]
