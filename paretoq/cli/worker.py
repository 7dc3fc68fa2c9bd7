"""`paretoq worker`."""

import os
from typing import Annotated

import typer

from paretoq.cli.options import AllowModel, Memory, MonitorPort, allow_models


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
    memory: Memory = None,
    monitor_port: MonitorPort = None,
    host: Annotated[
        str, typer.Option(metavar="H", help="The address for --monitor-port.")
    ] = "127.0.0.1",
    allow_model: AllowModel = None,
) -> None:
    """Solve subproblems for all coordinators that use a broker."""
    from paretoq.core.logs import log_to_standard_error
    from paretoq.core.monitor import Address
    from paretoq.workers.cluster.app import run_worker

    allow_models(allow_model)
    log_to_standard_error()
    token = os.environ.get("PARETOQ_TOKEN", "").strip()
    monitor = Address(host, monitor_port, token) if monitor_port else None
    raise typer.Exit(run_worker(broker, server, token, concurrency, memory, monitor))
