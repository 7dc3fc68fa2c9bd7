"""The grid of categories, coloured by verdict."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from paretoq.core.result import ObjectiveInfo, ResultData
from paretoq.explore.view import running, style
from paretoq.explore.view.style import Drawing, Picture, label

MAX_CELLS = 5000
_MAX_TICKS = 30
_VERDICTS = {
    "a": ("attainable", style.GREEN),
    "d": ("dominated", "#bfe3d3"),
    "u": ("unattainable", "#f0b9b9"),
    "?": ("unknown", "#e3e7ed"),
}
_REASONS = {"s": "a solve", "i": "interpolation"} | {
    str(number): f"rule {name}" for number, name in enumerate(("I", "II", "III", "IV"), 1)
}


def drawings(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    found: dict[str, Drawing] = {}
    if result.details.get("verdicts") and len(result.objectives) > 1:
        found["state"] = partial(grid, result.objectives, result.details)
    if result.details.get("progress"):
        found["progress"] = partial(running.rounds, result.details["progress"])
    return found


def grid(objectives: Sequence[ObjectiveInfo], state: dict[str, Any]) -> Picture:
    """The first two objectives span a block. The others repeat it, across and down in turn."""
    whole, shape = state["shape"], list(state["shape"])
    while math.prod(shape) > MAX_CELLS:
        longest = max(range(len(shape)), key=lambda index: (index > 1 and shape[index] > 1, index))
        shape[longest if shape[longest] > 1 else int(np.argmax(shape))] -= 1
    names = [_names(objective, state, index) for index, objective in enumerate(objectives)]
    across, down = _strides(shape[0::2]), _strides(shape[1::2])
    cells = np.array(list(np.ndindex(*shape)))
    columns, rows = cells[:, 0::2] @ across, cells[:, 1::2] @ down
    codes = np.full((rows.max() + 1, columns.max() + 1), None)
    texts = np.full(codes.shape, "", dtype=object)
    for cell, row, column in zip(cells, rows, columns, strict=True):
        place = np.ravel_multi_index(cell, whole)
        letter, reason = state["verdicts"][place], _REASONS.get(state["reasons"][place])
        verdict = _VERDICTS[letter.lower()][0] + (" (marginal)" if letter.isupper() else "")
        codes[row, column] = list(_VERDICTS).index(letter.lower())
        lines = [f"{label(o.name)}: {names[i][cell[i]]}" for i, o in enumerate(objectives)]
        heading = f"<b>{verdict}</b>" + (f" by {reason}" if reason else "")
        texts[row, column] = "<br>".join([heading, *lines])
    hover = {
        "text": texts.tolist(),
        "hovertemplate": "%{text}<extra></extra>",
        "hoverongaps": False,
    }
    heatmap = style.heatmap(codes.tolist(), [c for _, c in _VERDICTS.values()], xgap=2, **hover)

    def side(index: int, places: np.ndarray) -> dict[str, Any]:
        ticks = dict(zip(places.tolist(), cells[:, index].tolist(), strict=True))
        own = [names[index][category] for category in ticks.values()]
        axis = style.named_axis(ticks, own, label(objectives[index].name), **style.FIXED)
        return axis | {"showticklabels": len(ticks) <= _MAX_TICKS}

    blocks = {
        (column + (shape[0] - 1) / 2, row - 0.5): cell[2:]
        for cell, row, column in zip(cells.tolist(), rows.tolist(), columns.tolist(), strict=True)
        if cell[:2] == [0, 0] and len(cell) > 2
    }
    headings = [
        {"x": x, "y": y, "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
        | {"text": _heading(objectives[2:], names[2:], outer)}
        for (x, y), outer in blocks.items()
    ]
    caption = "A cell per combination of categories, with the best at the top left."
    if shape != whole:
        caption += f" Drawn are the best {len(cells):,} of {math.prod(whole):,}."
    layout = style.layout(
        xaxis=side(0, columns),
        yaxis=side(1, rows) | {"range": [len(codes) - 0.5, -0.5 - (0.6 if blocks else 0)]},
        annotations=headings if len(blocks) <= _MAX_TICKS else [],
    )
    legend = [style.swatch(*verdict) for verdict in _VERDICTS.values()]
    return Picture("Categories", caption, [heatmap, *legend], layout)


def _heading(objectives: Sequence[ObjectiveInfo], names: list[list[str]], cell: list[int]) -> str:
    triples = zip(objectives, names, cell, strict=True)
    return ", ".join(f"{label(o.name, 12)}: {own[category]}" for o, own, category in triples)


def _strides(sizes: list[int]) -> np.ndarray:
    """How far apart each objective's categories are drawn, with a gap between blocks."""
    strides = [1]
    for size in sizes[:-1]:
        strides.append(strides[-1] * size + 1)
    return np.array(strides)


def _names(objective: ObjectiveInfo, state: dict[str, Any], index: int) -> list[str]:
    sign = "≤" if objective.sense == "minimize" else "≥"
    thresholds = state["thresholds"][index]
    given = (state["labels"] and state["labels"][index]) or [None] * len(thresholds)
    return [
        label(name, 16) if name else "any" if value is None else f"{sign} {value:.4g}"
        for name, value in zip(given, thresholds, strict=True)
    ]
