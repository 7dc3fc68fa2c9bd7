"""Each configuration's bounds, its ε-grid, and the stretches that it wins."""

from functools import partial
from typing import Any

import numpy as np

from paretoq.core.result import ResultData
from paretoq.explore.view import style
from paretoq.explore.view.style import Drawing, Picture, Space, label

MAX_ROWS = 24
_LETTERS = {
    "w": ("wins", style.BLUE),
    "s": ("solved", "#9dbcee"),
    "b": ("bounded", "#dfe4eb"),
    "x": ("infeasible", "#f6e3e3"),
    "r": ("in flight", style.ORANGE),
    "o": ("open", "#fbe9b7"),
    "f": ("failed", style.RED),
}


def drawings(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    if not (state.get("configurations") and result.points) or len(result.objectives) == 1:
        return {}
    found: dict[str, Drawing] = {"state": partial(bounds, result, state)}
    return found | ({"grid": partial(epsilon_grid, result, state)} if state.get("epsilon") else {})


def bounds(result: ResultData, state: dict[str, Any]) -> Picture:
    space, data = Space(result.objectives), []
    winning = dict.fromkeys(style.describe(point.configuration) for point in result.points)
    colours = {name: style.colour(index) for index, name in enumerate(winning)}  # as on the front
    for entry in reversed(_leading(state)):
        name = style.describe(entry["configuration"])
        code = colours.get(name, style.FAINT)
        own = []
        if entry.get("lower"):
            for key, dash in (("lower", "dot"), ("upper", "solid")):
                path = np.array([entry[key], state["sampled"]], float).T
                own.append(space.lines([path], label(name), code, dash=dash, width=1.2))
        elif entry.get("inner"):
            outer = np.array(entry.get("outer") or [])
            near = outer[style.are_near(outer, result.f)]
            own.append(space.dots(near, "", code, symbol="diamond-open"))
            own.append(space.dots(entry["inner"], label(name), code))
        is_listed = name in colours and len(colours) <= len(style.SERIES)
        data += [
            trace | {"showlegend": is_listed and trace is own[-1], "legendgroup": label(name)}
            for trace in own
        ]
    for stretch in result.details.get("stretches") or []:
        name = style.describe(stretch["configuration"])
        low, high = sorted([stretch["from"][1], stretch["to"][1]])
        inside = [
            point.f
            for point in result.points
            if low <= point.f[1] <= high and point.configuration == stretch["configuration"]
        ]
        corners = sorted([stretch["from"], *inside, stretch["to"]])
        line = space.lines([corners], label(name), colours.get(name, style.FAINT), width=5)
        data.append(line | {"showlegend": False, "legendgroup": label(name)})
    caption = (
        "Each configuration's points, and the outer vertices near them as diamonds." + space.note
    )
    if state.get("epsilon"):
        caption = (
            "A configuration's front lies between its dotted and its thin line. Thick: it wins."
        )
    return Picture("Bounds by configuration", caption, data, space.layout(showlegend=True))


def epsilon_grid(result: ResultData, state: dict[str, Any]) -> Picture:
    entries, letters = _leading(state), list(_LETTERS)
    rows = [
        [
            "w" if winner == e["index"] else own
            for own, winner in zip(e["grid"], state["winners"], strict=True)
        ]
        for e in entries
    ]
    heatmap = style.heatmap(
        [[letters.index(letter) for letter in row] for row in rows],
        [code for _, code in _LETTERS.values()],
        x=state["epsilon"],
        hovertemplate="ε = %{x:.5g}<extra></extra>",
        xgap=1 if len(state["epsilon"]) <= 100 else 0,
    )
    used = {letter for row in rows for letter in row}
    names = [label(style.describe(entry["configuration"]), 28) for entry in entries]
    title = f"ε: the limit on {label(result.objectives[1].name)}"
    across = style.axis(title, showgrid=False, **style.FIXED)
    down = style.named_axis(range(len(rows)), names, range=[len(rows) - 0.5, -0.5], **style.FIXED)
    caption = "What is known of each configuration at each limit ε."
    if len(entries) < (count := len(result.details.get("configurations", entries))):
        caption += f" Drawn are {len(entries)} of {count:,}."
    legend = [style.swatch(*entry) for key, entry in _LETTERS.items() if key in used]
    layout = style.layout(xaxis=across, yaxis=down | {"tickfont": {"size": 10}}, showlegend=True)
    return Picture("The ε-grid", caption, [heatmap, *legend], layout)


def _leading(state: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that contribute come first, and then those with the most solves."""
    return sorted(
        state["configurations"],
        key=lambda entry: (entry["status"] != "contributes", -entry["subproblems"]),
    )[:MAX_ROWS]
