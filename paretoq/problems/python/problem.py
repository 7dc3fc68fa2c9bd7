"""The section of a study that names a Python model."""

import json
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator
from pydantic.json_schema import SkipJsonSchema

from paretoq.core.document import resolve_path
from paretoq.core.errors import Fault, Findings, InputError, ModelError, Replaced
from paretoq.core.section import Section
from paretoq.problems.base import Effort, Hazard, Objective, Traits
from paretoq.problems.configurations import Listed, ProblemInVariables
from paretoq.problems.encoding import Variable
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.python import loading
from paretoq.problems.python.interruption import interruptible
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import check_variables

FIELD = "problem.model"

MAX_SEARCHED = 50
"""With more continuous variables, a solver without derivatives is of little use."""


class Outputs(Section):
    """What a Python model returned when it was checked."""

    names: list[str]
    constraints: int
    samples: list[list[float | None]]
    """Values at fixed points, which show whether a model is still the same."""
    is_conic: bool = False
    """The model is CVXPY's, and its samples are sums over its data."""


class PythonProblem(ProblemInVariables):
    FAMILY = "paretoq.workers.models.python:PythonFamily"
    FAMILY_OF_VALUES = "paretoq.workers.models.black_box:BlackBoxFamily"
    TELLTALE = "model"
    BY_INDEX = True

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
    configurations: Listed | None = None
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

    @classmethod
    def of_object(cls, value: Any) -> dict[str, Any] | None:
        return {"kind": "python", "model": value} if loading.is_model(value) else None

    @classmethod
    def load_into(cls, value: Any, x: Mapping[str, Any], labels: Mapping[str, Any]) -> bool:
        if not (loading.is_model(value) and hasattr(value, "form")):
            return False
        shapes = {each["name"]: tuple(each["shape"] or ()) for each in value.variables}
        if shapes != {name: np.shape(values) for name, values in x.items()}:
            raise InputError("the solution is not of this model: their variables differ")
        value.form.put(np.hstack([np.ravel(x[name]) for name in shapes]))
        return True

    @classmethod
    def admit(cls, data: dict[str, Any], folder: Path | None) -> None:
        """A user's own study may run any model, and another only what the operator allows."""
        model, own_folder = data.get("model"), data.get("folder", ".")
        if folder is None:
            if "folder" in data:
                cause = "a study sent to a server cannot name one"
                raise InputError(Fault(cause, "problem.folder"))
            if isinstance(model, str) and not loading.is_allowed(model):
                raise InputError(Fault(loading.refusal(model), FIELD))
        elif _is_object(model):
            data["model"] = loading.hold(model)
        elif isinstance(model, str) and isinstance(own_folder, str):
            data["folder"] = str(resolve_path(own_folder, folder).resolve())
            loading.trust(model, data["folder"])

    @classmethod
    def check_portable(cls, data: dict[str, Any], findings: Findings) -> None:
        if _is_object(data.get("model")):
            findings.refuse(FIELD, "a server takes a model only by its name, package.module:name")

    @classmethod
    def replace_faulty(cls, data: dict[str, Any], key: str, replaced: Replaced) -> None:
        if key != "convex":
            super().replace_faulty(data, key, replaced)
        if key in ("model", "arguments", "folder"):
            data["model"] = "?"
            replaced.fields.append(FIELD)

    def completed(self, cases: CaseStore, findings: Findings, effort: Effort) -> Any:
        from paretoq.problems.python.checks import check_python

        return check_python(self, findings, effort)

    def check(self, cases: CaseStore, findings: Findings) -> tuple[Traits, str]:
        is_smooth = not (findings.withdrawal or findings.kink)
        traits = Traits(
            convex=bool(self.convex),
            integers=bool(self.integers),
            smooth=is_smooth,
            rough=findings.is_rough,
        )
        if self.is_conic:
            return Traits(conic=True, convex=True, integers=traits.integers), ""
        return traits, "" if self.convex else "the model"

    @property
    def is_conic(self) -> bool:
        return self.outputs is not None and self.outputs.is_conic

    @property
    def claims_convexity(self) -> bool:
        return bool(self.convex) and not self.is_conic

    def try_premises(self, findings: Findings) -> str:
        if self.is_conic:
            return "CVXPY's rules prove the model convex"
        from paretoq.problems.python.opened import OpenedModel
        from paretoq.problems.python.premises import try_premises

        try_premises(self, OpenedModel(self).calls, findings)
        tested = "probing finds the model smooth"
        tested += " where the solves ended" if findings.kink else ""
        return tested + (", and nothing against its convexity" if self.convex else "")

    def integer_ranges(self) -> np.ndarray | None:
        if self.configurations is not None or not self.integers:
            return None
        integers = check_variables(self.integers, Findings(), by_index=True) or []
        return np.hstack([[each.lower, each.upper] for each in integers]).astype(np.int64)

    def hazards(self) -> set[Hazard]:
        found: set[Hazard] = set() if self.is_conic else {"undefined", "rough"}
        return found | {"tight"} if self.outputs and self.outputs.constraints else found

    @property
    def may_be_searched(self) -> bool:
        return 0 < self.continuous_count <= MAX_SEARCHED

    def check_reach(self, workers: int | None, broker: str | None) -> None:
        if broker and loading.is_object(self):
            raise InputError(
                "a cluster's workers take a model only by its name: put it in a module that they "
                "can import, and give {'problem': {'kind': 'python', 'model': 'module:name'}}"
            )
        if workers != 0:
            self.pack()

    def pack(self) -> bytes | None:
        return loading.pack(self)

    def unpack(self, parcel: bytes) -> None:
        loading.unpack(self, parcel)

    def interruptible(self, should_stop: Callable[[], bool]) -> AbstractContextManager[Any]:
        return interruptible(should_stop)

    def evaluator(self, cases: CaseStore) -> Evaluator:
        from paretoq.problems.python.conic import OpenedForm
        from paretoq.problems.python.evaluation import PythonEvaluator

        return OpenedForm(self) if self.is_conic else PythonEvaluator(self)

    def with_model(self, model: str | None) -> Self:
        """A folder may come from anyone, so it cannot name a model to run by itself."""
        problem = self
        if model is not None:
            is_at_home = model == problem.model and problem.folder and Path(problem.folder).is_dir()
            folder = problem.folder if is_at_home else str(Path.cwd())
            problem = problem.model_copy(update={"model": model, "folder": folder})
            loading.trust(model, folder)
        elif loading.is_object(problem):
            raise InputError(
                "the study's model was a Python object; give --model MODULE:NAME to say where it is"
            )
        elif not loading.is_allowed(problem.model):
            place = f" from {problem.folder}" if problem.folder else ""
            raise InputError(
                f"verifying runs the study's Python model{place}; give --model {problem.model} "
                "if you trust it"
            )
        try:
            problem.evaluator(CaseStore())
        except ModelError as error:
            raise InputError(Fault(str(error), "--model")) from None
        return problem


def _is_object(model: Any) -> bool:
    return loading.is_model(model) or callable(model)
