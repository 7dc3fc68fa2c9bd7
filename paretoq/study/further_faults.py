"""Checking the rest of a study whose problem does not fit the schema, so that all is told at once.

What is faulty gives way to something harmless, and what is then said about that is dropped.
"""

from typing import Any

from pydantic import ValidationError

from paretoq.core.errors import Fault, Findings, Replaced
from paretoq.problems.base import Objective
from paretoq.problems.kinds import kind_of
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.checking import check_study
from paretoq.study.schema import Study


def further_faults(data: dict[str, Any], known: list[Fault], cases: CaseStore) -> list[Fault]:
    """`data` is tidy, and `known` is what validating it has found."""
    replaced = Replaced()
    given = data.get("problem")
    if not isinstance(given, dict):
        replaced.fields.append("problem")
    problem = dict(given) if isinstance(given, dict) else {}
    inside = (fault.field for fault in known if fault.field.startswith("problem."))
    faulty = {field.split(".")[1].split("[")[0] for field in inside}
    kind = kind_of(problem)
    if not problem:
        faulty = {key for key, field in kind.model_fields.items() if field.is_required()}
    for key in faulty:
        if key == "objectives":
            problem[key] = _objectives(problem.get(key), replaced)
        elif key == "constraints" and isinstance(problem[key], list):
            problem[key] = _constraints(problem[key], replaced)
        else:
            kind.replace_faulty(problem, key, replaced)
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


def _objectives(given: Any, replaced: Replaced) -> list[Any]:
    objectives = list(given) if isinstance(given, list) else []
    if not objectives:
        objectives = [None, None]
        replaced.fields.append("method")
    for i, objective in enumerate(objectives):
        if Objective.fits(objective):
            continue
        place = f"problem.objectives[{i}]"
        written = objective if isinstance(objective, dict) else {}
        replaced.fields += [f"{place}.thresholds", "method.unmerged"]
        replaced.messages.append("nothing depends on")
        senses = [key for key in ("minimize", "maximize") if isinstance(written.get(key), str)]
        expression = {sense: written[sense] for sense in senses}
        if len(senses) != 1:
            replaced.fields.append(place)
            expression = {"minimize": "0"}
        objectives[i] = {"name": f"?{i}", **expression}
    return objectives


def _constraints(given: list[Any], replaced: Replaced) -> list[str]:
    unfit = [i for i, text in enumerate(given) if not isinstance(text, str)]
    replaced.fields += [f"problem.constraints[{i}]" for i in unfit]
    return [text if isinstance(text, str) else "0 <= 1" for text in given]
