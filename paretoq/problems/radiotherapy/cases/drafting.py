"""A study drafted from the objectives and constraints in a matRad workspace's `cst`."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import BIOLOGICAL_DOSE_WARNING, Case
from paretoq.problems.radiotherapy.cases.formats import source_files
from paretoq.problems.radiotherapy.cases.formats.matlab import Value, is_matlab
from paretoq.problems.radiotherapy.cases.formats.matrad import NAME, OBJECTIVES, read_workspace
from paretoq.problems.syntax.parser import normal_name

_PENALTIES = {
    "SquaredDeviation": "deviation",
    "SquaredOverdosing": "overdose",
    "SquaredUnderdosing": "underdose",
}
_OLD_TYPES: dict[str, tuple[str | float, ...]] = {
    "square deviation": ("SquaredDeviation", "dose"),
    "square overdosing": ("SquaredOverdosing", "dose"),
    "square underdosing": ("SquaredUnderdosing", "dose"),
    "mean": ("MeanDose", 0.0),
    "min dvh objective": ("MinDVH", "dose", "volume"),
    "max dvh objective": ("MaxDVH", "dose", "volume"),
    "min dose constraint": ("MinMaxDose", "dose", math.inf),
    "max dose constraint": ("MinMaxDose", 0.0, "dose"),
    "min mean dose constraint": ("MinMaxMeanDose", "dose", math.inf),
    "max mean dose constraint": ("MinMaxMeanDose", 0.0, "dose"),
    "min eud constraint": ("MinMaxEUD", "EUD", "dose", math.inf),
    "max eud constraint": ("MinMaxEUD", "EUD", 0.0, "dose"),
    "min dvh constraint": ("MinMaxDVH", "dose", "volume", 100.0),
    "max dvh constraint": ("MinMaxDVH", "dose", 0.0, "volume"),
    "eud": ("LinearEUD", "EUD"),
}
"""matRad 2's names, each with its class and its parameters: a field's name, or a number."""


@dataclass
class Draft:
    terms: dict[str, list[str]] = field(default_factory=dict)
    """By structure."""
    constraints: list[str] = field(default_factory=list)
    report: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """What is not carried over, and why."""

    def text(self, name: str, case: str, is_weighted: bool) -> str:
        """As YAML, with the weighted sum as the only objective or with one for each structure."""
        sums = {structure: " + ".join(terms) for structure, terms in self.terms.items()}
        if is_weighted and sums:
            sums = {"weighted": " + ".join(sums.values())}
        lines = [f"# Not carried over: {' '.join(note.split())}" for note in self.left_out]
        lines += [f"name: {_quoted(name)}", "problem:", "  kind: radiotherapy"]
        lines += [f"  case: {{path: {_quoted(case)}, priorities: true}}", "  beams: all"]
        objectives = [f"{{name: {_quoted(k)}, minimize: {_quoted(v)}}}" for k, v in sums.items()]
        for key, items in [
            ("objectives", objectives),
            ("constraints", list(map(_quoted, self.constraints))),
            ("report", list(map(_quoted, self.report))),
        ]:
            lines += [f"  {key}:", *(f"    - {item}" for item in items)] if items else []
        return "\n".join(lines) + "\n"


def draft(source: Path, case: Case) -> Draft:
    """`case` is the workspace, imported with its priorities. Doses are totals in both."""
    cst = read_workspace(source, list(filter(is_matlab, source_files(source))))["cst"]
    found = Draft()
    for row in range(cst.table_shape()[0]):
        name, entries = normal_name(cst.cell(row, NAME).text()), cst.cell(row, OBJECTIVES)
        for number in range(len(entries)):
            try:
                cause = _carry_over(entries.item(number), name, case, found)
            except InputError as error:
                cause = f"it cannot be read: {error.faults[0].message}"
            if cause:
                found.left_out.append(f"{name}, entry {number + 1}: {cause}")
    if case.has_biological_dose:
        found.left_out.append(BIOLOGICAL_DOSE_WARNING)
    if not found.terms:
        found.left_out.append("any objective, so the study needs one before it can run")
    return found


def _carry_over(entry: Value, name: str, case: Case, found: Draft) -> str | None:
    """Returns why not, if it cannot be."""
    if "className" not in entry and "type" not in entry:
        return "it is a MATLAB object, which only MATLAB can read; save struct(object) in its place"
    kind, parameters = _class_and_parameters(entry)
    if not len(case.structure(name)):
        return f"{kind}, since the structure has no voxels of its own on the dose grid"
    robustness = entry["robustness"].content if "robustness" in entry else None
    if isinstance(robustness, str) and robustness.lower() not in ("", "none"):
        found.left_out.append(f"{name}, {kind}: its robustness '{robustness}'; it is nominal here")
    quantity = entry["quantity"].content if "quantity" in entry else None
    if isinstance(quantity, str) and quantity not in ("", "physicalDose", "physical_dose"):
        return f"{kind} of {quantity}, since only the physical dose is known"
    s = name if name.isidentifier() else f'"{name}"' if "'" in name else f"'{name}'"
    term = ""
    match kind, parameters:
        case _, [float(dose), *_] if kind in _PENALTIES:
            term = f"{_PENALTIES[kind]}({s}, {dose:.10g})"
        case "MeanDose", [] | [0] | [0, 1 | "Linear" | "linear"]:
            term = f"mean({s})"
        case "LinearEUD", [float(a)] if a:
            term = f"geud({s}, {a:.10g})"
        case "MinMaxDose", [float(low), float(high), *_]:
            _limit(found, f"min({s})", low, f"max({s})", high)
        case "MinMaxMeanDose", [float(low), float(high), *_]:
            _limit(found, f"mean({s})", low, f"mean({s})", high)
        case "MinMaxEUD", [float(a), float(low), float(high), *_] if a:
            _limit(found, f"geud({s}, {a:.10g})", low, f"geud({s}, {a:.10g})", high)
        case "MinMaxDVH", [float(dose), float(low), float(high), *_]:
            volume = f"V({s}, {dose:.10g})"
            _limit(found, volume, low, volume, high if high < 100 else math.inf)
        case _:
            return _report(kind, parameters, s, found)
    if term and (penalty := entry["penalty"].number()) != 0:
        # matRad weighs the doses of one fraction, whose squares shrink more than they do.
        penalty *= 1 if kind in _PENALTIES else case.fractions
        found.terms.setdefault(name, []).append(f"{penalty:.10g} * {term}")
    return None


def _limit(found: Draft, floor: str, low: float, ceiling: str, high: float) -> None:
    found.constraints += [f"{floor} >= {low:.10g}"] * (low > 0)
    found.constraints += [f"{ceiling} <= {high:.10g}"] * (high < math.inf)


def _report(kind: str, parameters: list[float | str], s: str, found: Draft) -> str:
    """An objective that has no like here. What it aims at is reported."""
    match kind, parameters:
        case "MinDVH" | "MaxDVH", [float(dose), float(volume), *_]:
            goal = f"V({s}, {dose:.10g}) {'>=' if kind == 'MinDVH' else '<='} {volume:.10g}"
            found.report.append(goal)
            return f"{kind}, a penalty on a DVH point; to enforce {goal}, make it a constraint"
        case "EUD", [float(), float(a), *_] if a:
            figure = f"geud({s}, {a:.10g})"
        case "MeanDose", _:
            figure = f"mean({s})"
        case _:
            return f"{kind}, which has no like here"
    found.report.append(figure)
    return f"{kind}, a distance from a reference dose; {figure} can be an objective or be limited"


def _class_and_parameters(entry: Value) -> tuple[str, list[float | str]]:
    if "className" not in entry:
        kind, *fields = _OLD_TYPES.get(entry["type"].text().lower(), (entry["type"].text(),))
        return str(kind), [entry[f].number() if isinstance(f, str) else f for f in fields]
    given, parameters = entry["parameters"], list[float | str]()
    for item in map(given.item, range(len(given))):
        parameters += [item.content] if isinstance(item.content, str) else item.vector().tolist()
    if any(isinstance(each, float) and math.isnan(each) for each in parameters):
        raise given.refusal("holds NaN")
    return entry["className"].text().rpartition(".")[2].removeprefix("matRad_"), parameters


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
