"""The front: a curve, points in space, parallel coordinates, and a scatter matrix.

A page marks the chosen solution in the trace that has a `cursor`. That lists, per axis and
corner, the rule [objective, factor, offset] which gives the coordinate from the solution's f.
"""

import math
from itertools import combinations, groupby
from typing import Any

import numpy as np

from paretoq.core.result import ResultData
from paretoq.explore.view import style
from paretoq.explore.view.style import Drawing, Picture, Space, Trace, label
from paretoq.explore.view.surface import surface

MAX_SOLID_MARKERS = 4000
MAX_LINES = 1000
MAX_MATRIX_OBJECTIVES = 8
MAX_MATRIX_MARKERS = 4000
_ID = "Point %{customdata}"
_END_DIGITS = 3
_INSET = 0.12  # of a panel of the matrix, on each side


def scatter(result: ResultData) -> Picture:
    """For two or three objectives."""
    space, f = Space(result.objectives), result.f
    shown = style.spread(len(f), MAX_SOLID_MARKERS if space.is_solid else style.MAX_MARKERS)
    groups = _by_configuration(result, shown)
    data = []
    for index, (name, rows) in enumerate(groups.items()):
        code = style.colour(index)
        if result.convex and space.is_solid and len(shown) <= style.MAX_MARKERS:
            data += surface(f[rows], result.objectives, code)
        elif result.convex and not space.is_solid:
            own = set(rows)
            runs = [list(run) for is_own, run in groupby(shown, own.__contains__) if is_own]
            chords = space.lines([f[run] for run in runs], name, style.tint(code, 0.45))
            data.append(chords | {"showlegend": False})
        data.append(space.dots(f[rows], name, code) | {"customdata": _ids(result, rows)})
    rules = {key: [[index, 1, 0]] for index, key in enumerate(space.axes)}
    data.append(_cursor(rules, "scatter3d" if space.is_solid else "scatter"))
    caption = "Drag to turn it." if space.is_solid else ""
    if result.convex and not space.is_solid and len(f) > 1:
        caption = "Mixtures of neighbouring points reach the line, or better."
    caption += style.thinning(len(shown), len(f))
    layout = space.layout(showlegend=1 < len(groups) <= len(style.SERIES))
    return Picture("3-D" if space.is_solid else "Curve", caption, data, layout)


def parallel(result: ResultData) -> Picture:
    f, count = result.f, len(result.objectives)
    factors, offsets = _to_unit(f)
    flipped = np.array([objective.sense == "maximize" for objective in result.objectives])
    factors, offsets = np.where(flipped, -factors, factors), np.where(flipped, 1 - offsets, offsets)
    shown = style.spread(len(f), MAX_LINES)
    opacity = float(np.clip(2.5 / np.sqrt(len(shown)), 0.06, 0.7))
    data = []
    for index, (name, rows) in enumerate(_by_configuration(result, shown).items()):
        paths = [np.column_stack([range(count), f[row] * factors + offsets]) for row in rows]
        x, y = style.broken(paths, 2).T
        ids = np.repeat(_ids(result, rows), count + 1).tolist()
        pen = {"color": style.tint(style.colour(index), opacity), "width": 1}
        data.append(style.scatter(x, y.round(4), "lines", _ID, name=name, customdata=ids, line=pen))
    rules = {
        "x": [[index, 0, index] for index in range(count)],
        "y": [[index, factors[index], offsets[index]] for index in range(count)],
    }
    data.append(_cursor(rules, size=9) | {"mode": "lines+markers"})
    least, greatest = _ends(f)
    ends = {-0.045: np.where(flipped, greatest, least), 1.045: np.where(flipped, least, greatest)}
    notes = [
        {"x": index, "y": y, "text": value, "showarrow": False, "font": {"size": 11}}
        for y, values in ends.items()
        for index, value in enumerate(values)
    ]
    names = [label(objective.name, 20) for objective in result.objectives]
    across = style.named_axis(range(count), names, range=[-0.3, count - 0.7], showline=False)
    up = {"visible": False, "range": [-0.09, 1.09]}
    line = {"color": style.FAINT, "width": 1}
    rails = [
        {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "line": line, "layer": "below"}
        for x in range(count)
    ]
    caption = "A line per point. Lower is better on every axis."
    layout = style.layout(xaxis=across, yaxis=up, annotations=notes, shapes=rails, showlegend=False)
    return Picture("Parallel", caption + style.thinning(len(shown), len(f)), data, layout)


