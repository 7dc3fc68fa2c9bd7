"""What a kind of problem is: its section of a study, and all that the rest may ask of it.

A kind's methods import what they need when they run, since most of it is slow to load.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveInt, model_serializer, model_validator

from paretoq.core.errors import Fault, Findings, InputError, Replaced
from paretoq.core.section import Section
from paretoq.core.subproblem import Configuration
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.radiotherapy.cases.store import CaseStore

Name = Annotated[str, Field(min_length=1, max_length=200)]
Beam = float | tuple[float, float]
"""A gantry angle, or a gantry and a couch angle, in degrees."""
Beams = Annotated[list[Beam], Field(min_length=1)]


Hazard = Literal["undefined", "kink", "steep", "rough", "tight"]
"""What may make solves fail. `rough` is a kink or noise that cannot be seen in a formula."""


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
    def threshold_values(self) -> list[float | None]:
        """Without their labels."""
        return [t.value if isinstance(t, Threshold) else t for t in self.thresholds or []]

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        return "minimize" if self.maximize is None else "maximize"

    @property
    def sign(self) -> float:
        """The factor that turns the user's value into the f that is minimized, and back."""
        return 1.0 if self.maximize is None else -1.0


Objectives = Annotated[list[Objective], Field(min_length=1)]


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
    bound: bool = False
    """Also bound the error against every set of these beams, by solving with all of them."""


class Traits(Section):
    """Each is true only where it is known or claimed, and holds once the integers are fixed."""

    linear: bool = False
    quadratic: bool = False
    """No function is more than quadratic."""
    convex: bool = False
    integers: bool = False
    """The problem has integer variables."""
    smooth: bool = False
    dose: bool = False
    """All functions are dose functions of a fluence."""
    dose_volume: bool = False
    """Some of them are `D` or `V`, which have no useful derivatives."""
    formulas: bool = False
    """It is an `AlgebraicProblem`, whose terms a back end can read."""
    discrete: bool = False
    """All its variables are integers."""
    linear_program: bool = False
    """It is linear in its integers too, once each `abs` and `max` has become a variable."""
    rough: bool = False
    """Finite differences are of no use for it, or would take more evaluations than it allows."""
    conic: bool = False
    """It is a CVXPY model."""
    quadratic_program: bool = False
    """It would be a linear program without integers, but for quadratic terms in its objectives."""
    variables: int = 0
    """How many it has, if it is in formulas."""
    free_integers: bool = False
    """The back end has to solve for the integers, and the other traits hold with those free."""

    def freed(self) -> Self:
        unknown = {"linear": False, "quadratic": False, "convex": False, "smooth": False}
        return self.model_copy(update=unknown | {"free_integers": True})


class Delivery(Section):
    """What a back end's outcomes prove, for a problem of certain traits."""

    global_optimum: bool
    cuts: bool
    """An outcome's normal gives a hyperplane that supports all that is attainable."""
    integers: bool = False
    """It solves for the integer variables itself. Otherwise a subproblem has to fix them."""
    stationary: bool = True
    """Its solutions are local optima at least. If not, nothing is guaranteed."""


class Effort(NamedTuple):
    """What checking a problem may spend, and what it need not find out."""

    seconds: float | None = None
    """The study's time limit."""
    derivatives: bool | None = None
    """Whether the solver will use them, if the study says so."""


