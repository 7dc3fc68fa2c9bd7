"""`paretoq worker`."""

import os
from typing import Annotated

import typer

from paretoq.cli.options import AllowModel, Memory, MonitorPort, allow_models
from paretoq.core.errors import Fault, InputError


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
    cache: Annotated[
        int,
        typer.Option(
            min=0,
            envvar="PARETOQ_CACHE_MB",
            metavar="MB",
            help="The most to keep of fetched cases.",
        ),
    ] = 20_000,
    idle_exit: Annotated[
        float | None,
        typer.Option(
            envvar="PARETOQ_IDLE_EXIT", metavar="SECONDS", help="End after so long without work."
        ),
    ] = None,
    broker_exit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="End after so long without a broker. By default --idle-exit."
        ),
    ] = None,
    slurm: Annotated[
        bool,
        typer.Option(
            "--slurm", help="Use this Slurm job's cores and memory, and drain before it ends."
        ),
    ] = False,
) -> None:
    """Solve subproblems for all coordinators that use a broker."""
    from paretoq.core.logs import log_to_standard_error
    from paretoq.core.monitor import Address
    from paretoq.workers.cluster.app import run_worker

    for flag, seconds in ("--idle-exit", idle_exit), ("--broker-exit", broker_exit):
        if seconds is not None and not seconds > 0:
            raise InputError(Fault("must be more than 0 seconds", flag))
    allow_models(allow_model)
    log_to_standard_error()
    token = os.environ.get("PARETOQ_TOKEN", "").strip()
    monitor = Address(host, monitor_port, token) if monitor_port else None
    code = run_worker(
        broker,
        server=server,
        token=token,
        concurrency=concurrency,
        memory_mb=memory,
        cache_mb=cache,
        monitor=monitor,
        idle_seconds=idle_exit,
        broker_seconds=broker_exit,
        is_slurm_job=slurm,
    )
    raise typer.Exit(code)
