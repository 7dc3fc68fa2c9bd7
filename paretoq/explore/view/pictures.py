"""Which pictures a study has, and all that a page needs to show it."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from paretoq.explore.navigation.models import Choice
from paretoq.explore.navigation.navigator import without_tails
from paretoq.explore.result import ObjectiveInfo, Point, Result
from paretoq.explore.view import bounds, categories, configurations, dose, front, running, style
from paretoq.explore.view.style import Picture

Drawing = Callable[[], Picture]

_MARGIN = 0.05


@dataclass(frozen=True)
class History:
    """What is known of a study besides its result."""

    state: dict[str, Any] = field(default_factory=dict)
    progress: list[tuple[int, float | None]] = field(default_factory=list)
    attempts: list[dict[str, Any]] = field(default_factory=list)
    tolerance: float | None = None


def drawings(
    result: Result, history: History, plan: Point | Choice | None = None
) -> dict[str, Drawing]:
    """By name, how to draw each picture that has something to show. `plan` is for the dose."""
    found: dict[str, Drawing] = {}
    whole, result = result, without_tails(result)
    if result.points and len(result.objectives) <= 3:
        found["front"] = partial(front.scatter, result)
    if result.points and len(result.objectives) >= 3:
        found["parallel"] = partial(front.parallel, result)
        found["matrix"] = partial(front.matrix, result)
    found |= _of_method(result, history.state)
    if left_out := len(whole.points) - len(result.points):
        note = f" Not shown: {left_out} point{'s' * (left_out > 1)} on a long tail."
        found = {name: partial(_noted, draw, note) for name, draw in found.items()}
        if "state" in found:
            found["state"] = partial(_cropped, found["state"], _as_solved(result)[1])
    if any(bound is not None for _, bound in history.progress):
        found["progress"] = partial(running.error_bound, history.progress, history.tolerance)
    elif result.method == "categories" and result.details.get("progress"):
        found["progress"] = partial(running.rounds, result.details["progress"])
    if history.attempts:
        found["timeline"] = partial(running.timeline, history.attempts)
    if result.points and (plan := plan or result.points[0]).structures:
        found["dvh"] = partial(dose.histograms, plan.structures, dose.greatest(result.points))
        found["beams"] = partial(dose.beams, plan.configuration)
    return found


def page(result: Result, history: History) -> dict[str, Any]:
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


def _as_solved(result: Result) -> tuple[list[ObjectiveInfo], np.ndarray]:
    """The objectives that the method saw, which may be sums, and the points in them."""
    objectives, f = result.objectives, result.f
    if sums := result.details.get("merged_objectives"):
        weights = [
            [(o.name in s["objectives"]) * (1 if o.sense == s["sense"] else -1) for s in sums]
            for o in objectives
        ]
        objectives, f = [ObjectiveInfo(**total) for total in sums], f @ weights
    return objectives, f


def _of_method(result: Result, state: dict[str, Any]) -> dict[str, Drawing]:
    objectives, f = _as_solved(result)
    match result.method:
        case "sandwich" if state.get("inner"):
            return {"state": partial(bounds.sandwich, objectives, state)}
        case "hyperbox" if state.get("boxes"):
            return {"state": partial(bounds.hyperbox, objectives, state, f)}
        case "adaptive" if state.get("points"):
            return {"state": partial(bounds.adaptive, objectives, state)}
        case "categories" if result.details.get("verdicts"):
            return {"state": partial(categories.grid, objectives, result.details)}
        case "configurations" if state.get("configurations") and result.points:
            found: dict[str, Drawing] = {"state": partial(configurations.bounds, result, state)}
            if state.get("epsilon"):
                found["grid"] = partial(configurations.epsilon_grid, result, state)
            return found
    return {}
