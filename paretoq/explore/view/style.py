"""What all pictures share: colours, layout, and text that stays text."""

import html
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretoq.core.result import ObjectiveInfo, ResultData

Trace = dict[str, Any]

INK, MUTED, GRID, FAINT = "#1c2430", "#5c6878", "#e8ebf0", "#b9c1cd"
BLUE, ORANGE, GREEN, RED = "#2563c9", "#e0620d", "#1d9468", "#cf3f4a"
SERIES = (BLUE, GREEN, "#9053c4", "#c99700", RED, "#1499b0", "#8a5a3b", "#d45fa5", "#6f8f1f", MUTED)
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"
FIXED: dict[str, Any] = {"showline": False, "fixedrange": True}
"""The settings of a heatmap's axes."""

MAX_MARKERS = 2000
"""More would make a drawing slow to follow the sliders."""
_LABEL_LENGTH = 40
_NEAR = 0.5  # of the points' range


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    data: list[Trace]
    layout: dict[str, Any]


Drawing = Callable[[], Picture]


def as_solved(result: ResultData) -> tuple[list[ObjectiveInfo], np.ndarray]:
    """The objectives that the method saw, which may be sums, and the points in them."""
    objectives, f = result.objectives, result.f
    if sums := result.details.get("merged_objectives"):
        weights = [
            [(o.name in s["objectives"]) * (1 if o.sense == s["sense"] else -1) for s in sums]
            for o in objectives
        ]
        objectives, f = [ObjectiveInfo(**total) for total in sums], f @ weights
    return objectives, f


