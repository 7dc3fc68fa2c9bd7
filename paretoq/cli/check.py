"""`paretoq check`."""

import typer

from paretoq.cli.options import StudyFile


def check(study: StudyFile) -> None:
    """Check a study without solving it, and say which method would run."""
    from paretoq.problems.radiotherapy.cases.store import CaseStore
    from paretoq.study.reading import load_study

    plan = load_study(study, CaseStore())
    for warning in plan.warnings:
        typer.echo(f"warning: {warning}", err=True)
    convexity = "convex" if plan.convex else "not known to be convex"
    typer.echo(f"{study}: the study '{plan.study.name}' is valid.")
    typer.echo(f"Objectives: {', '.join(plan.names)} ({convexity}).")
    typer.echo(f"Method: {plan.method} ({plan.reason}).")
