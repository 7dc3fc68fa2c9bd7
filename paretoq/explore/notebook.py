"""A result in a notebook: its summary as HTML, and its pictures as Plotly figures."""

from functools import partial
from html import escape
from typing import Any

from paretoq.core.errors import InputError
from paretoq.core.result import Point, ResultData
from paretoq.core.rounding import rounded_up
from paretoq.explore.navigation.models import Choice
from paretoq.explore.navigation.navigator import without_tails
from paretoq.explore.origin import Origin
from paretoq.explore.view import dose, style
from paretoq.explore.view.pictures import History, drawings

MAX_ROWS = 10


def figure(
    result: ResultData, origin: Origin | None, name: str | None, solution: Point | Choice | None
) -> Any:
    from plotly.graph_objects import Figure

    plan = solution or next(iter(without_tails(result).points), None)
    known = drawings(result, origin.history if origin else History(), plan)
    if origin and plan and "dvh" in known and origin.has_slices:
        known["slice"] = partial(origin.section, plan, dose.greatest(without_tails(result).points))
    if name is None and not result.points:
        raise InputError("the result has no points to plot")
    name = name or next(iter(known))
    if name not in known:
        raise InputError(
            f"this result has no picture {name!r}; it has {', '.join(known) or 'none'}"
        )
    picture = known[name]()
    if solution is not None:
        _mark(picture, solution.f)
    title = {"text": style.label(result.name), "x": 0.01, "y": 0.98, "yanchor": "top"}
    margin = picture.layout["margin"] | {"t": 64}
    return Figure(picture.data, picture.layout | {"title": title, "margin": margin})


def _mark(picture: style.Picture, f: list[float]) -> None:
    for trace in picture.data:
        for key, rules in trace.get("meta", {}).get("cursor", {}).items():
            trace[key] = [f[int(index)] * factor + offset for index, factor, offset in rules]


def summary(result: ResultData) -> str:
    """It has no colours of its own, so that it suits any theme."""
    facts = [result.status.replace("_", " "), result.method, f"{len(result.points):,} points"]
    facts.append(f"{result.stats.solves:,} solves")
    if (bound := result.quality.error_bound) is not None:
        facts.append(f"error bound {rounded_up(bound)} ({result.quality.guarantee})")
    notes = "".join(f"<br>{escape(note)}" for note in [result.message, *result.warnings] if note)
    heading = f"<p><strong>{escape(result.name)}</strong>: {' · '.join(facts)}{notes}</p>"
    if result.points:
        heading += _table(result)
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}</div>'


def _table(result: ResultData) -> str:
    shown = [result.points[row] for row in style.spread(len(result.points), MAX_ROWS)]
    names = "".join(f"<th>{escape(o.name)} ({o.sense})</th>" for o in result.objectives)
    rows = "".join(
        f"<tr><th>{point.id}</th>{''.join(f'<td>{value:.6g}</td>' for value in point.f)}</tr>"
        for point in shown
    )
    table = f"<table><thead><tr><th>id</th>{names}</tr></thead><tbody>{rows}</tbody></table>"
    if len(shown) < len(result.points):
        table += f"<p>{len(shown)} of the points. <code>to_dataframe()</code> has them all.</p>"
    return table
