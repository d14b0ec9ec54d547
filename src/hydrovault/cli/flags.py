"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from hydrovault.errors import InvalidRequestError

Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Default: one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Settings in TOML.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result for programs.")]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For the catalog and the default stores.")
]
DatabaseUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="Default: SQLite in the data folder.")
]

Codec = Annotated[str, typer.Option(metavar="NAME", help="The codec.")]
CodecOptions = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the codec.")
]
StreamId = Annotated[
    str | None, typer.Option(metavar="ID", help="The stream's id, in place of the default.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of times that state none.")
]
Pattern = Annotated[
    str | None, typer.Option(metavar="TEXT", help="How names give times: %d.%m.%Y_%H%M.")
]
Metadata = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="Kept in each archive.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already in DST.")]
Salvage = Annotated[
    bool, typer.Option("--salvage", help="Restore damaged archives, with zeros for the loss.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Report on each file, and write nothing.")]


def pairs(words: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for word in words or ():
        key, equals, value = word.partition("=")
        if not (key and equals):
            raise InvalidRequestError(f"{flag} {word!r} has no name or no '='; write NAME=VALUE")
        found[key] = value
    return found
