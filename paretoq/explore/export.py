"""One solution as a file: a table or JSON for any problem, and a kind's own formats."""

import csv
import io
import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.errors import Fault, InputError
from paretoq.core.result import Point, ResultData
from paretoq.explore.navigation.models import Choice
from paretoq.explore.origin import Origin

PLAIN_FORMATS = ".csv", ".json"


def export(
    result: ResultData, origin: Origin | None, solution: Point | Choice | int, to: Path
) -> None:
    """The file appears whole or not at all. Raises InputError."""
    solution = solution if isinstance(solution, Point | Choice) else result.point(solution)
    if solution.x is None:
        raise InputError("this choice has no variables")
    content, name = io.BytesIO(), to.name.lower()
    if name.endswith(".json"):
        content.write(json.dumps(_described(result, solution), indent=1).encode() + b"\n")
    elif name.endswith(".csv"):
        content.write(csv_text([["name", "value"], *_rows(result, solution)]).encode())
    else:
        evaluator = origin.evaluator if origin else None
        formats = evaluator.formats if evaluator else ()
        if evaluator is None or (ending := next(filter(name.endswith, formats), None)) is None:
            cause = f"the name must end in one of {', '.join([*PLAIN_FORMATS, *formats])}"
            if origin is None and isinstance(solution.configuration, list):
                cause += "; other formats need the study, as in Result.load(folder, study)"
            raise InputError(Fault(cause, file=str(to)))
        evaluator.write(solution.x, solution.configuration, ending, content)
    _write(to, content.getvalue())


def entry_names(result: ResultData, x: dict[str, Any]) -> list[str]:
    """Of each number among the variables, as in w[Gold] or flow[0,2]."""
    names = []
    for name, value in x.items():
        shape = np.shape(value)
        labels = result.labels.get(name) or [None] * len(shape)
        axes = [own or map(str, range(n)) for own, n in zip(labels, shape, strict=False)]
        names += [f"{name}[{','.join(at)}]" for at in product(*axes)] if shape else [name]
    return names


def entries(x: dict[str, Any]) -> list[Any]:
    parts = (np.ravel(each).tolist() if isinstance(each, list) else [each] for each in x.values())
    return [entry for part in parts for entry in part]


def beam_names(beams: list[Any]) -> str:
    return " ".join("/".join(f"{angle:g}" for angle in np.atleast_1d(beam)) for beam in beams)


def goal_cells(goals: list[dict[str, Any]] | None) -> dict[str, Any]:
    """By column: each figure's value, and after it whether a goal on it is met."""
    cells = {}
    for row in goals or ():
        if row["met"] is None:
            cells[row["goal"]] = row["value"]
        else:
            cells[f"value({row['goal']})"] = row["value"]
            cells[f"goal({row['goal']})"] = "pass" if row["met"] else "fail"
    return cells


def csv_text(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _values(solution: Point | Choice) -> list[float]:
    return (solution.true_f if isinstance(solution, Choice) else None) or solution.f


def _described(result: ResultData, solution: Point | Choice) -> dict[str, Any]:
    names, f = [objective.name for objective in result.objectives], _values(solution)
    fields = solution.model_dump(mode="json", exclude={"ranges", "true_f"}, exclude_none=True)
    heading = {"study": result.name, "objectives": dict(zip(names, f, strict=True))}
    return heading | fields | {"f": f} | ({"labels": result.labels} if result.labels else {})


def _rows(result: ResultData, solution: Point | Choice) -> Iterator[list[Any]]:
    names, x = [objective.name for objective in result.objectives], solution.x or {}
    yield from map(list, zip(names, _values(solution), strict=True))
    categories = solution.categories if isinstance(solution, Point) else None
    yield from ([f"category({n})", k] for n, k in zip(names, categories or (), strict=False))
    if isinstance(solution.configuration, list):
        yield ["beams", beam_names(solution.configuration)]
    yield from map(list, goal_cells(solution.goals).items())
    yield from map(list, zip(entry_names(result, x), entries(x), strict=True))


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        if partial.is_file():
            partial.unlink()
        raise InputError(Fault(f"cannot write it: {error.strerror}", file=str(path))) from None