class Problem(Section, ABC):
    """The `problem` section. A kind adds its fields, and is registered in `kinds.KINDS`."""

    FAMILY: ClassVar[str]
    """The module:name of the `Family` that builds its models, from the problem and the cases."""
    FAMILY_OF_VALUES: ClassVar[str | None] = None
    """A cheaper one for a back end without derivatives, if there is any."""
    HAS_OWN_UNITS: ClassVar[bool] = False
    """Its solves have never depended on the user's units, so none is tried by solving again."""

    if TYPE_CHECKING:  # each kind declares these, in the order in which it is stored
        kind: Any
        objectives: list[Objective]

    # Reading. `data` is the tidied section, which is changed in place. A study from someone else
    # has no `folder`, and may name no file.

    @classmethod
    def of_object(cls, value: Any) -> dict[str, Any] | None:
        """The section that a Python object stands for, if it is of this kind."""
        return None

    @classmethod
    def load_into(cls, value: Any, x: Mapping[str, Any], labels: Mapping[str, Any]) -> bool:
        """Put a solution into such an object, if it is of this kind and can hold one."""
        return False

    @classmethod
    def read_files(
        cls, data: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
    ) -> None:
        """Put what the files hold in the place of their names."""

    @classmethod
    def admit(cls, data: dict[str, Any], folder: Path | None) -> None:
        """Let this process run the code that the section names, or raise InputError."""

    @classmethod
    def check_portable(cls, data: dict[str, Any], findings: Findings) -> None:
        """Refuse what cannot be sent to a server."""

    @classmethod
    def replace_faulty(cls, data: dict[str, Any], key: str, replaced: Replaced) -> None:
        """Put something harmless under a key that does not fit the schema."""
        data.pop(key, None)
        replaced.fields.append(f"problem.{key}")

    @classmethod
    def describe_files(cls, properties: dict[str, Any]) -> None:
        """Add what `read_files` replaces to the JSON Schema of the section."""

    # Checking

    def completed(self, cases: CaseStore, findings: Findings, effort: Effort) -> Self | None:
        """As it is stored; None if that cannot be had."""
        return self

    @abstractmethod
    def check(self, cases: CaseStore, findings: Findings) -> tuple[Traits, str]:
        """Its traits and, unless it is convex, the part that is not known to be."""

    @property
    def claims_convexity(self) -> bool:
        return False

    def try_premises(self, findings: Findings) -> str | None:
        """Test again what a guarantee rests on, and say what was tested."""
        return None

    @abstractmethod
    def hazards(self) -> set[Hazard]: ...

    # Configurations

    @property
    @abstractmethod
    def choices(self) -> str | None:
        """What gives it configurations, in words, if anything does."""

    @abstractmethod
    def list_configurations(self) -> list[Configuration | None]:
        """[None] if there is no choice to make, and none for a search. Raises InputError."""

    def integer_ranges(self) -> np.ndarray | None:
        """The lower and the upper bounds, if all integers between them are configurations."""
        return None

    @abstractmethod
    def in_user_terms(self, configuration: Configuration | None) -> Any:
        """As a result shows it."""

    @property
    def is_discrete(self) -> bool:
        """Whether each configuration is a single point."""
        return False

    @property
    def continuous_count(self) -> int:
        """Of its named variables' elements."""
        return 0

    @property
    def has_listed_configurations(self) -> bool:
        return getattr(self, "configurations", None) is not None

    def objective_steps(self) -> list[float]:
        """Any two values of an objective differ by a multiple of its step. 0 if it has none."""
        return [0.0] * len(self.objectives)

    @property
    def local_search(self) -> Search | None:
        return None

    def search_angles(self, cases: CaseStore) -> list[Beam]:
        """What a `local_search` chooses from."""
        return []

    # Solving

    @property
    def may_be_searched(self) -> bool:
        """Whether a solver without derivatives is worth a try, where those keep failing."""
        return False

    @property
    def case_id(self) -> str:
        """The case that a worker needs besides the problem, if any."""
        return ""

    def check_reach(self, workers: int | None, broker: str | None) -> None:
        """Raise InputError if it cannot get to these workers."""

    def pack(self) -> bytes | None:
        """What a child of this process needs to run its code. It must never go anywhere else."""
        return None

    def unpack(self, parcel: bytes) -> None:
        """Take what the parent has packed."""

    def interruptible(self, should_stop: Callable[[], bool]) -> AbstractContextManager[Any]:
        """Within the block, a user's code that runs in this process is stopped when it should."""
        return nullcontext()

    # Results

    @abstractmethod
    def evaluator(self, cases: CaseStore) -> Evaluator:
        """Raises ModelError if it needs code that this process cannot load, or may not run."""

    @abstractmethod
    def point_fields(self, x: Mapping[str, Any], configuration: Any) -> dict[str, Any]:
        """The `x` and the `configuration` of a point of the result, from the stored plain ones."""

    @property
    def variable_labels(self) -> dict[str, Any]:
        """The `labels` of a result."""
        return {}

    def with_model(self, model: str | None) -> Self:
        """With the code that the user of `verify` names. Raises InputError if that cannot run."""
        if model is not None:
            raise InputError(Fault("this study has no Python model", "--model"))
        return self
