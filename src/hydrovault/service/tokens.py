"""Bearer tokens. Only their hashes are kept, so the database gives no access to the service."""

import hashlib
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import bindparam, select

from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.formats.naming.streams import check_stream_id
from hydrovault.service.db.database import Database
from hydrovault.service.db.paging import is_id
from hydrovault.service.db.tables import StreamRow, TokenRow

_MAX_NAME_LENGTH = 100
_ANY_TOKEN = select(TokenRow.id).limit(1)
_LIVE_TOKEN = select(TokenRow).filter_by(sha256=bindparam("sha256"), revoked_ns=None)


class Scope(StrEnum):
    """What a token allows."""

    READ = "read"
    WRITE = "write"
    """Includes reading."""


@dataclass(frozen=True)
class Token:
    """What the catalog knows of a token, which is not its secret."""

    id: str
    name: str
    scope: Scope
    created_ns: int
    revoked_ns: int | None
    streams: tuple[str, ...] | None
    """Those that it is limited to. None if it may have all."""


class Tokens:
    """Creates, finds and revokes the tokens of a catalog."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, scope: Scope, streams: Collection[str] = ()) -> tuple[Token, str]:
        """The token, and its secret, which cannot be had again."""
        if not (0 < len(name) <= _MAX_NAME_LENGTH and name.isprintable()):
            raise InvalidRequestError(f"give the token a name of up to {_MAX_NAME_LENGTH} letters")
        if streams and scope is not Scope.READ:
            raise InvalidRequestError(
                "a token that may write can run jobs on any stream, so it cannot be limited to "
                "some; leave out the scope or the streams"
            )
        for stream in streams:
            check_stream_id(stream)
        secret = f"hv_{secrets.token_urlsafe(32)}"
        row = TokenRow(
            id=secrets.token_hex(4),
            name=name,
            scope=scope,
            sha256=_hash(secret),
            created_ns=time.time_ns(),
            streams=sorted(set(streams)) or None,
        )
        with self._database.writing() as session:
            session.add(row)
        return _token(row), secret

    def revoke(self, token_id: str) -> Token:
        with self._database.writing() as session:
            if not is_id(token_id) or (row := session.get(TokenRow, token_id)) is None:
                raise NotFoundError(
                    f"there is no token {token_id!r}; list the tokens to find its id"
                )
            row.revoked_ns = row.revoked_ns or time.time_ns()
            return _token(row)

    def all(self) -> list[Token]:
        with self._database.reading() as session:
            return list(
                map(_token, session.scalars(select(TokenRow).order_by(TokenRow.created_ns)))
            )

    def are_required(self) -> bool:
        """Whether any token was ever made. Revoking the last one must not open the service."""
        with self._database.reading() as session:
            return session.scalar(_ANY_TOKEN) is not None

    def find(self, secret: str) -> Token | None:
        """The live token that has this secret."""
        with self._database.reading() as session:
            row = session.scalar(_LIVE_TOKEN, {"sha256": _hash(secret)})
        return _token(row) if row else None

    def unknown_streams(self, token: Token) -> list[str]:
        """Those of a token's streams that have no data, and so may be mistyped."""
        known = select(StreamRow.id).where(StreamRow.lanes.is_not(None))
        with self._database.reading() as session:
            found = session.scalars(known.where(StreamRow.id.in_(token.streams or ()))).all()
        return [stream for stream in token.streams or () if stream not in found]


def _hash(secret: str) -> str:
    # A secret is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _token(row: TokenRow) -> Token:
    streams = None if row.streams is None else tuple(row.streams)
    return Token(row.id, row.name, Scope(row.scope), row.created_ns, row.revoked_ns, streams)
