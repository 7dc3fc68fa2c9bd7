"""A study's result, as `result.json`, the HTTP API and `paretoq.solve` give it."""

import csv
import io
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from paretoq.errors import Fault, InputError

Status = Literal[
    "queued",
    "running",
    "paused",
    "converged",
    "limit_reached",
    "incomplete",
    "cancelled",
    "infeasible",
    "unbounded",
    "failed",
]
UNFINISHED: tuple[Status, ...] = ("queued", "running", "paused")


class ObjectiveInfo(BaseModel):
    name: str
    sense: Literal["minimize", "maximize"]


class Point(BaseModel):
    """A feasible, non-dominated solution. Methods and kinds of problem may add fields."""

    model_config = ConfigDict(extra="allow")

    id: int
    f: list[float]
    x: dict[str, Any]
    configuration: list[Any] | dict[str, Any] | None = None
    categories: list[int] | None = None


class Quality(BaseModel):
    error_bound: float | None = None
    scale: list[float] | None = None
    guarantee: Literal["global", "local", "none"] = "none"


class Stats(BaseModel):
    solves: int = 0
    failed_solves: int = 0
    solver_seconds: float = 0.0
    coordinator_seconds: float = 0.0
    wall_seconds: float = 0.0


class Result(BaseModel):
    """The points found and how good they are. Its attributes are the keys of `result.json`."""

    format: Literal[1] = 1
    name: str
    method: str
    status: Status
    message: str
    objectives: list[ObjectiveInfo]
    convex: bool = False
    """Whether points of one configuration may be mixed."""
    points: list[Point]
    quality: Quality
    stats: Stats
    warnings: list[str]
    details: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a `result.json`, or the folder that holds one."""
        file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        try:
            return cls.model_validate_json(file.read_bytes())
        except OSError as error:
            raise InputError(Fault(str(error.strerror), file=str(file))) from error
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(Fault(f"not a result: {first['msg']}", field, str(file))) from error

    @property
    def f(self) -> np.ndarray:
        """The objective values: a row per point, in the user's units and signs."""
        return np.array([point.f for point in self.points]).reshape(-1, len(self.objectives))

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return self.model_dump_json()

    def to_csv(self) -> str:
        """A row per point: its id, objectives, categories, and its beams or variables."""
        header, rows = self._table()
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([_inert(cell) for cell in row] for row in (header, *rows))
        return text.getvalue()

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        cells = [self._cells(point) for point in self.points]
        header = ["id", *(objective.name for objective in self.objectives)]
        header += [name for name, _ in cells[0]] if cells else []
        rows = [
            [point.id, *point.f, *(value for _, value in rest)]
            for point, rest in zip(self.points, cells, strict=True)
        ]
        return header, rows

    def _cells(self, point: Point) -> list[tuple[str, Any]]:
        pairs = zip(self.objectives, point.categories or [], strict=False)
        cells: list[tuple[str, Any]] = [(f"category({o.name})", number) for o, number in pairs]
        if isinstance(point.configuration, list):  # fluences are too many for a table
            beams = ("/".join(f"{a:g}" for a in np.atleast_1d(b)) for b in point.configuration)
            return [*cells, ("beams", " ".join(beams))]
        for name, value in point.x.items():
            if isinstance(value, list):
                cells += [(f"{name}[{index}]", entry) for index, entry in enumerate(value)]
            else:
                cells.append((name, value))
        return cells

    def __repr__(self) -> str:
        return f"<Result {self.name!r}: {self.status}, {len(self.points)} points>"

    __str__ = __repr__


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
