"""Users' tokens. Only their hashes are stored, so a copy of the database lets nobody in."""

import hashlib
import re
import secrets
from datetime import datetime
from typing import Literal

import sqlalchemy as sa
from pydantic.dataclasses import dataclass

from paretoq.core.errors import InputError
from paretoq.db import tables
from paretoq.db.database import Database
from paretoq.db.store import OPERATOR

Role = Literal["user", "operator", "worker"]

PREFIX = "pq_"
"""By this the logs know a token, and hide it."""
SECRET_BYTES = 32
"""So many that a fast hash is safe: nobody can try all secrets."""

_ID_BYTES = 6
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_tokens = tables.tokens.c
_PUBLIC = (_tokens.id, _tokens.holder, _tokens.role, _tokens.created_at, _tokens.revoked_at)


@dataclass(frozen=True)
class Token:
    """All about a token but its secret."""

    id: str
    user: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, user: str, role: Role = "user") -> tuple[Token, str]:
        """A new token, and its secret, which cannot be had again."""
        if not _NAME.fullmatch(user):
            raise InputError("a user's name is up to 64 letters, digits and the signs _ . @ -")
        if user == OPERATOR and role != "operator":
            raise InputError(f"the name '{OPERATOR}' is kept for tokens with that role")
        secret = PREFIX + secrets.token_urlsafe(SECRET_BYTES)
        insertion = tables.tokens.insert().values(
            id=secrets.token_hex(_ID_BYTES),
            digest=_digest(secret),
            holder=user,
            role=role,
            created_at=self._database.now,
        )
        return Token(*self._database.change(insertion.returning(*_PUBLIC))), secret

    def find(self, secret: str) -> Token | None:
        """The token with this secret, unless it is revoked."""
        valid = (_tokens.digest == _digest(secret)) & _tokens.revoked_at.is_(None)
        rows = self._database.rows(sa.select(*_PUBLIC).where(valid))
        return Token(*rows[0]) if rows else None

    def all(self) -> list[Token]:
        query = sa.select(*_PUBLIC).order_by(_tokens.created_at)
        return [Token(*row) for row in self._database.rows(query)]

    def revoke(self, id_or_secret: str) -> Token:
        named = _tokens.digest == _digest(id_or_secret)
        if id_or_secret.isalnum():
            named = _tokens.id == id_or_secret
        when = sa.func.coalesce(_tokens.revoked_at, self._database.now)
        change = tables.tokens.update().where(named).values(revoked_at=when)
        row = self._database.change(change.returning(*_PUBLIC))
        if row is None:  # what was given may be a mistyped secret, so it is not repeated
            raise InputError("there is no such token; 'paretoq token list' shows their ids")
        return Token(*row)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
