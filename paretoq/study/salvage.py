"""Checking the rest of a study whose problem does not fit the schema, so that all is told at once.

What is faulty gives way to something harmless, and what is then said about that is dropped.
"""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from paretoq.core.errors import Fault
from paretoq.core.findings import Findings
from paretoq.core.section import Section
from paretoq.problems.base import Objective, Variable
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.checking import check_study
from paretoq.study.schema import Study

_REQUIRED = {"case": "?", "model": "?"}


@dataclass
class _Replaced:
    fields: list[str] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    """How the faults begin that follow from a replacement, wherever they are."""

    def explain(self, fault: Fault) -> bool:
        inside = tuple(f"{name}{sign}" for name in self.fields for sign in ".[")
        return f"{fault.field}.".startswith(inside) or fault.message.startswith((*self.messages,))


def further_faults(data: dict[str, Any], known: list[Fault], cases: CaseStore) -> list[Fault]:
    """`data` is tidy, and `known` is what validating it has found."""
    replaced = _Replaced()
    problem = data.get("problem")
    if not isinstance(problem, dict):
        problem = {}
        replaced.fields.append("problem")
    problem = dict(problem)
    kind = problem.get("kind", "algebraic")
    for key in {fault.field.split(".")[1].split("[")[0] for fault in known if _is_inside(fault)}:
        if key == "variables" and kind == "algebraic":
            problem[key] = _variables(problem.get(key), replaced)
        elif key == "objectives":
            problem[key] = _objectives(problem.get(key), replaced)
        elif key == "constraints" and isinstance(problem[key], list):
            problem[key] = _constraints(problem[key], replaced)
        elif key not in ("convex", "parameters") or not isinstance(problem[key], bool | dict):
            _drop(problem, key, replaced)
    if not problem:
        problem = {"variables": _variables([], replaced), "objectives": _objectives([], replaced)}
    try:
        study = Study.model_validate(data | {"problem": problem})
    except ValidationError:
        return []
    if study.method.name == "auto":  # which method that stands for is not known
        replaced.fields.append("method")
        replaced.messages.append("the categories method")
    findings = Findings(faults=list(known))
    check_study(study, cases, findings)
    return [fault for fault in findings.faults[len(known) :] if not replaced.explain(fault)]


def _is_inside(fault: Fault) -> bool:
    return fault.field.startswith("problem.")


def _fits(section: type[Section], data: Any) -> bool:
    try:
        section.model_validate(data)
    except ValidationError:
        return False
    return True


def _drop(problem: dict[str, Any], key: str, replaced: _Replaced) -> None:
    problem.pop(key, None)
    replaced.fields.append(f"problem.{key}")
    if key in _REQUIRED:
        problem[key] = _REQUIRED[key]
    elif key == "parameters":
        replaced.messages.append("unknown name")
    elif key in ("beams", "configurations", "search"):
        replaced.messages.append("give exactly one of")
    elif key in ("arguments", "folder"):
        _drop(problem, "model", replaced)


def _variables(given: Any, replaced: _Replaced) -> list[Any]:
    variables = list(given) if isinstance(given, list) and given else [None]
    for i, variable in enumerate(variables):
        if _fits(Variable, variable):
            continue
        replaced.fields += [f"problem.variables[{i}]", "problem.configurations"]
        written = variable if isinstance(variable, dict) else {}
        variables[i] = {key: written.get(key) for key in ("name", "size")}
        if not _fits(Variable, variables[i]):
            name = written.get("name")
            replaced.messages.append(f"unknown name '{name}'" if name else "unknown name")
            variables[i] = {"name": f"?{i}"}
    return variables


def _objectives(given: Any, replaced: _Replaced) -> list[Any]:
    objectives = list(given) if isinstance(given, list) else []
    if len(objectives) < 2:
        objectives += [None] * (2 - len(objectives))
        replaced.fields.append("method")
    for i, objective in enumerate(objectives):
        if _fits(Objective, objective):
            continue
        place, written = (
            f"problem.objectives[{i}]",
            objective if isinstance(objective, dict) else {},
        )
        replaced.fields += [f"{place}.thresholds", "method.unmerged"]
        replaced.messages.append("nothing depends on")
        senses = [key for key in ("minimize", "maximize") if isinstance(written.get(key), str)]
        expression = {sense: written[sense] for sense in senses}
        if len(senses) != 1:
            replaced.fields.append(place)
            expression = {"minimize": "0"}
        objectives[i] = {"name": f"?{i}", **expression}
    return objectives


def _constraints(given: list[Any], replaced: _Replaced) -> list[str]:
    unfit = [i for i, text in enumerate(given) if not isinstance(text, str)]
    replaced.fields += [f"problem.constraints[{i}]" for i in unfit]
    return [text if isinstance(text, str) else "0 <= 1" for text in given]
