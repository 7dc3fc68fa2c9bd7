"""The data of a study's result, as in `result.json`."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from paretoq.core.errors import InputError

_LISTED_POINTS = 12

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

    @property
    def structures(self) -> dict[str, Any]:
        """For radiotherapy, the dose figures and histograms by structure."""
        return (self.model_extra or {}).get("structures", {})

    @property
    def goals(self) -> list[dict[str, Any]]:
        """For radiotherapy, each goal and reported figure, with its value and whether it is met."""
        return (self.model_extra or {}).get("goals", [])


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
    evaluations: int = 0
    """Of a Python model, checking included."""
    unreported_evaluations: int = 0
    """What `max_evaluations` has granted to attempts that are running, or that never reported."""
    waiting_seconds: float = 0.0
    seconds_left: float | None = None


class ResultData(BaseModel):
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
    labels: dict[str, list[list[str] | None]] = Field(default_factory=dict)
    """For each variable that has labels: a list of them per axis, or None for an axis without."""

    def point(self, key: int) -> Point:
        """The point with this id. Raises InputError."""
        for point in self.points:
            if point.id == key:
                return point
        ids = [str(point.id) for point in self.points]
        listed = ", ".join(ids[:_LISTED_POINTS]) + (", …" if len(ids) > _LISTED_POINTS else "")
        raise InputError(f"the result has no point {key!r}; it has {listed or 'none at all'}")

    @property
    def f(self) -> np.ndarray:
        """The objective values: a row per point, in the user's units and signs."""
        return np.array([point.f for point in self.points]).reshape(-1, len(self.objectives))

    @property
    def x(self) -> dict[str, np.ndarray]:
        """The variables by name, each with a row per point."""
        names = self.points[0].x if self.points else ()
        return {name: _stacked([point.x[name] for point in self.points]) for name in names}


def _stacked(rows: list[Any]) -> np.ndarray:
    """Fluences of different beams differ in length, and give an array of arrays."""
    if len({np.size(row) for row in rows}) == 1:
        return np.array(rows)
    return np.array([np.array(row) for row in rows], dtype=object)
