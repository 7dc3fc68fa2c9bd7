"""How a study ran: the error bound against solves, and what each worker did when."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paretoq.explore.view import style
from paretoq.explore.view.style import Picture, label

MAX_ATTEMPTS = 1500
"""The latest ones that a timeline shows."""
_MAX_LANES_NAMED = 24
_LONGEST_REST = 1.0  # seconds for which nothing ran; a longer pause is drawn this long
_STEPS = {"color": style.BLUE, "shape": "hv", "width": 2}
_COLOURS = {"solved": style.BLUE, "running": style.ORANGE, "failed": style.RED, "lost": style.RED}


def error_bound(progress: Sequence[tuple[int, float | None]], tolerance: float | None) -> Picture:
    known = [(solves, bound) for solves, bound in progress if bound is not None]
    solves, bounds = np.array(known)[style.spread(len(known), style.MAX_MARKERS)].T
    mode, hover = "lines" if len(known) > 40 else "lines+markers", "%{y:.3g} after %{x} solves"
    data = [style.scatter(solves, bounds, mode, hover, line=_STEPS, marker={"size": 5})]
    if tolerance:
        dotted = {"color": style.MUTED, "dash": "dot", "width": 1}
        data.append(style.scatter([0, solves.max()], [tolerance] * 2, "lines", line=dotted))
    up = style.axis("error bound", type="log" if bounds.min() > 0 else "linear", tickformat="~g")
    if bounds.min() > 0:
        up["dtick"] = "D2" if bounds.max() < 1e3 * bounds.min() else 1
    caption = "In units of each objective's scale."
    caption += " Dotted: the tolerance." if tolerance else ""
    across = style.axis("solves", rangemode="tozero")
    layout = style.layout(xaxis=across, yaxis=up, showlegend=False)
    return Picture("Error bound", caption, data, layout)


def rounds(progress: Sequence[float]) -> Picture:
    """The categories method has no error bound, but a share of cells that are decided."""
    counts, hover = range(len(progress) + 1), "%{y:.0%} after %{x}"
    trace = style.scatter(counts, [0, *progress], "lines", hover, line=_STEPS)
    up = style.axis("cells decided", tickformat=".0%", range=[0, 1.04])
    layout = style.layout(xaxis=style.axis("subproblems"), yaxis=up, showlegend=False)
    return Picture("Progress", "The share of cells that have a verdict.", [trace], layout)


def timeline(attempts: Sequence[dict[str, Any]]) -> Picture:
    """Attempts in the order sent. A worker with several slots has a lane for each."""
    now = max(attempt["ended_at"] or attempt["sent_at"] for attempt in attempts)
    origin = horizon = attempts[0]["sent_at"]
    lanes: dict[tuple[str, int], float] = {}  # when each is free again
    bars = []
    for attempt in attempts:
        origin += max(attempt["sent_at"] - horizon - _LONGEST_REST, 0.0)
        end = attempt["ended_at"] or now
        start = max(attempt["sent_at"], end - (attempt["seconds"] or np.inf))
        horizon = max(horizon, end)
        lane = (attempt["worker"] or "not reported", 0)
        while lanes.get(lane, start) > start:
            lane = (lane[0], lane[1] + 1)
        lanes[lane] = end
        bars.append((attempt, lane, start - origin, end - start))
    rows = {lane: row for row, lane in enumerate(sorted(lanes))}
    data = []
    for status in dict.fromkeys(attempt["status"] for attempt in attempts):
        chosen = [bar for bar in bars if bar[0]["status"] == status]
        own, places, starts, lengths = zip(*chosen, strict=True)
        code = _COLOURS.get(status, style.FAINT)
        data.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": status,
                "base": np.round(starts, 4).tolist(),
                "x": np.round(lengths, 4).tolist(),
                "y": [rows[lane] for lane in places],
                "width": 0.6,
                "hovertext": [
                    f"Subproblem {attempt['subproblem_id']}: {status}, {length:.3g} s"
                    for attempt, length in zip(own, lengths, strict=True)
                ],
                "hoverinfo": "text",
                "marker": {"color": style.tint(code, 0.55), "line": {"color": code, "width": 0.6}},
            }
        )
    names = [label(name, 20) if not slot else "" for name, slot in rows]
    margin = max(3 - len(rows), 0) / 2 + 0.5
    across = style.axis("seconds", rangemode="tozero")
    down = style.named_axis(rows.values(), names, range=[len(rows) - 1 + margin, -margin])
    down["showticklabels"] = len(rows) <= _MAX_LANES_NAMED
    which = "attempt" if len(bars) < MAX_ATTEMPTS else f"of the last {MAX_ATTEMPTS:,} attempts"
    layout = style.layout(xaxis=across, yaxis=down, barmode="overlay", showlegend=True)
    caption = f"A bar for each {which}. Pauses are cut short."
    return Picture("Solves by worker", caption, data, layout)
