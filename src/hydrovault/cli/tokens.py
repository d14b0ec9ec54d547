"""The `token` commands. They work on the service's database, so it need not be running."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hydrovault.cli import flags, terminal

if TYPE_CHECKING:
    from hydrovault.service.db.database import Database
    from hydrovault.service.tokens import Token, Tokens

_shared_flags = flags.together(flags.catalog, flags.config, flags.as_json)


@click.group()
def token() -> None:
    """Create, list and revoke the service's tokens."""


@token.command()
@click.argument("name")
@click.option(
    "--scope",
    type=click.Choice(["read", "write"]),
    default="read",
    help="Writing includes reading. Default: read.",
)
@click.option(
    "--stream",
    "streams",
    multiple=True,
    metavar="ID",
    help="Limit it to reading this stream, even if that is private or under embargo. Repeatable.",
)
@_shared_flags
def create(name: str, scope: str, streams: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Print a new token.

    NAME says who or what it is for. From the first token on, the service asks every client for one.
    """
    from hydrovault.service.tokens import Scope

    with _opened(**settings) as (tokens, database):
        made, secret = tokens.create(name, Scope(scope), streams)
        for stream in tokens.unknown_streams(made):
            terminal.warn(f"there is no stream {stream} yet; check its id")
    if as_json:
        catalog = {"catalog": database.place, "catalog_is_new": database.is_new}
        terminal.say_json(_facts(made) | {"token": secret} | catalog)
    else:
        terminal.note(
            f"Token {made.id} may {made.scope}{_only(made)}. It is in the catalog {database.place}"
        )
        terminal.note("Keep it now; it is not shown again.")
        terminal.say(secret)


@token.command("list")
@_shared_flags
def list_tokens(as_json: bool, **settings: Any) -> None:
    """Show the tokens, without their secrets."""
    with _opened(**settings) as (tokens, _):
        listed = tokens.all()
    if as_json:
        terminal.say_json({"items": list(map(_facts, listed))})
        return
    for each in listed:
        facts = _facts(each)
        state = f"revoked {facts['revoked']}" if facts["revoked"] else f"created {facts['created']}"
        terminal.say(f"{each.id}  {each.scope:5}  {state}  {each.name}{_only(each)}")


@token.command()
@click.argument("token_id", metavar="ID")
@_shared_flags
def revoke(token_id: str, as_json: bool, **settings: Any) -> None:
    """End a token's access, at once and on every replica."""
    with _opened(**settings) as (tokens, _):
        revoked = tokens.revoke(token_id)
    if as_json:
        terminal.say_json(_facts(revoked))
    else:
        terminal.say(f"Token {revoked.id} ({revoked.name}) is revoked.")


@contextmanager
def _opened(config: Path | None, **settings: Any) -> Iterator[tuple["Tokens", "Database"]]:
    from hydrovault.service.db.database import Database
    from hydrovault.service.tokens import Tokens
    from hydrovault.settings import ServerSettings, load_settings

    with closing(
        Database(load_settings(ServerSettings, config, **settings).database_url())
    ) as database:
        if database.is_new:
            terminal.warn(
                f"{database.place} is a new catalog, which no service has used; if one "
                "is running, use its folder, --data or --config, or its tokens stay as they are"
            )
        yield Tokens(database), database


def _only(token: "Token") -> str:
    return f" (only {', '.join(token.streams)})" if token.streams else ""


def _facts(token: "Token") -> dict[str, object]:
    return {
        "id": token.id,
        "name": token.name,
        "scope": token.scope,
        "streams": token.streams,
        "created": _to_the_second(token.created_ns),
        "revoked": _to_the_second(token.revoked_ns),
    }


def _to_the_second(time_ns: int | None) -> str | None:
    from hydrovault.times import SECOND_NS, format_time

    return format_time(time_ns // SECOND_NS * SECOND_NS) if time_ns else None
