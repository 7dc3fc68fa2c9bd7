"""`paretoq serve`."""

import os
import secrets
from pathlib import Path
from typing import Annotated, Literal

import typer

from paretoq.cli import options
from paretoq.core.errors import Fault, InputError


def serve(
    host: Annotated[str, typer.Option(metavar="H", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="P", help="0 picks a free one.")
    ] = 8000,
    db: options.Db = None,
    broker: options.Broker = None,
    listen: options.Listen = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Solver processes, without a broker. By default one per core."
        ),
    ] = None,
    data: options.Data = None,
    role: Annotated[
        Literal["all", "api", "coordinator"], typer.Option(help="Which parts to run.")
    ] = "all",
    memory: options.Memory = None,
    monitor_port: options.MonitorPort = None,
    allow_model: options.AllowModel = None,
    on_end: Annotated[
        str | None,
        typer.Option(
            envvar="PARETOQ_ON_END", metavar="COMMAND", help="Run this when a study has ended."
        ),
    ] = None,
    keep_days: Annotated[
        float | None,
        typer.Option(
            envvar="PARETOQ_KEEP_DAYS",
            metavar="DAYS",
            help="Delete studies so long after they end.",
        ),
    ] = None,
) -> None:
    """Take studies over HTTP and compute their fronts. PARETOQ_TOKEN is the operator's token."""
    from paretoq.coordinator.runtime.service import run_service
    from paretoq.core.logs import log_to_standard_error
    from paretoq.core.monitor import Address

    if memory and (broker or role == "api"):
        raise InputError(Fault("this process solves nothing; give it to the workers", "--memory"))
    if monitor_port and role == "api":
        raise InputError(Fault("the API answers probes on its own port", "--monitor-port"))
    if keep_days is not None and not keep_days > 0:
        raise InputError(Fault("must be more than 0", "--keep-days"))
    for flag, value in ("--on-end", on_end), ("--keep-days", keep_days):
        variable = flag.replace("--", "PARETOQ_").replace("-", "_").upper()
        if value and role == "api" and variable not in os.environ:
            raise InputError(Fault("the coordinators do this; give it to them", flag))
    options.allow_models(allow_model)
    log_to_standard_error()
    data = options.data_folder(data)
    given_token = os.environ.get("PARETOQ_TOKEN", "").strip()
    token = given_token or secrets.token_urlsafe(24)

    def announce(url: str) -> None:
        typer.echo(f"The API is at {url}/api/v1, and its data in {data}")
        if not given_token:
            typer.echo(f"Until the next start, clients need PARETOQ_TOKEN={token}")
        # Browsers do not send what follows the #, so the token reaches no proxy's log.
        typer.echo(f"Log in at {url}/login" + ("" if given_token else f"#token={token}"))

    run_service(
        options.server_database(db, data),
        Path(os.environ.get("PARETOQ_CASES") or data / "cases"),
        endpoint=None if role == "coordinator" else Address(host, port, token),
        announce=announce,
        coordinates=role != "api",
        broker=options.chosen_broker(broker, listen, data),
        workers=workers,
        memory_mb=memory,
        monitor=Address(host, monitor_port, token) if monitor_port else None,
        on_end=on_end,
        keep_days=keep_days,
    )
