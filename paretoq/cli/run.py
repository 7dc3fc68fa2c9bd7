"""`paretoq run`."""

from pathlib import Path
from typing import Annotated

import typer

from paretoq.cli.options import Broker, Db, StudyFile


def run(
    study: StudyFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The output folder. By default out/NAME-OF-THE-FILE."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Solver processes. By default one per core."),
    ] = None,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Compute a study's front. The same command again resumes it."""
    from paretoq.api import run_plan
    from paretoq.cli.display import conclude, live_progress, warn
    from paretoq.problems.radiotherapy.cases.store import CaseStore
    from paretoq.study.reading import load_study

    cases = CaseStore()
    plan = load_study(study, cases)
    out = out or Path("out", study.stem)
    warn(plan.warnings)
    with live_progress(f"{plan.study.name} ({plan.method})") as show:
        result = run_plan(
            plan,
            cases,
            workers,
            out,
            db,
            broker,
            lambda p: show(p.stats, p.quality, p.running, p.note),
        )
    raise typer.Exit(conclude(result, f"Results are in {out}", plan.warnings))
