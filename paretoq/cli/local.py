"""The commands that work on this machine's files, without a server."""

from pathlib import Path
from typing import Annotated

import typer

from paretoq.cli.options import Broker, Db, Listen, StudyFile, chosen_broker
from paretoq.core.errors import Fault, InputError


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
    slurm: Annotated[
        int | None,
        typer.Option(min=1, metavar="JOBS", help="Solve in this many Slurm jobs, kept alive."),
    ] = None,
    sbatch: Annotated[
        str,
        typer.Option(metavar="ARGUMENTS", help='For each job, such as "-c 16 --time 4:00:00".'),
    ] = "",
    listen: Listen = None,
) -> None:
    """Compute a study's front. The same command again resumes it."""
    from paretoq.api import run_plan
    from paretoq.cli.display import conclude, warn
    from paretoq.coordinator.runtime.loop import Progress
    from paretoq.problems.radiotherapy.cases.store import CaseStore
    from paretoq.progress import live_progress
    from paretoq.study.reading import load_study

    if slurm and workers is not None:
        cause = 'with --slurm, each job has one per core: give --sbatch "--cpus-per-task N"'
        raise InputError(Fault(cause, "--workers"))
    cases = CaseStore()
    plan = load_study(study, cases)
    out = out or Path("out", study.stem)
    chosen = chosen_broker(broker, listen, out, slurm or 0, sbatch)
    warn(plan.warnings)
    with live_progress(f"{plan.study.name} ({plan.method})") as show:

        def watch(progress: Progress) -> None:
            show(progress.stats, progress.quality, progress.running, progress.note)

        result = run_plan(plan, cases, workers, out, db, chosen, watch)
    raise typer.Exit(conclude(result, f"Results are in {out}", plan.warnings))


def check(study: StudyFile) -> None:
    """Check a study without solving it, and say which method and back end would run."""
    from paretoq.problems.radiotherapy.cases.store import CaseStore
    from paretoq.study.reading import load_study

    plan = load_study(study, CaseStore())
    for warning in plan.warnings:
        typer.echo(f"warning: {warning}", err=True)
    convexity = "convex" if plan.convex else "not known to be convex"
    if plan.study.problem.is_discrete:
        convexity = "all variables are integers"
    elif plan.study.problem.choices:
        convexity += " in the continuous variables"
    typer.echo(f"{study}: the study '{plan.study.name}' is valid.")
    typer.echo(f"Objectives: {', '.join(plan.names)} ({convexity}).")
    typer.echo(f"Method: {plan.method} ({plan.reason}).")
    typer.echo(f"Back end: {plan.backend} ({plan.backend_reason}).")
    for hint in plan.hints:
        typer.echo(f"Hint: {hint}.")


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
    for each in verification.verify(folder, db, model):
        typer.echo(f"{'ok' if each.passed else 'FAILED':<7}{each.name}: {each.message}")
        if not each.passed:
            failed.append(each.name)
    typer.echo(f"Not verified: see {', '.join(failed)}." if failed else "Verified.")
    raise typer.Exit(1 if failed else 0)


def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    from paretoq.study.json_schema import study_schema

    typer.echo(study_schema().encode(), nl=False)


COMMANDS = (run, check, verify, schema)