def matrix(result: ResultData) -> Picture:
    """All panels lie on one pair of axes, which is drawn far faster than a pair for each."""
    count = min(len(result.objectives), MAX_MATRIX_OBJECTIVES)
    f, pairs = result.f, list(combinations(range(count), 2))
    factors, offsets = _to_unit(f)
    factors, offsets = factors * (1 - 2 * _INSET), offsets * (1 - 2 * _INSET) + _INSET
    rules = {
        "x": [[i, factors[i], offsets[i] + i] for i, _ in pairs],
        "y": [[j, factors[j], offsets[j] + count - 1 - j] for _, j in pairs],
    }
    shown = style.spread(len(f), MAX_MATRIX_MARKERS // len(pairs))
    data = []
    for index, (name, rows) in enumerate(_by_configuration(result, shown).items()):
        x, y = (np.hstack([f[rows, i] * a + b for i, a, b in rules[k]]).round(4) for k in "xy")
        ids = _ids(result, rows) * len(pairs)
        marker = {"color": style.tint(style.colour(index), 0.6), "size": 7 - count // 2}
        data.append(style.scatter(x, y, "markers", _ID, name=name, customdata=ids, marker=marker))
    data.append(_cursor(rules, size=9))

    least, greatest = _ends(f)

    def side(objectives: range) -> dict[str, Any]:
        names = [
            f"{label(result.objectives[i].name, 20)}<br>{least[i]} to {greatest[i]}"
            for i in objectives
        ]
        places = (np.arange(count - 1) + 0.5).tolist()
        return style.named_axis(places, names, range=[0, count - 1], showline=False)

    panel = {"type": "rect", "fillcolor": "#f4f6f9", "line": {"width": 0}, "layer": "below"}
    panels = [
        panel | {"x0": i + 0.03, "x1": i + 0.97, "y0": count - j - 0.97, "y1": count - j - 0.03}
        for i, j in pairs
    ]
    which = "objectives" if count == len(result.objectives) else f"the first {count} objectives"
    caption = f"A panel for each pair of {which}." + style.thinning(len(shown), len(f))
    across, up = side(range(count - 1)), side(range(count - 1, 0, -1))
    layout = style.layout(xaxis=across, yaxis=up, shapes=panels, showlegend=False)
    return Picture("Matrix", caption, data, layout)


def of_filling(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    """It knows nothing but its points."""
    return {}


def of_single(result: ResultData, state: dict[str, Any]) -> dict[str, Drawing]:
    """One point makes no picture."""
    return {}


def _to_unit(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per objective, the factor and offset that take its values to 0…1, or to ½ if it has one."""
    least, width = f.min(axis=0), np.ptp(f, axis=0)
    factors = np.divide(1.0, width, out=np.zeros_like(width), where=width > 0)
    return factors, np.where(width > 0, -least * factors, 0.5)


def _ends(f: np.ndarray) -> np.ndarray:
    """Each objective's least and greatest value as text, without the solver's noise."""
    texts = []
    for least, greatest in zip(f.min(axis=0).tolist(), f.max(axis=0).tolist(), strict=True):
        decimals = _END_DIGITS - 1 - math.floor(math.log10(greatest - least or abs(least) or 1))
        texts.append([f"{round(end, decimals) + 0.0:.7g}" for end in (least, greatest)])
    return np.array(texts).T


def _by_configuration(result: ResultData, rows: np.ndarray) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row in rows.tolist():
        name = style.describe(result.points[row].configuration) or "points"
        groups.setdefault(label(name, len(name)), []).append(row)
    if len(groups) > len(style.SERIES) and not result.convex:  # colours would only repeat
        return {"points": rows.tolist()}
    return groups


def _ids(result: ResultData, rows: list[int]) -> list[int]:
    return [result.points[row].id for row in rows]


def _cursor(rules: dict[str, Any], kind: str = "scatter", size: int = 15) -> Trace:
    rim = {"color": "white", "width": 2}
    return {
        "type": kind,
        **{key: [] for key in rules},
        "meta": {"cursor": {key: np.array(own, float).tolist() for key, own in rules.items()}},
        "mode": "markers",
        "marker": {"color": style.ORANGE, "size": size if kind == "scatter" else 8, "line": rim},
        "line": {"color": style.ORANGE, "width": 2.5},
        "hoverinfo": "skip",
        "showlegend": False,
    }
