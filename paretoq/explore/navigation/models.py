"""What a person asks of a front, and the answer. All values are in the user's units and signs."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from paretoq.core.errors import Fault, InputError

Number = Annotated[float, Field(allow_inf_nan=False)]


class Wish(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    values: list[Number] | dict[str, Number] = Field(default_factory=dict)
    """Where the sliders stand: the `f` of the last choice, or some values by objective."""
    move: dict[str, Number] = Field(default_factory=dict, max_length=1)
    """The objective whose slider is moved, and where to."""
    limits: dict[str, Number] = Field(default_factory=dict)
    """The worst value to accept, by objective."""
    locks: list[str] = Field(default_factory=list)
    """Objectives that must not get worse than their `values`."""
    within: int | None = None
    """The id of a point whose configuration to stay in."""

    @classmethod
    def of(cls, **fields: Any) -> Self:
        """From a function's arguments, of which None are left out. Raises InputError."""
        given = {key: value for key, value in fields.items() if value is not None}
        try:
            return cls(**given)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(Fault(first["msg"], str(first["loc"][0]))) from None


class Share(BaseModel):
    id: int
    weight: float


class Choice(BaseModel):
    """A solution chosen from a front."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    f: list[float]
    """What the sliders show: the same combination of the points' objectives."""
    ranges: list[tuple[float, float]]
    """Per objective, the least and the greatest value that limits, locks and the move leave."""
    points: list[Share]
    """The points that are mixed. Their weights add up to 1."""
    configuration: list[Any] | dict[str, Any] | None = None
    x: dict[str, Any] | None = None
    true_f: list[float] | None = None
    """The objectives evaluated at `x`."""
    feasible: bool | None = None
    """Whether `x` was found to meet all bounds and constraints."""
    structures: dict[str, Any] | None = None
    """For radiotherapy, the dose figures and histograms of `x`."""
    goals: list[dict[str, Any]] | None = None
    """For radiotherapy, the table of goals of `x`."""

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.true_f or self.f)
        return f"<Choice f=[{values}] from the points {[share.id for share in self.points]}>"

    __str__ = __repr__
