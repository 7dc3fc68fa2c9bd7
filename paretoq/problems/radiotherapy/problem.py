"""The section of a study that states a problem on a dose case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat

from paretoq.core import codec
from paretoq.core.errors import Findings, Replaced
from paretoq.core.section import file_schema, plain_schema
from paretoq.core.subproblem import Configuration
from paretoq.problems.base import Beam, Beams, Effort, Hazard, Objectives, Problem, Search, Traits
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.store import CaseStore


class RadiotherapyProblem(Problem):
    FAMILY = "paretoq.workers.models.radiotherapy.family:RadiotherapyFamily"
    HAS_OWN_UNITS = True
    TELLTALE = "case"
    FREE_FORM = ("case",)  # a path with import options, which reading replaces by an id

    kind: Literal["radiotherapy"]
    case: Annotated[str, Field(min_length=1)]
    """A path, a built-in phantom, or a sha256: id. Reading a study replaces a path by its id."""
    beams: Beams | Literal["all"] | None = None
    """Reading a study replaces `all` by the case's beams."""
    configurations: Annotated[list[Beams], Field(min_length=1)] | None = None
    search: Search | None = None
    max_fluence: PositiveFloat | None = None
    objectives: Objectives
    constraints: list[str] = Field(default_factory=list)
    report: list[str] | None = None
    """Figures and goals for each plan's table, which are not optimized."""

    @classmethod
    def read_files(
        cls, data: dict[str, Any], folder: Path | None, cases: CaseStore, findings: Findings
    ) -> None:
        from paretoq.problems.radiotherapy.reading import CASE, import_case, read_units

        read_units(data, findings)
        import_case(data, folder, cases, findings)
        if any(fault.field == CASE for fault in findings.faults):
            findings.replaced.fields.append(CASE)

    @classmethod
    def replace_faulty(cls, data: dict[str, Any], key: str, replaced: Replaced) -> None:
        super().replace_faulty(data, key, replaced)
        if key == "case":
            data[key] = "?"
        elif key in ("beams", "configurations", "search"):
            replaced.messages.append("give exactly one of")

    @classmethod
    def describe_files(cls, properties: dict[str, Any]) -> None:
        options = plain_schema(ImportOptions)["properties"]
        properties["case"] = {
            "description": "A path, a phantom such as phantom:prostate, or a sha256: id.",
            "anyOf": [{"type": "string", "minLength": 1}, file_schema("path", options)],
        }

    def completed(self, cases: CaseStore, findings: Findings, effort: Effort) -> Any:
        from paretoq.problems.radiotherapy.reading import with_exact_names, with_listed_beams

        return with_exact_names(with_listed_beams(self, cases), cases)

    def check(self, cases: CaseStore, findings: Findings) -> tuple[Traits, str]:
        from paretoq.problems.radiotherapy.checks import check_radiotherapy
        from paretoq.problems.radiotherapy.reading import warn_of_bare_fractions

        warn_of_bare_fractions(self, findings)
        faults, traits = check_radiotherapy(self, cases)
        findings.faults += faults
        return traits, "" if traits.convex else "the problem"

    def hazards(self) -> set[Hazard]:
        return {"undefined", "tight"} if self.constraints else {"undefined"}

    @property
    def listed_beams(self) -> list[Beam]:
        return self.beams if isinstance(self.beams, list) else []

    @property
    def choices(self) -> str | None:
        return "sets of beams to choose from" if self.configurations or self.search else None

    def list_configurations(self) -> list[Configuration | None]:
        return [None] if self.beams else [tuple(beams) for beams in self.configurations or []]

    def in_user_terms(self, configuration: Configuration | None) -> Any:
        return list(configuration or self.listed_beams)

    @property
    def local_search(self) -> Search | None:
        return self.search

    def search_angles(self, cases: CaseStore) -> list[Beam]:
        from paretoq.problems.radiotherapy.checks import search_angles

        return search_angles(self.search, cases.open(self.case)) if self.search else []

    @property
    def case_id(self) -> str:
        return self.case

    def evaluator(self, cases: CaseStore) -> Evaluator:
        from paretoq.problems.radiotherapy.evaluation import DoseEvaluator

        return DoseEvaluator(self, cases)

    def point_fields(self, x: Mapping[str, Any], configuration: Any) -> dict[str, Any]:
        return {"x": x, "configuration": codec.plain(configuration or self.beams) or None}
