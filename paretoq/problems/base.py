"""The `problem` section of a study."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    PositiveFloat,
    PositiveInt,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from paretoq.core.section import Section

Name = Annotated[str, Field(min_length=1, max_length=200)]
Beam = float | tuple[float, float]
"""A gantry angle, or a gantry and a couch angle, in degrees."""
Beams = Annotated[list[Beam], Field(min_length=1)]


class Variable(Section):
    name: Name
    type: Literal["continuous", "integer", "binary"] = "continuous"
    size: PositiveInt | None = None
    """The length of a vector variable; leave it out for a scalar."""
    lower: float | list[float | None] | None = None
    upper: float | list[float | None] | None = None
    start: float | list[float] | None = None


class Threshold(Section):
    value: float | None
    label: Name | None = None

    @model_serializer
    def _with_null(self) -> dict[str, float | str | None]:
        """A null value opens the category, so it stays when other nulls are left out."""
        return {"value": self.value} | ({"label": self.label} if self.label else {})


class Objective(Section):
    name: Name
    minimize: str | None = None
    maximize: str | None = None
    thresholds: list[float | Threshold | None] | None = None
    """The categories' limits, from best to worst; a last null leaves the worst one open."""
    worst: float | None = None
    """Nothing worse than this value is of interest."""

    @model_validator(mode="after")
    def _has_one_sense(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give exactly one of 'minimize' and 'maximize'")
        return self

    @property
    def expression(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        return "minimize" if self.maximize is None else "maximize"

    @property
    def sign(self) -> float:
        """The factor that turns the user's value into the f that is minimized, and back."""
        return 1.0 if self.maximize is None else -1.0


Objectives = Annotated[list[Objective], Field(min_length=2)]


class AlgebraicProblem(Section):
    kind: Literal["algebraic"] = "algebraic"
    variables: Annotated[list[Variable], Field(min_length=1)]
    parameters: dict[str, float | list[float] | list[list[float]]] = Field(default_factory=dict)
    """Numbers, vectors and matrices. Reading a study replaces {file: ...} by its numbers."""
    objectives: Objectives
    constraints: list[str] = Field(default_factory=list)
    convex: bool = False
    """The claim that the problem is convex once its integers are fixed."""
    configurations: Annotated[list[dict[str, int | list[int]]], Field(min_length=1)] | None = None
    """The values of the integer variables to try, by name; by default all that are feasible."""


class Search(Section):
    """A local search for good sets of beams."""

    beams: PositiveInt
    """The number of beams in a set."""
    max_configurations: Annotated[PositiveInt, Field(le=10_000)] = 200
    """The most sets to try."""
    starts: list[Beams] = Field(default_factory=list)
    """Sets to start from, besides the equispaced ones."""
    angles: Beams | None = None
    """The beams to choose from; by default the case's, or every 10° of a phantom."""


class RadiotherapyProblem(Section):
    kind: Literal["radiotherapy"]
    case: Annotated[str, Field(min_length=1)]
    """A path, a built-in phantom, or a sha256: id. Reading a study replaces a path by its id."""
    beams: Beams | None = None
    configurations: Annotated[list[Beams], Field(min_length=1)] | None = None
    search: Search | None = None
    max_fluence: PositiveFloat | None = None
    objectives: Objectives
    constraints: list[str] = Field(default_factory=list)


class Outputs(Section):
    """What a Python model returned when it was checked."""

    names: list[str]
    constraints: int
    samples: list[list[float | None]]
    """Values at fixed points, which show whether a model is still the same."""


class PythonProblem(Section):
    kind: Literal["python"]
    model: Annotated[str, Field(min_length=1, max_length=500)]
    """package.module:name of a paretoq.Model, a pymoo problem, or a function that returns one."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    """The keyword arguments for that function."""
    folder: str | None = None
    """Where the module is, if it is not installed; by default beside the study file."""
    objectives: list[Objective] = Field(default_factory=list)
    """By default the model's own. 'minimize' or 'maximize' names one of those."""
    convex: bool | None = None
    """The claim that the problem is convex once its integers are fixed; by default the model's."""
    configurations: Annotated[list[dict[str, int | list[int]]], Field(min_length=1)] | None = None
    """The values of the integer variables to try, by name; by default all within the bounds."""
    variables: SkipJsonSchema[list[Variable]] = Field(default_factory=list)
    outputs: SkipJsonSchema[Outputs | None] = None
    """Checking a study fills in these two."""

    @field_validator("arguments")
    @classmethod
    def _can_be_stored(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        try:
            json.dumps(arguments, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError("may hold only finite numbers, text, lists and mappings") from None
        return arguments


def _kind(problem: Any) -> Any:
    if isinstance(problem, dict):
        return problem.get("kind", "algebraic")
    return getattr(problem, "kind", "algebraic")


Problem = Annotated[
    Annotated[AlgebraicProblem, Tag("algebraic")]
    | Annotated[RadiotherapyProblem, Tag("radiotherapy")]
    | Annotated[PythonProblem, Tag("python")],
    Discriminator(_kind),
]
