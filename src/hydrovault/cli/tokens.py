"""The `token` commands. They work on the service's database, so it need not be running."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydrovault.cli import console
from hydrovault.cli.flags import Config, Data, DatabaseUrl, Json

if TYPE_CHECKING:
    from hydrovault.service.tokens import Token, Tokens

app = typer.Typer(help="Create, list and revoke the service's tokens.", no_args_is_help=True)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what it is for.")],
    scope: Annotated[
        Literal["read", "write"], typer.Option(help="Writing includes reading.")
    ] = "read",
    data: Data = None,
    database: DatabaseUrl = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Print a new token. From the first one on, the service asks every client for one."""
    from hydrovault.service.tokens import Scope

    with _opened(config, data, database) as tokens:
        token, secret = tokens.create(name, Scope(scope))
    if as_json:
        console.say_json(_facts(token) | {"token": secret})
    else:
        console.note(f"Token {token.id} may {token.scope}. Keep it now; it is not shown again.")
        console.say(secret)


@app.command("list")
def list_tokens(
    data: Data = None, database: DatabaseUrl = None, config: Config = None, as_json: Json = False
) -> None:
    """Show the tokens, without their secrets."""
    with _opened(config, data, database) as tokens:
        listed = list(map(_facts, tokens.all()))
    if as_json:
        return console.say_json({"items": listed})
    for facts in listed:
        state = f"revoked {facts['revoked']}" if facts["revoked"] else f"created {facts['created']}"
        console.say(f"{facts['id']}  {facts['scope']:5}  {state}  {facts['name']}")
    return None


@app.command()
def revoke(
    token_id: Annotated[str, typer.Argument(metavar="ID", help="As `token list` shows it.")],
    data: Data = None,
    database: DatabaseUrl = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """End a token's access, at once and on every replica."""
    with _opened(config, data, database) as tokens:
        token = tokens.revoke(token_id)
    if as_json:
        console.say_json(_facts(token))
    else:
        console.say(f"Token {token.id} ({token.name}) is revoked.")


@contextmanager
def _opened(config: Path | None, data: Path | None, url: str | None) -> Iterator["Tokens"]:
    from hydrovault.service.database import Database
    from hydrovault.service.settings import load_settings
    from hydrovault.service.tokens import Tokens

    with closing(
        Database(load_settings(config, data=data, database=url).database_url())
    ) as database:
        yield Tokens(database)


def _facts(token: "Token") -> dict[str, str | None]:
    from hydrovault.times import SECOND_NS, format_time

    created, revoked = (
        (time_ns and format_time(time_ns // SECOND_NS * SECOND_NS)) or None
        for time_ns in (token.created_ns, token.revoked_ns)
    )
    return {
        "id": token.id,
        "name": token.name,
        "scope": token.scope,
        "created": created,
        "revoked": revoked,
    }
