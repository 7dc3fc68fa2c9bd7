"""The section of a study that states a problem in formulas."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from paretoq.core.errors import Findings, Replaced
from paretoq.core.section import plain_schema
from paretoq.core.subproblem import Configuration
from paretoq.problems.algebraic.naming import Naming
from paretoq.problems.algebraic.sparse import SparseMatrix
from paretoq.problems.algebraic.tables.table import TableFile
from paretoq.problems.base import Effort, Hazard, Objectives, Traits
from paretoq.problems.configurations import Listed, ProblemInVariables
from paretoq.problems.encoding import Variable
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import Unknown, check_variables

Parameter = float | list[float] | list[list[float]] | SparseMatrix


class AlgebraicProblem(ProblemInVariables):
    FAMILY = "paretoq.workers.models.algebraic.model:AlgebraicFamily"
    FREE_FORM = ("naming",)

    kind: Literal["algebraic"] = "algebraic"
    variables: Annotated[list[Variable], Field(min_length=1)]
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    """Numbers, vectors and matrices. Reading a study replaces {file: ...} by its numbers."""
    objectives: Objectives
    constraints: list[str] = Field(default_factory=list)
    convex: bool = False
    """The claim that the problem is convex once its integers are fixed."""
    configurations: Listed | None = None
    """The values of the integer variables to try, by name; by default all that are feasible."""
    labels: dict[str, list[list[str] | None]] = Field(default_factory=dict)
    """For a parameter, the labels of each of its axes. Reading a study takes them from tables."""
    naming: Naming | None = None
    """For a model from Pyomo or from a file: the variables that a result has."""

    @classmethod
    def of_object(cls, value: Any) -> dict[str, Any] | None:
        if not is_pyomo(value):
            return None
        from paretoq.problems.algebraic.importing.pyomo import read_model

        return read_model(value)

    @classmethod
    def load_into(cls, value: Any, x: Mapping[str, Any], labels: Mapping[str, Any]) -> bool:
        if is_pyomo(value):
            from paretoq.problems.algebraic.importing.pyomo import load_solution

            load_solution(value, x, labels)
        return is_pyomo(value)

    @classmethod
    def read_files(
        cls, data: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
    ) -> None:
        from paretoq.problems.algebraic.tables.parameters import read_parameters

        if isinstance(data.get("parameters"), dict):
            read_parameters(data, folder, findings)

    @classmethod
    def replace_faulty(cls, data: dict[str, Any], key: str, replaced: Replaced) -> None:
        if key == "variables":
            data[key] = _harmless_variables(data.get(key), replaced)
        elif key not in ("convex", "parameters") or not isinstance(data[key], bool | dict):
            super().replace_faulty(data, key, replaced)
            replaced.messages += ["unknown name"] * (key == "parameters")

    @classmethod
    def describe_files(cls, properties: dict[str, Any]) -> None:
        parameters = properties["parameters"]
        parameters["description"] = "Numbers, vectors, matrices, labelled numbers, or {file: NAME}."
        labelled = {"type": "object", "additionalProperties": {"type": "number"}}
        forms = [plain_schema(TableFile), labelled, labelled | {"additionalProperties": labelled}]
        parameters["additionalProperties"]["anyOf"] += forms

    def completed(self, cases: CaseStore, findings: Findings, effort: Effort) -> Any:
        from paretoq.problems.algebraic.labels.alignment import aligned

        if self.naming:
            self.naming.check(self.variables, findings)
        has_labels = self.labels or any(variable.labels for variable in self.variables)
        return aligned(self, findings) if has_labels else self

    def unknowns(self, findings: Findings) -> list[Unknown] | None:
        return check_variables(self.variables, findings)

    def check(self, cases: CaseStore, findings: Findings) -> tuple[Traits, str]:
        from paretoq.problems.algebraic.checks import check

        traits, doubt = check(self, findings)
        for i, name in enumerate(self.naming.constraints if self.naming else []):
            doubt = name if doubt == f"problem.constraints[{i}]" else doubt
        return traits, doubt

    def try_premises(self, findings: Findings) -> str | None:
        from paretoq.problems.algebraic.checks import check

        if not self.convex:
            return None
        check(self, findings)
        return "no counterexample to the claim of convexity is found"

    def hazards(self) -> set[Hazard]:
        from paretoq.problems.algebraic.checks import hazards

        return hazards(self)

    def objective_steps(self) -> list[float]:
        from paretoq.problems.algebraic.program import compile_problem
        from paretoq.problems.algebraic.steps import objective_steps

        return objective_steps(compile_problem(self))

    def feasible_values(self, integers: list[Unknown]) -> list[Configuration]:
        from paretoq.problems.algebraic.enumeration import feasible_values

        return feasible_values(self, integers)

    def evaluator(self, cases: CaseStore) -> Evaluator:
        from paretoq.problems.algebraic.evaluation import AlgebraicEvaluator

        return AlgebraicEvaluator(self)

    @property
    def variable_labels(self) -> dict[str, Any]:
        if self.naming is None:
            return super().variable_labels
        return {name: [labels] for name, labels in self.naming.labels.items()}

    def shown(self, x: Mapping[str, Any]) -> dict[str, Any]:
        return self.naming.shown(self.variables, x) if self.naming else super().shown(x)

    def stored(self, x: Mapping[str, Any]) -> dict[str, Any]:
        return self.naming.stored(self.variables, x) if self.naming else super().stored(x)


def is_pyomo(value: Any) -> bool:
    """Without importing Pyomo, which is the user's own to install."""
    return any(kind.__module__ == "pyomo.core.base.block" for kind in type(value).__mro__)


def _harmless_variables(given: Any, replaced: Replaced) -> list[Any]:
    variables = list(given) if isinstance(given, list) and given else [None]
    for i, variable in enumerate(variables):
        if Variable.fits(variable):
            continue
        replaced.fields += [f"problem.variables[{i}]", "problem.configurations"]
        written = variable if isinstance(variable, dict) else {}
        variables[i] = {key: written.get(key) for key in ("name", "size", "shape", "labels")}
        if not Variable.fits(variables[i]):
            name = written.get("name")
            replaced.messages.append(f"unknown name '{name}'" if name else "unknown name")
            variables[i] = {"name": f"?{i}"}
    return variables
