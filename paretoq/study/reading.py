"""From a file, a mapping or text to a checked plan that refers to no file."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from paretoq.core.errors import Fault, InputError
from paretoq.core.findings import Findings
from paretoq.problems.algebraic.tables import read_table
from paretoq.problems.python import loading
from paretoq.problems.python.model import Model
from paretoq.problems.radiotherapy.cases.case import BIOLOGICAL_DOSE_WARNING
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.store import CaseStore, is_reference
from paretoq.study.checking import check_study
from paretoq.study.document import decode, locate, read_document, without_fence
from paretoq.study.salvage import further_faults
from paretoq.study.schema import Plan, Study
from paretoq.study.validation import tidy, validate

StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study | Model

MAX_FAULTS = 100
"""The most faults that one error lists."""

_CASE = "problem.case"
_MODEL = "problem.model"

T = TypeVar("T")
_Use = Callable[[Any, CaseStore, Path | None, Findings], T]
"""Takes a study's content, the cases, the folder of its files, and the faults found so far."""


def load_study(
    source: StudySource, cases: CaseStore, overrides: Mapping[str, Any] | None = None
) -> Plan:
    """Parameter files are read into the plan, and a case's folder is imported into `cases`.

    Paths are relative to the study file, or else to the working directory. `overrides` are laid
    over the study's own sections. Raises InputError with every fault.
    """
    return _from_source(source, cases, partial(_plan, overrides=overrides))


def plan_from_text(data: bytes | str, cases: CaseStore) -> Plan:
    """The same for YAML or JSON from someone else, which may name no file or folder."""
    return _from_text(data, cases, None, _plan)


def with_files_read(source: StudySource, cases: CaseStore, use: Callable[[dict[str, Any]], T]) -> T:
    """Hand a study on as plain data that names no file, for someone else to check.

    The faults that `use` raises are given their lines in the study file.
    """

    def hand_on(content: Any, cases: CaseStore, folder: Path | None, findings: Findings) -> T:
        data, _ = _read_files(content, cases, folder, findings)
        if _is_object(_mapping(data, "problem").get("model")):
            findings.refuse(_MODEL, "a server takes a model only by its name, package.module:name")
        if findings.faults:
            raise InputError(*findings.faults[:MAX_FAULTS])
        return use(data)

    return _from_source(source, cases, hand_on)


def _from_source(source: StudySource, cases: CaseStore, use: _Use[T]) -> T:
    if loading.is_model(source):
        source = {"problem": source}
    if isinstance(source, Mapping | Study):
        return use(source, cases, Path(), Findings())
    if not isinstance(source, str | os.PathLike):
        found = type(source).__name__
        raise InputError(f"a study is a path, a mapping or a paretoq.Model, not {found}")
    path = Path(source)
    try:
        data = path.read_bytes()
    except OSError as error:
        cause = f"cannot read the study: {error.strerror}"
        raise InputError(Fault(cause, file=str(path))) from None
    return _from_text(data, cases, path, use)


def _from_text(data: bytes | str, cases: CaseStore, path: Path | None, use: _Use[T]) -> T:
    text = ""
    try:
        text = decode(data) if isinstance(data, bytes) else data.removeprefix("\ufeff")
        text = without_fence(text)
        is_json = path is not None and path.suffix.lower() == ".json"
        content, repeats = read_document(text, is_json=is_json)
        return use(content, cases, path.parent if path else None, Findings(repeats))
    except InputError as error:
        faults = locate(error.faults, text, str(path or ""))
        raise InputError(*sorted(faults, key=lambda f: (f.file, f.line or 0))) from None


def _read_files(
    content: Any, cases: CaseStore, folder: Path | None, findings: Findings
) -> tuple[dict[str, Any], set[str]]:
    """The tidied data, and the parameters declared. Without a folder, no file is read."""
    if content is None:
        raise InputError("the study is empty")
    if not isinstance(content, Mapping | Study):
        raise InputError("a study is a mapping, with the key 'problem'")
    if isinstance(content, Mapping) and loading.is_model(model := content.get("problem")):
        content = {**content, "problem": {"kind": "python", "model": model}}
    if isinstance(content, Mapping):  # an editor's note of where the schema is
        content = {key: value for key, value in content.items() if key != "$schema"}
    data = tidy(content, findings)
    problem = _mapping(data, "problem")
    declared = set(_mapping(problem, "parameters"))
    _read_parameters(_mapping(problem, "parameters"), folder, findings)
    _import_case(problem, folder, cases, findings)
    return data, declared


