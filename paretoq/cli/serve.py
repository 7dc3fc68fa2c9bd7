"""`paretoq serve`."""

import os
import secrets
from pathlib import Path
from typing import Annotated, Literal

import typer

from paretoq.errors import Fault, InputError


def serve(
    host: Annotated[str, typer.Option(metavar="H", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="P", help="0 picks a free one.")
    ] = 8000,
    db: Annotated[
        str | None,
        typer.Option(envvar="PARETOQ_DB", metavar="URL", help="By default SQLite, in DIR."),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(envvar="PARETOQ_BROKER", metavar="URL", help="Solve on this Redis's workers."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Solver processes, without a broker. By default one per core."
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For cases and SQLite. By default your data folder."),
    ] = None,
    role: Annotated[
        Literal["all", "api", "coordinator"], typer.Option(help="Which parts to run.")
    ] = "all",
) -> None:
    """Take studies over HTTP and compute their fronts. PARETOQ_TOKEN sets the API's token."""
    from platformdirs import user_data_path

    from paretoq.coordinator.service import run_service
    from paretoq.coordinator.web.server import Endpoint
    from paretoq.processes import log_to_standard_error

    log_to_standard_error()
    data = (data or user_data_path("paretoq")).expanduser().absolute()
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(Fault(f"cannot use {data}: {error.strerror}", "--data")) from None
    given_token = os.environ.get("PARETOQ_TOKEN", "").strip()
    token = given_token or secrets.token_urlsafe(24)

    def announce(url: str) -> None:
        typer.echo(f"The API is at {url}/api/v1, and its data in {data}")
        if not given_token:
            typer.echo(f"Until the next start, clients need PARETOQ_TOKEN={token}")

    run_service(
        db or f"sqlite:///{data / 'paretoq.db'}",
        Path(os.environ.get("PARETOQ_CASES") or data / "cases"),
        endpoint=None if role == "coordinator" else Endpoint(host, port, token, announce),
        coordinates=role != "api",
        broker=broker,
        workers=workers,
    )
