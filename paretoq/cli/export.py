"""`paretoq export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from paretoq.cli.options import Db
from paretoq.core.errors import Fault, InputError

if TYPE_CHECKING:
    from paretoq.explore.result import Result

_OWN_FILES = "result.json", "front.csv", "run.json"


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The output folder of a run, or a result file.")
    ],
    to: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="Its ending chooses the format: .csv or .json; "
            "for radiotherapy also .mat, .npz, .nrrd, .nii or .nii.gz.",
        ),
    ],
    point: Annotated[int | None, typer.Option(metavar="ID", help="A stored point.")] = None,
    move: Annotated[
        str | None,
        typer.Option(metavar="NAME=VALUE", help="Navigate: take this objective to this value."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Navigate: the worst value to accept. Repeatable."),
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study, for a result without a folder.")
    ] = None,
    db: Db = None,
) -> None:
    """Write one solution to a file: a stored point, or one that is navigated to."""
    from paretoq.explore.export import PLAIN_FORMATS
    from paretoq.explore.result import Result

    if to.name in _OWN_FILES and (to.parent / "run.json").exists():
        raise InputError(Fault("this file belongs to a run; choose another name", file=str(to)))
    result, navigates = Result.load(folder, study), bool(move or limit)
    if not result.points:
        raise InputError(Fault(f"the result has no point: {result.message}", file=str(folder)))
    if point is None and not navigates and len(result.points) > 1:
        raise InputError("choose a solution: --point ID from front.csv, or --move or --limit")
    if study is None and (navigates or to.suffix.lower() not in PLAIN_FORMATS):
        _attach_study(result, folder if folder.is_dir() else folder.parent, db, not navigates)
    if not navigates:
        key = result.points[0].id if point is None else point
        result.export(key, to)
        typer.echo(f"Wrote point {key} to {to}.")
        return
    moves, limits = _pairs([move] if move else [], "--move"), _pairs(limit or [], "--limit")
    start = None if point is None else result.point(point).f
    choice = result.navigate(start, move=moves, limits=limits)
    result.export(choice, to)
    values = zip(result.objectives, choice.true_f or choice.f, strict=True)
    typer.echo(f"Wrote {', '.join(f'{o.name} = {value:.6g}' for o, value in values)} to {to}.")


def _attach_study(result: "Result", folder: Path, db: str | None, is_needed: bool) -> None:
    """From the run's database. Without one, only a dose cannot be written."""
    from paretoq.explore.origin import Origin
    from paretoq.problems.radiotherapy.cases.store import CaseStore
    from paretoq.verification.record import open_record

    if (folder / "run.json").exists():
        with open_record(folder, db) as record:
            result._origin = Origin(record.problem, CaseStore())
    elif is_needed and isinstance(result.points[0].configuration, list):
        cause = "there is no run's database beside this result, so give its --study"
        raise InputError(Fault(cause, file=str(folder)))


def _pairs(texts: list[str], option: str) -> dict[str, float]:
    pairs = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            pairs[name.strip()] = float(value if name else "")
        except ValueError:
            raise InputError(Fault(f"expected NAME=NUMBER, not '{text}'", option)) from None
    return pairs