def label(text: str, length: int = _LABEL_LENGTH) -> str:
    """Plotly would read tags, %{templates} and $formulas$ in it."""
    short = text if len(text) <= length else text[: length - 1] + "…"
    return html.escape(short, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def describe(configuration: Any) -> str:
    """A configuration in a few characters, not yet made a `label`."""
    if isinstance(configuration, dict):
        pairs = configuration.items()
        return ", ".join(f"{name} = {' '.join(map(str, np.ravel(v)))}" for name, v in pairs)
    beams = ("/".join(f"{angle:g}" for angle in np.ravel(beam)) for beam in configuration or [])
    return " ".join(f"{beam}°" for beam in beams)


def colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


def tint(code: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(code.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def heatmap(z: list[Any], colours: Sequence[str], **settings: Any) -> Trace:
    """It draws the values 0, 1, … in these colours."""
    scale = [[(i + end) / len(colours), each] for i, each in enumerate(colours) for end in (0, 1)]
    steps = {"colorscale": scale, "zmin": -0.5, "zmax": len(colours) - 0.5, "showscale": False}
    return {"type": "heatmap", "z": z, "ygap": 2, **steps, **settings}


def scatter(x: Any, y: Any, mode: str, hover: str | None = None, **settings: Any) -> Trace:
    """Points or lines in a plane. `hover` is the template of their label, if they have one."""
    shown = {"hoverinfo": "skip"} if hover is None else {"hovertemplate": f"{hover}<extra></extra>"}
    return {"type": "scatter", "x": numbers(x), "y": numbers(y), "mode": mode, **shown, **settings}


def swatch(name: str, code: str) -> Trace:
    """An entry of the legend that stands for a colour."""
    marker = {"symbol": "square", "size": 12, "color": code}
    return scatter([np.nan], [np.nan], "markers", name=name, marker=marker, showlegend=True)


def axis(title: str = "", /, **settings: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8},
        "gridcolor": GRID,
        "linecolor": FAINT,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "e",
        "minexponent": 6,
        "ticks": "",
        "ticklabelstandoff": 4,
        **settings,
    }


def named_axis(
    places: Iterable[float], names: list[str], title: str = "", **settings: Any
) -> Trace:
    """An axis with a name at each of these places, and no grid."""
    return axis(title, tickvals=list(places), ticktext=names, showgrid=False, **settings)


def layout(**settings: Any) -> dict[str, Any]:
    return {
        "template": {"layout": {}},
        "font": {"family": FONT, "size": 12, "color": MUTED},
        "margin": {"l": 12, "r": 16, "t": 12, "b": 12},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": FAINT, "font": {"color": INK}},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        **settings,
    }


def spread(count: int, most: int) -> np.ndarray:
    """At most so many of the indices below `count`, evenly, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def thinning(shown: int, count: int) -> str:
    return f" Drawn are {shown:,} of the {count:,} points." if shown < count else ""


def are_near(rows: Any, points: Any) -> np.ndarray:
    """Which rows lie near the points. An outer vertex may be so far out as to dwarf them."""
    least, greatest = np.min(points, axis=0), np.max(points, axis=0)
    table, reach = np.reshape(rows, (-1, len(least))), _NEAR * (greatest - least)
    return ((least - reach <= table) & (table <= greatest + reach)).all(axis=1)


def broken(paths: Iterable[Any], width: int) -> np.ndarray:
    """Several paths, each with a row per corner, as one with NaN between them."""
    gap = np.full((1, width), np.nan)
    return np.vstack([gap[:0], *(part for path in paths for part in (path, gap))])


def numbers(values: Any) -> list[Any]:
    """For JSON, with null where a value is missing."""
    return [value if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


class Space:
    """Objective space as a picture can show it: three axes for three objectives, otherwise two."""

    def __init__(self, objectives: Sequence[ObjectiveInfo]) -> None:
        self.count = len(objectives)
        self.axes = "xyz" if self.count == 3 else "xy"
        self.objectives = objectives[: len(self.axes)]
        self.is_solid = self.count == 3
        self.note = " Only the first two objectives are drawn." if self.count > 3 else ""

    def trace(self, rows: Any, name: str, **settings: Any) -> Trace:
        """A row has a value per objective, or only those that are drawn."""
        table = np.array(rows, float) if len(rows) else np.empty((0, self.count))
        pairs = zip(self.objectives, self.axes, strict=True)
        hover = "<br>".join(f"{label(o.name)}: %{{{key}:.5g}}" for o, key in pairs)
        return {
            "type": "scatter3d" if self.is_solid else "scatter",
            **{key: numbers(table[:, index]) for index, key in enumerate(self.axes)},
            "name": name,
            "hovertemplate": f"{hover}<extra></extra>",
            **settings,
        }

    def dots(self, rows: Any, name: str, code: Any = BLUE, **marker: Any) -> Trace:
        size = 3.5 if self.is_solid else 8 if len(rows) < 100 else 5
        marker = {"color": code, "size": size, **marker}
        return self.trace(rows, name, mode="markers", marker=marker)

    def lines(self, paths: Iterable[Any], name: str, code: str, **line: Any) -> Trace:
        width = len(self.axes)
        rows = broken((np.array(path, float)[:, :width] for path in paths if len(path)), width)
        trace = self.trace(rows, name, mode="lines", line={"color": code, "width": 1.5, **line})
        return trace | {"hovertemplate": None, "hoverinfo": "skip"}

    def layout(self, **settings: Any) -> dict[str, Any]:
        pairs = list(zip(self.axes, self.objectives, strict=True))
        if not self.is_solid:
            axes = {f"{k}axis": axis(f"{label(o.name)} ({o.sense})") for k, o in pairs}
            return layout(**axes, **settings)
        wall = {"showbackground": True, "backgroundcolor": "#f4f6f9", "gridcolor": "#d3d9e2"}
        wall |= {"zeroline": False, "nticks": 6, "tickfont": {"size": 11}, "tickangle": 0}
        scene: Trace = {
            f"{k}axis": {"title": {"text": label(o.name, 24)}, **wall} for k, o in pairs
        }
        camera = {"eye": {"x": 1.55, "y": 1.2, "z": 0.7}, "center": {"x": 0, "y": 0, "z": -0.2}}
        margin = {"l": 0, "r": 0, "t": 0, "b": 0}
        scene |= {"camera": camera, "aspectratio": {"x": 1.1, "y": 1.1, "z": 0.85}}
        return layout(scene=scene, margin=margin, **settings)
