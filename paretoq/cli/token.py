"""`paretoq token`. It works on the server's database, so it needs no token itself."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from paretoq.cli.options import Data, Db, Json, server_database
from paretoq.cli.printing import print_json, print_table

if TYPE_CHECKING:
    from paretoq.db.tokens import Tokens

app = typer.Typer(
    no_args_is_help=True, help="Manage a server's tokens. Give the same --db or --data as it has."
)


@app.command()
def create(
    user: Annotated[str, typer.Argument(help="Tokens with one name share studies and cases.")],
    role: Annotated[
        Literal["user", "operator", "worker"],
        typer.Option(help="An operator sees all; a worker can only download cases."),
    ] = "user",
    db: Db = None,
    data: Data = None,
    json: Json = False,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    with _tokens(db, data) as (tokens, database):
        token, secret = tokens.create(user, role)
    if json:
        print_json(vars(token) | {"token": secret})
    else:
        typer.echo(f"Made the {role} token {token.id} for {user}, in {database}", err=True)
        typer.echo(secret)


@app.command("list")
def list_(db: Db = None, data: Data = None, json: Json = False) -> None:
    """List the tokens, without their secrets."""
    with _tokens(db, data) as (tokens, _):
        found = tokens.all()
    if json:
        print_json([vars(token) for token in found])
    else:
        rows = [(t.id, t.user, t.role, t.created_at, t.revoked_at) for t in found]
        print_table([("ID", "USER", "ROLE", "CREATED", "REVOKED"), *rows])


@app.command()
def revoke(
    token: Annotated[str, typer.Argument(metavar="ID", help="The token's id, or the token.")],
    db: Db = None,
    data: Data = None,
    json: Json = False,
) -> None:
    """Refuse a token from now on. Its user's studies and cases stay."""
    with _tokens(db, data) as (tokens, _):
        revoked = tokens.revoke(token)
    if json:
        print_json(vars(revoked))
    else:
        typer.echo(f"Revoked the token {revoked.id} of {revoked.user}")


@contextmanager
def _tokens(db: str | None, data: Path | None) -> Iterator[tuple["Tokens", str]]:
    """With the name of their database."""
    from paretoq.db.store import Store
    from paretoq.db.tokens import Tokens

    with closing(Store(server_database(db, data))) as store:
        yield Tokens(store.database), store.database.name
