"""Checking a finished study again from its stored outcomes, without the coordinator's state."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from paretoq.verification import (
    bounds,
    cuts,
    dominance,
    dual_bounds,
    points,
    quality,
    reach,
    status,
)
from paretoq.verification.methods.base import Step
from paretoq.verification.record import Refuted, open_record

_FOUNDATIONS: dict[str, Step] = {
    "solutions": points.check_solutions,
    "points": points.check_returned,
    "scale": quality.check_scale,
    "guarantee": quality.check_guarantee,
}
_CLAIMS: dict[str, Step] = {
    "premises": quality.check_premises,
    "dominance": dominance.check,
    "cuts": cuts.check_against_points,
    "multipliers": cuts.check_against_multipliers,
    "dual bounds": dual_bounds.check,
    "far points": reach.check,
    "error bound": bounds.check,
}
_CONCLUSIONS: dict[str, Step] = {
    "quality": quality.check_unchanged,
    "status": status.check,
    "front.csv": points.check_table,
}


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str


def verify(folder: Path, db: str | None = None, model: str | None = None) -> Iterator[Check]:
    """Each check as it ends. Claims are not examined once what they rest on has failed."""
    with open_record(folder, db) as record:
        record.problem = record.problem.with_model(model)
        for name, step in (_FOUNDATIONS | _CLAIMS | record.claims.steps() | _CONCLUSIONS).items():
            try:
                if (confirmed := step(record)) is not None:
                    yield Check(name, True, confirmed)
            except Refuted as reason:
                yield Check(name, False, str(reason))
                if name in _FOUNDATIONS:
                    return
