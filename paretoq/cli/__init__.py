"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys
from typing import Annotated

import typer

from paretoq.cli import case, export, local, remote, serve, token, worker
from paretoq.core.build import build
from paretoq.core.errors import InputError, ParetoqError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (*local.COMMANDS, export.export, serve.serve, worker.worker, *remote.COMMANDS):
    has_signed_argument = command is remote.priority  # -3 is no option there
    settings = {"ignore_unknown_options": has_signed_argument}
    app.command(command.__name__.removesuffix("_"), context_settings=settings)(command)
app.add_typer(case.app, name="case")
app.add_typer(token.app, name="token")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"paretoq {build()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Compute Pareto fronts with a true error bound, on a laptop or a cluster."""


def main() -> None:
    try:
        app(prog_name="paretoq")
    except ParetoqError as error:
        for fault in error.faults if isinstance(error, InputError) else [error]:
            typer.echo(f"error: {fault}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
