"""From a study as it is written to one as it is stored: its case by id, in the case's spelling."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from paretoq.core.document import resolve_path
from paretoq.core.errors import Fault, Findings, InputError
from paretoq.problems.radiotherapy.base import VOLUME
from paretoq.problems.radiotherapy.cases.case import BIOLOGICAL_DOSE_WARNING
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.store import CaseStore, is_reference
from paretoq.problems.radiotherapy.checks import all_beams
from paretoq.problems.radiotherapy.expressions import has_comparison, parse_objective, unit_mismatch
from paretoq.problems.radiotherapy.functions import FUNCTIONS, VolumeAtDose
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.problems.radiotherapy.syntax import DoseParser, Quantity
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node
from paretoq.problems.syntax.parser import parse, parse_constraint

CASE = "problem.case"


def import_case(
    problem: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
) -> None:
    """Replace a case's path, or a mapping of its path and import options, by its id."""
    case, options = problem.get("case"), {}
    if isinstance(case, dict):
        options = {key.lower(): value for key, value in case.items()}
        case = options.pop("path", None)
        problem["case"] = "refused"  # until it is imported; the rest of the study is still checked
        if not isinstance(case, str) or not case or is_reference(case):
            findings.refuse(CASE, "import options need the 'path' of the case's file or folder")
            return
    if not isinstance(case, str) or not case:
        return
    if is_reference(case):
        with suppress(InputError):  # the checks report a case that does not open
            if cases.has(case) and cases.open(case).has_biological_dose:
                findings.warn(CASE, BIOLOGICAL_DOSE_WARNING)
        return
    if folder is None:
        cause = "a study sent to a server cannot name a path; upload the case, and give its id"
        findings.refuse(CASE, cause)
        return
    try:
        imported = cases.imported(resolve_path(case, folder), ImportOptions.checked(options))
    except InputError as error:
        findings.faults += [Fault(str(fault), CASE) for fault in error.faults]
        return
    problem["case"] = imported.id
    if imported.has_biological_dose:
        findings.warn(CASE, BIOLOGICAL_DOSE_WARNING)


def read_units(problem: dict[str, Any], findings: Findings) -> None:
    """Replace a threshold or a `worst` such as "20 Gy" by its number."""
    objectives = problem.get("objectives")
    for i, objective in enumerate(objectives if isinstance(objectives, list) else ()):
        for place, holder, key in _limits(objective) if isinstance(objective, dict) else ():
            with suppress(ExpressionError):  # the schema and the checks report these
                written, sign = parse(holder[key], DoseParser), 1
                if isinstance(written, nodes.Negate):
                    written, sign = written.operand, -1
                if isinstance(written, Quantity):
                    holder[key] = sign * written.value
                    text = objective.get("minimize") or objective.get("maximize")
                    terms = parse_objective(str(text)).weights
                    if unfit := [term for term in terms if term.unit != written.unit]:
                        cause = unit_mismatch(unfit[0], written.unit)
                        findings.refuse(f"problem.objectives[{i}].{place}", cause)


def _limits(objective: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Those that are text: each one's field, and what holds it under which key."""
    if isinstance(objective.get("worst"), str):
        yield "worst", objective, "worst"
    thresholds = objective.get("thresholds")
    for k, threshold in enumerate(thresholds if isinstance(thresholds, list) else ()):
        if isinstance(threshold, str):
            yield f"thresholds[{k}]", thresholds, k
        elif isinstance(threshold, dict) and isinstance(threshold.get("value"), str):
            yield f"thresholds[{k}].value", threshold, "value"


def with_listed_beams(problem: RadiotherapyProblem, cases: CaseStore) -> RadiotherapyProblem:
    if problem.beams == "all":
        with suppress(InputError):  # the checks report a case that does not open
            return problem.model_copy(update={"beams": all_beams(cases.open(problem.case))})
    return problem


def with_exact_names(problem: RadiotherapyProblem, cases: CaseStore) -> RadiotherapyProblem:
    """The problem in the case's spelling. A name that fits none, or several, stays as it is."""
    try:
        structures = cases.open(problem.case).structures
    except InputError:
        return problem
    by_folded = defaultdict(list)
    for name in structures:
        by_folded[name.casefold()].append(name)

    def respelt(text: str) -> str:
        try:
            found = [node for root in _roots(text) for node in nodes.walk(root)]
        except ExpressionError:
            return text
        names = [node for node in found if isinstance(node, nodes.Name)]
        pieces, end = [], 0
        for node in sorted(names, key=lambda node: node.span.start):
            if node.name not in structures and len(fits := by_folded[node.name.casefold()]) == 1:
                quotes = int(isinstance(node, nodes.Quoted))
                pieces += [text[end : node.span.start + quotes], fits[0]]
                end = node.span.end - quotes
        return "".join([*pieces, text[end:]])

    objectives = [
        each.model_copy(update={each.sense: respelt(each.expression)})
        for each in problem.objectives
    ]
    constraints = list(map(respelt, problem.constraints))
    report = problem.report and list(map(respelt, problem.report))
    fields = {"objectives": objectives, "constraints": constraints, "report": report}
    return problem.model_copy(update=fields)


def warn_of_bare_fractions(problem: RadiotherapyProblem, findings: Findings) -> None:
    """A volume of 0.95 is mostly meant as 95%, and one of 0.03 as cc."""
    texts = {
        f"objectives[{i}].{each.sense}": each.expression
        for i, each in enumerate(problem.objectives)
    }
    for key, own in ("constraints", problem.constraints), ("report", problem.report or []):
        texts |= {f"{key}[{i}]": text for i, text in enumerate(own)}
    for place, text in texts.items():
        with suppress(ExpressionError):  # the checks report these
            for node in _volumes(_roots(text)):
                if isinstance(node, nodes.Number) and 0 < (value := node.value) < 1:
                    findings.warn(
                        f"problem.{place}",
                        f"the volume {value:g} is taken as {value:g}%; write its unit, "
                        f"as in {value:g}%, {100 * value:g}% or {value:g} cc",
                    )


def _volumes(sides: tuple[Node, ...]) -> Iterator[Node]:
    """Where a bare number is a percentage: in a function, or compared with a `V`."""
    for node in (node for side in sides for node in nodes.walk(side)):
        if isinstance(node, nodes.Call) and (function := FUNCTIONS.get(node.function)):
            if function.takes is VOLUME:
                yield from node.arguments[1:]
            elif function is VolumeAtDose and len(node.arguments) == 2 and node in sides:
                yield from sides


def _roots(text: str) -> tuple[Node, ...]:
    if has_comparison(text):
        return parse_constraint(text, DoseParser).sides
    return (parse(text, DoseParser),)
