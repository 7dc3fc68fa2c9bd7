"""Checking a finished study again from its stored outcomes, without the coordinator's state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from paretoq.verification import (
    bounds,
    categories,
    configurations,
    cuts,
    dominance,
    points,
    premises,
    quality,
    reach,
    spacing,
    status,
)
from paretoq.verification.record import Record, Refuted, open_record

Step = Callable[[Record], str | None]
"""Says what it has confirmed, or None if it does not apply. Raises Refuted."""

_FOUNDATIONS: dict[str, Step] = {
    "solutions": points.check_solutions,
    "points": points.check_returned,
    "scale": quality.check_scale,
    "guarantee": quality.check_guarantee,
}
_CLAIMS: dict[str, Step] = {
    "premises": premises.check,
    "dominance": dominance.check,
    "cuts": cuts.check_against_points,
    "multipliers": cuts.check_against_multipliers,
    "far points": reach.check,
    "error bound": bounds.check,
    "spacing": spacing.check,
    "verdicts": categories.check,
    "configurations": configurations.check_listing,
    "pruning": configurations.check_pruning,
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
        for name, step in (_FOUNDATIONS | _CLAIMS).items():
            try:
                if (confirmed := step(record)) is not None:
                    yield Check(name, True, confirmed)
            except Refuted as reason:
                yield Check(name, False, str(reason))
                if name in _FOUNDATIONS:
                    return
