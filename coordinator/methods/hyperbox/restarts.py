"""Restarts go where a wrong answer is likely, or would hide a whole piece of the front."""

from dataclasses import replace

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.coordinator.methods.defaults import THOROUGH_RESTARTS
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.points_and_supports import PointsAndSupports
from paretoq.core.subproblem import Subproblem
from paretoq.study.schema import Plan

FEW, SOME, MANY = 1, 2, THOROUGH_RESTARTS
"""Numbers of random restarts."""

FIRST_SOLVES = 8
"""So many solves get many restarts at first, to learn whether there are several local minima."""

LONG = 0.15
"""A box with an edge longer than this could hide a piece of the front."""

SHARE = 0.02
"""The most of `max_solves` that one subproblem's restarts may take."""


def subproblem(box: Box, known: PointsAndSupports, plan: Plan) -> Subproblem:
    """A box across a gap touches several pieces, so the points on all its sides serve as starts."""
    if plan.is_global and plan.study.method.restarts is None:
        return box.subproblem()
    wanted, sides = FEW, []
    if known.multimodal or not len(known.steps):  # the anchors show how far x must reach
        # The nearest is the warm start anyway.
        sides = known.ids.values[box.neighbours(known.points.values)[1:]].tolist()
        wanted = MANY if box.length > LONG else SOME
    if len(known.steps) < FIRST_SOLVES or known.setbacks_at(box.corner, box.size):
        wanted = MANY
    restarts = allowed(wanted + len(sides), plan)
    starts = tuple(sides[: max(restarts - FEW, 0)])
    return replace(box.subproblem(), restarts=restarts, restart_from=starts)


def solves_for(boxes: float, known: PointsAndSupports, setting: Setting) -> float:
    """About how many solves so many more boxes take, with their restarts."""
    wanted = FEW
    if known.multimodal:
        wanted = (MANY if 2 * setting.tolerance > LONG else SOME) + setting.count - 1
    first = min(max(FIRST_SOLVES - len(known.steps), 0), boxes)
    plan = setting.plan
    return boxes + first * allowed(MANY, plan) + (boxes - first) * allowed(wanted, plan)


def allowed(wanted: int, plan: Plan) -> int:
    """The user's number if there is one, else as many of those wanted as the limit affords."""
    if plan.study.method.restarts is not None:
        return plan.study.method.restarts
    affordable = SHARE * (plan.study.limits.max_solves or np.inf)
    return 0 if plan.is_global else int(min(wanted, max(affordable, FEW)))
