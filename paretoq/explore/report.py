"""`report.html`: a study's page in one file that needs no server and no network."""

import base64
import hashlib
import html
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.result import ResultData
from paretoq.explore.navigation.models import Wish
from paretoq.explore.navigation.navigator import Navigator, without_tails
from paretoq.explore.origin import Origin
from paretoq.explore.view import dose
from paretoq.explore.view.pictures import page, to_json

STATIC = Path(__file__).parent / "view" / "static"
MAX_NUMBERS = 2_000_000
"""A report holds the points' variables only if they are no more than this."""

_IMPORT = re.compile(r'^import .* from "\./([\w.]+)";\n', re.MULTILINE)
_PAGE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{name} · paretoq</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<main id="main"><noscript>This report needs JavaScript.</noscript></main>
<script type="application/json" id="study">{study}</script>
<script>{plotly}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def plotly_script() -> Path:
    """The copy of plotly.js in the installed package, which is slow to import."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def report(result: ResultData, origin: Origin) -> str:
    numbers = sum(np.size(value) for point in result.points[:1] for value in point.x.values())
    fields = {"configuration", "structures", "goals"}
    if numbers * len(result.points) <= MAX_NUMBERS:
        fields.add("x")
    solutions = {point.id: point.model_dump(include=fields) for point in result.points}
    study = page(result, origin.history) | {"solutions": solutions}
    if result.points and origin.has_slices:
        study["slice"] = _first_slice(without_tails(result), origin)
    plotly, script = plotly_script().read_text("utf-8"), _joined("report.js", set())
    style = (STATIC / "style.css").read_text("utf-8")
    policy = (
        f"default-src 'none'; script-src {_digest(plotly)} {_digest(script)}; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'"
    )
    return _PAGE.format(
        policy=policy,
        name=html.escape(result.name),
        style=style,
        study=to_json(study),
        plotly=plotly,
        script=script,
    )


def _first_slice(result: ResultData, origin: Origin) -> dict[str, Any]:
    """That of the plan with which the report opens. One for each plan would take too long."""
    (share,) = Navigator(result.model_copy(update={"convex": False})).choose(Wish()).points
    plan = next(point for point in result.points if point.id == share.id)
    picture = origin.section(plan, dose.greatest(result.points))
    caption = f"{picture.caption} In a report, it does not follow the sliders."
    return vars(picture) | {"title": f"Dose of point {plan.id}", "caption": caption}


def _digest(text: str) -> str:
    """What lets an inline script with this text pass a Content-Security-Policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _joined(module: str, seen: set[str]) -> str:
    """A module after all that it imports. So no two of them may declare the same name."""
    if module in seen:
        return ""
    seen.add(module)
    text = (STATIC / module).read_text("utf-8")
    return "".join(_joined(name, seen) for name in _IMPORT.findall(text)) + _IMPORT.sub("", text)
