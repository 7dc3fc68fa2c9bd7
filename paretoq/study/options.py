"""The `method` and `limits` sections of a study."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from paretoq.core.section import Section
from paretoq.study.methods import MethodName


class Box(Section):
    lower: list[float]
    upper: list[float]


class MethodOptions(Section):
    """The options of all methods. Checking refuses those that the chosen method does not take."""

    name: Literal["auto"] | MethodName = "auto"
    scale: list[PositiveFloat] | None = None
    """The unit of `tolerance` and `spacing` per objective; by default its range over anchors."""
    restarts: Annotated[NonNegativeInt, Field(le=100)] | None = None
    """Further solves of each subproblem from other starts; by default none if it is convex."""
    tolerance: NonNegativeFloat | None = None
    """The error bound to reach. 0 asks for the exact front, where that is finite."""
    max_objectives: Annotated[int, Field(ge=2)] | None = None
    """Merge the most correlated objectives into sums, until only so many are left."""
    unmerged: list[str] | None = None
    """The names of objectives that `max_objectives` leaves as they are."""

    tradeoff_bounds: NonNegativeFloat | list[list[NonNegativeFloat]] | None = None
    """sandwich: the matrix T, or one number for all its entries off the diagonal."""
    memory_mb: PositiveFloat | None = None
    """sandwich: the memory budget for the outer approximation's vertices."""

    box: Box | None = None
    """hyperbox: the part of objective space to cover, in the user's units and signs."""
    stop: Literal["error_bound", "box_size"] | None = None
    """hyperbox: which measure must fall to `tolerance`."""

    spacing: PositiveFloat | None = None
    """adaptive: the distance between neighbouring points."""
    direction: list[float] | None = None
    """adaptive: the Pascoletti–Serafini direction r."""
    cone: list[list[float]] | None = None
    """adaptive: the ordering cone, as rows l with l·y ≥ 0."""
    grid: PositiveInt | list[PositiveInt] | None = None
    """adaptive: the coarse grid's size per axis, for three or more objectives."""

    strategy: Literal["auto", "box", "supported", "convex"] | None = None
    """categories: how cells are decided."""

    points: Annotated[int, Field(ge=2)] | None = None
    """configurations: the number of ε values, for two objectives."""
    range: tuple[float, float] | None = None
    """configurations: the interval of the second objective that the ε values span."""


class Limits(Section):
    max_solves: PositiveInt | None = None
    """The most nonlinear solves that the study may start."""
    max_seconds: PositiveFloat | None = None
    """The study's running time, summed over resumptions."""
    solve_seconds: PositiveFloat | None = None
    """The time for one attempt at a subproblem."""
    max_evaluations: PositiveInt | None = None
    """The most points at which a Python model is evaluated, by checking and all workers."""
