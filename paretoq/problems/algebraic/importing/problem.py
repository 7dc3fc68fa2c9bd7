"""The section of a study that names an LP or an MPS file. Reading it gives formulas."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt
from pydantic.json_schema import SkipJsonSchema

from paretoq.core.document import resolve_path
from paretoq.core.errors import Fault, Findings, InputError
from paretoq.core.validation import validate
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.base import Objective
from paretoq.problems.encoding import Variable
from paretoq.problems.radiotherapy.cases.store import CaseStore

_SUFFIXES = (".lp", ".mps", ".mop")
_OWN = ("kind", "path", "objective_rows", "objectives", "convex")


class FileProblem(AlgebraicProblem):
    TELLTALE = "path"

    kind: Literal["file"]  # type: ignore[assignment]
    path: Annotated[str, Field(min_length=1)]
    """An LP or an MPS file, which may be gzipped."""
    objective_rows: PositiveInt | None = None
    """So many of the last rows are objectives, and not constraints."""
    objectives: list[Objective] = Field(default_factory=list)
    """By default all of the file's. 'minimize' or 'maximize' names one of those."""
    variables: SkipJsonSchema[list[Variable]] = Field(default_factory=list)

    @classmethod
    def of_object(cls, value: Any) -> dict[str, Any] | None:
        name = str(value).lower() if isinstance(value, str | os.PathLike) else ""
        is_model = name.removesuffix(".gz").endswith(_SUFFIXES)
        return {"kind": "file", "path": os.fspath(value)} if is_model else None

    @classmethod
    def describe_files(cls, properties: dict[str, Any]) -> None:
        for key in set(properties) - set(_OWN):
            del properties[key]

    @classmethod
    def read_files(
        cls, data: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
    ) -> None:
        """Raises InputError, since nothing else can be checked without the model."""
        from paretoq.problems.algebraic.importing.files import read_model

        own = Findings()
        for key in (key for key in data if key not in _OWN):
            own.refuse(key, "cannot be added to a model file")
        given = None if own.faults else validate(data, cls, own)
        if folder is None:
            own.refuse("path", "a study sent to a server cannot name a file; use `paretoq submit`")
        if given is None or folder is None or own.faults:
            faults = [replace(fault, field=f"problem.{fault.field}") for fault in own.faults]
            raise InputError(*findings.faults, *faults)
        path = resolve_path(given.path, folder)
        warn = partial(findings.warn, path.name)
        try:
            read = read_model(path, given.objective_rows, given.objectives, warn)
        except InputError as error:
            raise InputError(*findings.faults, *(_in(path, f) for f in error.faults)) from None
        data.clear()
        data |= read | {"convex": given.convex}


def _in(path: Path, fault: Fault) -> Fault:
    return fault if fault.field else replace(fault, file=str(path))
