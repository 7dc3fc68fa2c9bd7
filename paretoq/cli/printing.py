"""Standard output of the commands that manage a server: tables for people, JSON for programs."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import typer


def print_json(value: Any) -> None:
    typer.echo(json.dumps(value, default=datetime.isoformat))


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _cell(value: Any) -> str:
    """Others chose the names that are shown, and must not get to steer the terminal."""
    match value:
        case None:
            return "-"
        case datetime():
            return f"{value.astimezone():%Y-%m-%d %H:%M}"
        case float():
            return f"{value:.3g}"
    return "".join(each if each.isprintable() else " " for each in str(value))
