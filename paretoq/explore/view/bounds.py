"""The states of the sandwich, hyperbox and adaptive methods, in objective space."""

from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from paretoq.core.result import ResultData
from paretoq.explore.view import style
from paretoq.explore.view.style import Drawing, Picture, Space, Trace
from paretoq.explore.view.surface import surface

_GAP_COLOURS = [[0, "#f8dcc0"], [1, "#b8400a"]]


def of_sandwich(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    return {"state": partial(_sandwich, result, state)} if state.get("inner") else {}


def of_hyperbox(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    return {"state": partial(_hyperbox, result, state)} if state.get("boxes") else {}


def of_adaptive(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    return {"state": partial(_adaptive, result, state)} if state.get("points") else {}


def _sandwich(result: ResultData, state: dict[str, Any]) -> Picture:
    space = Space(style.as_solved(result)[0])
    inner, outer = state["inner"]["points"], state["outer"]["vertices"]
    if space.count == 2:
        inner = sorted(inner)
        outer = [*inner[:1], *sorted(outer), *inner[-1:]]
        between = space.lines([[*outer, *inner[::-1]]], "", style.ORANGE, width=0)
        data = [
            between | _filled(style.ORANGE, 0.2) | {"showlegend": False},
            space.lines([outer], "outer bound", style.ORANGE),
            space.lines([inner], "inner bound", style.BLUE),
            space.dots(inner, "points") | {"showlegend": False},
        ]
        return Picture("Bounds", "The true front lies between the two.", data, space.layout())
    near = style.are_near(outer, inner)
    outer, gaps = np.array(outer)[near], np.array(state["outer"]["gaps"])[near].tolist()
    bar = {"title": {"text": "gap"}, "thickness": 10, "len": 0.6, "outlinewidth": 0}
    shading = {"colorscale": _GAP_COLOURS, "cmin": 0, "colorbar": bar, "symbol": "diamond"}
    data = [
        *(surface(np.array(inner), space.objectives, style.BLUE) if space.is_solid else []),
        space.dots(outer, "outer vertices", gaps, **shading),
        space.dots(inner, "inner points"),
    ]
    caption = "The true front lies between the points' hull and the outer vertices."
    if state["truncated"] or not near.all():
        caption += " Not all of these are drawn."
    return Picture("Bounds", caption + space.note, data, space.layout())


def _hyperbox(result: ResultData, state: dict[str, Any]) -> Picture:
    objectives, f = style.as_solved(result)
    space, boxes = Space(objectives), state["boxes"]
    corners = [np.array(pair) for pair in zip(boxes["lower"], boxes["upper"], strict=True)]
    if space.is_solid:
        vertices = list(product((0, 1), repeat=3))
        edges = [(a, b) for a, b in combinations(vertices, 2) if np.not_equal(a, b).sum() == 1]
        paths = [box[np.array(edge), range(3)] for box in corners for edge in edges]
        outlines = space.lines(paths, "boxes", style.ORANGE, width=1)
    else:
        around = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
        paths = [box[around, range(2)] for box in corners]
        outlines = space.lines(paths, "boxes", style.ORANGE, width=1) | _filled(style.ORANGE, 0.1)
    points = space.dots(f[style.spread(len(f), style.MAX_MARKERS)], "points")
    caption = "A box shows how far an outcome that is not yet found may beat the points."
    if state["truncated"]:
        caption += f" Drawn are the {len(corners)} widest."
    return Picture("Boxes", caption + space.note, [outlines, points], space.layout())


def _adaptive(result: ResultData, state: dict[str, Any]) -> Picture:
    space = Space(style.as_solved(result)[0])
    extras = {
        "gaps": space.lines(state["gaps"], "gaps", style.RED, dash="dot"),
        "spare": space.dots(state["spare"], "solved, not returned", style.FAINT),
        "unsolved": space.dots(state["unsolved"], "no solution", style.RED, symbol="x"),
        "picks": space.dots(state["picks"], "refined", style.ORANGE, symbol="circle-open", size=14),
    }
    data = [trace for key, trace in extras.items() if state[key]]
    data.append(space.dots(state["points"], "points"))
    caption = "Evenly spaced points, and what was met on the way to them."
    return Picture("Spacing", caption + space.note, data, space.layout(showlegend=True))


def _filled(code: str, opacity: float) -> Trace:
    return {"fill": "toself", "fillcolor": style.tint(code, opacity)}
