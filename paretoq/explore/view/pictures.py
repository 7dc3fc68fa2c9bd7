"""Which pictures a study has, and all that a page needs to show it."""

import json
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from paretoq.core.result import Point, ResultData
from paretoq.explore.navigation.models import Choice
from paretoq.explore.navigation.navigator import without_tails
from paretoq.explore.view import dose, front, running, style
from paretoq.explore.view.style import Drawing, Picture
from paretoq.study.methods import METHODS

_MARGIN = 0.05


@dataclass(frozen=True)
class History:
    """What is known of a study besides its result."""

    state: dict[str, Any] = field(default_factory=dict)
    progress: list[tuple[int, float | None]] = field(default_factory=list)
    attempts: list[dict[str, Any]] = field(default_factory=list)
    tolerance: float | None = None


def drawings(
    result: ResultData, history: History, plan: Point | Choice | None = None
) -> dict[str, Drawing]:
    """By name, how to draw each picture that has something to show. `plan` is for the dose."""
    found: dict[str, Drawing] = {}
    whole, result = result, without_tails(result)
    if result.points and 2 <= len(result.objectives) <= 3:
        found["front"] = partial(front.scatter, result)
    if result.points and len(result.objectives) >= 3:
        found["parallel"] = partial(front.parallel, result)
        found["matrix"] = partial(front.matrix, result)
    if result.method in METHODS:
        found |= METHODS[result.method].load("pictures")(result, history.state)
    if left_out := len(whole.points) - len(result.points):
        note = f" Not shown: {left_out} point{'s' * (left_out > 1)} on a long tail."
        found = {name: partial(_noted, draw, note) for name, draw in found.items()}
        if "state" in found:
            found["state"] = partial(_cropped, found["state"], style.as_solved(result)[1])
    if any(bound is not None for _, bound in history.progress):
        found["progress"] = partial(running.error_bound, history.progress, history.tolerance)
    if history.attempts:
        found["timeline"] = partial(running.timeline, history.attempts)
    if result.points and (plan := plan or result.points[0]).structures:
        found["dvh"] = partial(dose.histograms, plan.structures, dose.greatest(result.points))
        found["beams"] = partial(dose.beams, plan.configuration)
    return found


def page(result: ResultData, history: History) -> dict[str, Any]:
    """What `explorer.js` shows, as plain JSON data. Points come without their variables."""
    pictures = {name: vars(draw()) for name, draw in drawings(result, history).items()}
    points = [
        {"id": point.id, "f": point.f}
        | ({"configuration": style.describe(point.configuration)} if point.configuration else {})
        | ({"categories": point.categories} if point.categories else {})
        | {mark: True for mark in ("requested", "tail") if getattr(point, mark, False)}
        for point in result.points
    ]
    heading = result.model_dump(mode="json", exclude={"points", "details"})
    top = dose.greatest(without_tails(result).points) if "dvh" in pictures else None
    return heading | {"points": points, "pictures": pictures, "top": top}


def to_json(content: Any) -> str:
    """Also safe within a script element."""
    return json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _noted(draw: Drawing, note: str) -> Picture:
    picture = draw()
    return replace(picture, caption=(picture.caption + note).strip())


def _cropped(draw: Drawing, f: np.ndarray) -> Picture:
    """A picture of objective space, with its axes held to the range of these points."""
    picture, margin = draw(), _MARGIN * np.ptp(f, axis=0)
    axes = picture.layout.get("scene", picture.layout)
    for name, low, high in zip("xyz", f.min(axis=0) - margin, f.max(axis=0) + margin, strict=False):
        if low < high and f"{name}axis" in axes:
            axes[f"{name}axis"] |= {"range": [float(low), float(high)]}
    return picture