def _plan(
    content: Any,
    cases: CaseStore,
    folder: Path | None,
    findings: Findings,
    overrides: Mapping[str, Any] | None = None,
) -> Plan:
    data, declared = _read_files(content, cases, folder, findings)
    for key, value in tidy(overrides or {}, findings).items():
        data[key] = _mapping(data, key) | value if isinstance(value, dict) else value
    if _mapping(data, "problem").get("kind") == "python":
        _admit_model(data["problem"], folder)
    later = Findings(warnings=findings.warnings)
    study = validate(data, later)
    plan = None
    if study is None:
        later.faults += further_faults(data, later.faults, cases)
    else:
        plan = check_study(study, cases, later)

    # A case or a parameter that was refused is not reported again where it is used.
    case_refused = any(fault.field == _CASE for fault in findings.faults)
    refused = declared - set(_mapping(_mapping(data, "problem"), "parameters"))
    echoes = tuple(f"unknown name '{name}'" for name in refused)
    faults = findings.faults + [
        fault
        for fault in later.faults
        if not fault.message.startswith(echoes) and not (case_refused and fault.field == _CASE)
    ]
    if len(faults) > MAX_FAULTS:
        faults[MAX_FAULTS:] = [Fault(f"{len(faults) - MAX_FAULTS} more faults are not listed")]
    if faults or plan is None:
        raise InputError(*faults)
    return plan


def _mapping(data: dict[str, Any], key: str) -> dict[str, Any]:
    """What stands under a key, or an empty mapping if that is none."""
    return data[key] if isinstance(data.get(key), dict) else {}


def _read_parameters(parameters: dict[str, Any], folder: Path | None, findings: Findings) -> None:
    """Replace each {file: ...} by its numbers, or else refuse and remove the parameter."""
    for name, value in list(parameters.items()):
        if not isinstance(value, dict):
            continue
        field = f"problem.parameters.{name}"
        file = next(iter(value.values()), None)
        if [key.lower() for key in value] != ["file"] or not isinstance(file, str):
            findings.refuse(field, "must be a number, a vector, a matrix, or {file: NAME}")
        elif folder is None:
            findings.refuse(field, "a study sent to a server cannot name a file; give the numbers")
        else:
            path = _resolve(file, folder)
            try:
                parameters[name] = read_table(path, partial(findings.warn, f"{field}: {file}"))
                continue
            except InputError as error:
                findings.faults += [_in_file(fault, field, path) for fault in error.faults]
        del parameters[name]


def _in_file(fault: Fault, field: str, path: Path) -> Fault:
    if fault.line is None:
        return Fault(f"{path}: {fault.message}", field)
    return replace(fault, field=field, file=str(path))


def _import_case(
    problem: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
) -> None:
    """Replace a case's path, or a mapping of its path and import options, by its id."""
    case, options = problem.get("case"), {}
    if isinstance(case, dict):
        options = {key.lower(): value for key, value in case.items()}
        case = options.pop("path", None)
        problem["case"] = "refused"  # until it is imported; the rest of the study is still checked
        if not isinstance(case, str) or not case or is_reference(case):
            findings.refuse(_CASE, "import options need the 'path' of the case's file or folder")
            return
    if not isinstance(case, str) or not case:
        return
    if is_reference(case):
        with suppress(InputError):  # the checks report a case that does not open
            if cases.has(case) and cases.open(case).has_biological_dose:
                findings.warn(_CASE, BIOLOGICAL_DOSE_WARNING)
        return
    if folder is None:
        cause = "a study sent to a server cannot name a path; upload the case, and give its id"
        findings.refuse(_CASE, cause)
        return
    try:
        imported = cases.imported(_resolve(case, folder), ImportOptions.checked(options))
    except InputError as error:
        findings.faults += [Fault(str(fault), _CASE) for fault in error.faults]
        return
    problem["case"] = imported.id
    if imported.has_biological_dose:
        findings.warn(_CASE, BIOLOGICAL_DOSE_WARNING)


def _is_object(model: Any) -> bool:
    return loading.is_model(model) or callable(model)


def _admit_model(problem: dict[str, Any], folder: Path | None) -> None:
    """A user's own study may run any model, and someone else's only what the operator allows."""
    model, own_folder = problem.get("model"), problem.get("folder", ".")
    if folder is None:
        if "folder" in problem:
            raise InputError(Fault("a study sent to a server cannot name one", "problem.folder"))
        if isinstance(model, str) and not loading.is_allowed(model):
            raise InputError(Fault(loading.refusal(model), _MODEL))
    elif _is_object(model):
        problem["model"] = loading.hold(model)
    elif isinstance(model, str) and isinstance(own_folder, str):
        problem["folder"] = str(_resolve(own_folder, folder).resolve())
        loading.trust(model, problem["folder"])


def _resolve(name: str, folder: Path) -> Path:
    return folder / (Path(name).expanduser() if name.startswith("~/") else name)
