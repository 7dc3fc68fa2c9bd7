"""`paretoq verify`."""

from pathlib import Path
from typing import Annotated

import typer

from paretoq.cli.options import Db


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    db: Db = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODULE:NAME", help="Run this Python model to evaluate the points."),
    ] = None,
) -> None:
    """Check a finished study's points and claims again, from its stored outcomes."""
    from paretoq import verification

    failed = []
    for check in verification.verify(folder, db, model):
        typer.echo(f"{'ok' if check.passed else 'FAILED':<7}{check.name}: {check.message}")
        if not check.passed:
            failed.append(check.name)
    typer.echo(f"Not verified: see {', '.join(failed)}." if failed else "Verified.")
    raise typer.Exit(1 if failed else 0)
