"""From a file, a mapping or text to a checked plan that refers to no file."""

import logging
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from paretoq.core.document import decode, locate, read_document, without_fence
from paretoq.core.errors import Fault, Findings, InputError
from paretoq.core.validation import tidy, validate
from paretoq.problems.kinds import kind_of, section_of
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.checking import check_study
from paretoq.study.further_faults import further_faults
from paretoq.study.schema import Plan, Study

StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study | object
"""Or a Python object that some kind of problem takes, such as a `paretoq.Model`."""

MAX_FAULTS = 100
"""The most faults that one error lists."""

log = logging.getLogger(__name__)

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
        data = _read_files(content, cases, folder, findings)
        kind_of(data.get("problem")).check_portable(_mapping(data, "problem"), findings)
        if findings.faults:
            raise InputError(*findings.faults[:MAX_FAULTS])
        for warning in findings.warnings:  # which nobody else can see, without the files
            log.warning("%s", warning)
        return use(data)

    return _from_source(source, cases, hand_on)


def from_pyomo(model: Any) -> dict[str, Any]:
    """A Pyomo model as the study that `solve` makes of it: plain data, to add to or to save."""
    if (section := section_of(model)) is None or "naming" not in section:
        raise InputError(f"this is not a Pyomo model, but a {type(model).__name__}")
    return _name_of(model) | {"problem": section}


def _from_source(source: StudySource, cases: CaseStore, use: _Use[T]) -> T:
    if section := section_of(source):
        source = {"problem": section} | _name_of(source)
    if isinstance(source, Mapping | Study):
        return use(source, cases, Path(), Findings())
    if not isinstance(source, str | os.PathLike):
        found = type(source).__name__
        raise InputError(
            f"a study is a path, a mapping, a paretoq.Model or a Pyomo model, not {found}"
        )
    path = Path(source)
    try:
        data = path.read_bytes()
    except OSError as error:
        cause = f"cannot read the study: {error.strerror}"
        raise InputError(Fault(cause, file=str(path))) from None
    return _from_text(data, cases, path, use)


def _name_of(source: Any) -> dict[str, str]:
    """A model file and a Pyomo model give their own to the study."""
    is_path = isinstance(source, str | os.PathLike)
    name = Path(source).name.partition(".")[0] if is_path else getattr(source, "local_name", "")
    return {"name": name[:200]} if name and name != "unknown" else {}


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
) -> dict[str, Any]:
    """The tidied data. Without a folder, no file is read."""
    if content is None:
        raise InputError("the study is empty")
    if not isinstance(content, Mapping | Study):
        raise InputError("a study is a mapping, with the key 'problem'")
    if isinstance(content, Mapping):  # $schema is an editor's note of where the schema is
        content = {key: value for key, value in content.items() if key != "$schema"}
        if section := section_of(content.get("problem")):
            content["problem"] = section
    data = tidy(content, Study, findings)
    kind_of(data.get("problem")).read_files(_mapping(data, "problem"), folder, cases, findings)
    return data


def _plan(
    content: Any,
    cases: CaseStore,
    folder: Path | None,
    findings: Findings,
    overrides: Mapping[str, Any] | None = None,
) -> Plan:
    data = _read_files(content, cases, folder, findings)
    for key, value in tidy(overrides or {}, Study, findings).items():
        data[key] = _mapping(data, key) | value if isinstance(value, dict) else value
    kind_of(data.get("problem")).admit(_mapping(data, "problem"), folder)
    later = Findings(warnings=findings.warnings, replaced=findings.replaced)
    study = validate(data, Study, later)
    plan = None
    if study is None:
        later.faults += further_faults(data, later.faults, cases)
    else:
        plan = check_study(study, cases, later)

    # A case or a parameter that was refused is not reported again where it is used.
    faults = findings.faults + [f for f in later.faults if not findings.replaced.explain(f)]
    if len(faults) > MAX_FAULTS:
        faults[MAX_FAULTS:] = [Fault(f"{len(faults) - MAX_FAULTS} more faults are not listed")]
    if faults or plan is None:
        raise InputError(*faults)
    return plan


def _mapping(data: dict[str, Any], key: str) -> dict[str, Any]:
    """What stands under a key, or an empty mapping if that is none."""
    return data[key] if isinstance(data.get(key), dict) else {}
