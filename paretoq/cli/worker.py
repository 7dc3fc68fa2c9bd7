"""`paretoq worker`."""

import os
from typing import Annotated

import typer


def worker(
    broker: Annotated[
        str,
        typer.Option(envvar="PARETOQ_BROKER", metavar="URL", help="Such as redis://HOST:6379/0."),
    ],
    server: Annotated[
        str | None,
        typer.Option(
            envvar="PARETOQ_SERVER",
            metavar="URL",
            help="Fetch dose data here, with PARETOQ_TOKEN. By default through the broker.",
        ),
    ] = None,
    concurrency: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Solves at once. By default one per core."),
    ] = None,
) -> None:
    """Solve subproblems for all coordinators that use a broker."""
    from paretoq.processes import log_to_standard_error
    from paretoq.workers.cluster.app import run_worker

    log_to_standard_error()
    raise typer.Exit(run_worker(broker, server, os.environ.get("PARETOQ_TOKEN"), concurrency))
