"""A radiotherapy plan: dose-volume histograms, a dose slice, and its beams.

Histograms and beams have traces for two plans, which a page fills by their `meta`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paretoq.core.result import Point
from paretoq.explore.view import style
from paretoq.explore.view.style import Picture, label
from paretoq.problems.radiotherapy.cases.slices import Slice

_ISODOSES = 10
_MARGIN_MM = 10.0
_DOSE_COLOURS = [
    [0, "#ffffff"],
    [0.25, "#e3edf7"],
    [0.55, "#fdf0c2"],
    [0.8, "#f8bd7f"],
    [1, "#ec7d62"],
]


def greatest(points: Sequence[Point]) -> float:
    """A dose at which the scales of all these plans can end."""
    peaks = [max(each["max"] for each in point.structures.values()) for point in points]
    return float(np.median(peaks)) or 1.0


def histograms(structures: dict[str, Any], top: float) -> Picture:
    data = [
        {
            "type": "scatter",
            "name": label(name),
            "x": [] if plan else [0, *own["dvh"]["dose"], own["max"]],
            "y": [] if plan else [100, *own["dvh"]["volume"], 0],
            "meta": {"plan": plan, "structure": name},
            "mode": "lines",
            "line": {"color": style.colour(index), "width": 2, "dash": "dot" if plan else "solid"},
            "legendgroup": str(index),
            "showlegend": not plan,
            "hovertemplate": f"{label(name)}: %{{y:.1f}}&#37; get %{{x:.1f}} Gy<extra></extra>",
        }
        for plan in (0, 1)
        for index, (name, own) in enumerate(structures.items())
    ]
    across = style.axis("dose (Gy)", autorangeoptions={"include": [0, 1.1 * top]})
    layout = style.layout(xaxis=across, yaxis=style.axis("volume (%)", range=[0, 102]))
    caption = "The share of each structure that gets at least a dose."
    return Picture("Dose-volume histograms", caption, data, layout)


def beams(configuration: Any) -> Picture:
    gantry = [float(np.ravel(beam)[0]) for beam in configuration]
    data = [
        {
            "type": "scatterpolar",
            "theta": [] if plan else [each for angle in gantry for each in (angle, angle, None)],
            "r": [] if plan else [0, 1, None] * len(gantry),
            "meta": {"plan": plan},
            "mode": "lines+markers",
            "line": {"color": code, "width": 2.5, "dash": "dot" if plan else "solid"},
            "marker": {"size": 7},
            "cliponaxis": False,
            "hovertemplate": "%{theta}<extra></extra>",
        }
        for plan, code in ((1, style.MUTED), (0, style.ORANGE))
    ]
    around = {"rotation": 90, "direction": "clockwise", "dtick": 45, "gridcolor": style.GRID}
    polar = {
        "angularaxis": around | {"linecolor": style.FAINT},
        "radialaxis": {"visible": False, "range": [0, 1]},
    }
    margin = dict.fromkeys("lrtb", 36)
    layout = style.layout(polar=polar, showlegend=False, margin=margin, dragmode=False)
    return Picture("Beams", "Gantry angles.", data, layout)


def section(cut: Slice, levels: Sequence[float], structures: Sequence[str], top: float) -> Picture:
    """Outlines have the colours that `histograms` gives these structures.

    `levels` are the z of the slices among which a page lets its user choose.
    """
    step = float(f"{top / _ISODOSES:.1g}")
    data: list[style.Trace] = [
        {
            "type": "contour",
            "x": cut.x.tolist(),
            "y": cut.y.tolist(),
            "z": (np.round(cut.dose / step, 2) * step).round(6).tolist(),
            "contours": {"start": step, "end": step * np.ceil(top / step), "size": step},
            "colorscale": _DOSE_COLOURS,
            "line": {"width": 0.5, "color": style.tint(style.INK, 0.25)},
            "colorbar": {"title": {"text": "Gy"}, "thickness": 10, "outlinewidth": 0, "len": 0.8},
            "hovertemplate": "%{z:.1f} Gy at (%{x:.0f}, %{y:.0f}) mm<extra></extra>",
        }
    ]
    for name, edges in cut.outlines.items():
        x, y = style.broken(edges, 2).T
        line = {"color": style.colour(list(structures).index(name)), "width": 1.8}
        data.append(style.scatter(x, y, "lines", line=line, name=label(name)))
    corners = np.array([[cut.x.min(), cut.y.min()], [cut.x.max(), cut.y.max()]])
    if cut.outlines:
        corners = np.concatenate(list(cut.outlines.values())).reshape(-1, 2)
    (left, front), (right, back) = corners.min(0) - _MARGIN_MM, corners.max(0) + _MARGIN_MM
    bare = {"visible": False, "constrain": "domain"}
    layout = style.layout(
        xaxis=style.axis(range=[left, right], **bare),
        yaxis=style.axis(range=[back, front], scaleanchor="x", **bare),
        showlegend=False,
        meta={"levels": list(levels), "level": list(levels).index(cut.z)},
    )
    caption = f"The axial slice at z = {cut.z:g} mm, seen from the feet."
    return Picture("Dose", caption, data, layout)
