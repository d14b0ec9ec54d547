"""The flags that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hydrovault.errors import InvalidRequestError
from hydrovault.query.channels import parse_channels

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class _LocalPath(click.Path):
    """A path in which `~` is the home folder, also where a shell leaves it, as in `--data=~/x`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)


PATH = _LocalPath(readable=False, path_type=Path)


def pairs(*names: str, help: str, metavar: str = "KEY=VALUE") -> Decorator:
    """A flag that may be repeated, and reaches the command as a dict."""

    def as_dict(_: click.Context, flag: click.Parameter, words: Any) -> dict[str, str]:
        found = {}
        for word in words:
            key, equals, value = word.partition("=")
            if not (key and equals):
                raise InvalidRequestError(
                    f"{flag.opts[0]} {word!r} has no name or no '='; write {metavar}"
                )
            found[key] = value
        return found

    return click.option(
        *names, multiple=True, metavar=metavar, callback=as_dict, help=f"{help} Repeatable."
    )


class ListOption(click.Option):
    """A flag for a list with commas. Its repeats join that list, rather than replace it."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        return super().type_cast_value(ctx, ",".join(value) if isinstance(value, list) else value)


def together(*flags: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result for programs.")
anonymous = click.option(
    "--anonymous", is_flag=True, help="Read from a public bucket, without credentials."
)
age_key = click.option(
    "--age-key", type=PATH, metavar="FILE", help="The archives' key, from age-keygen."
)
age_recipients = click.option(
    "--age-recipient",
    "age_recipients",
    multiple=True,
    metavar="KEY",
    help="A further public key that opens the archives. Repeatable.",
)
config = click.option("--config", type=PATH, metavar="FILE", help="Settings in TOML.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace what is already in DST.")
dry_run = click.option("--dry-run", is_flag=True, help="Report on each file, and write nothing.")
salvage = click.option(
    "--salvage", is_flag=True, help="Restore damaged archives, with zeros for the loss."
)
bag = click.option("--bag", is_flag=True, help="Make DST a BagIt bag, with the files in data/.")

cluster = together(
    click.option("--workers", type=int, metavar="N", help="Default: one for each core."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)

catalog = together(
    click.option("--data", type=PATH, metavar="DIR", help="For the catalog and default stores."),
    click.option("--database", metavar="URL", help="Default: SQLite in the data folder."),
)

placement = together(
    click.option("--stream", metavar="ID", help="The stream's id, in place of the default."),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that state none: America/Halifax, -04:00 or PDT.",
    ),
    click.option("--pattern", metavar="TEXT", help="How names give times: %d.%m.%Y_%H%M."),
    pairs("--metadata", help="Kept in each archive."),
    dry_run,
)

compression = together(
    click.option("--codec", default="auto", metavar="NAME", help="Default: auto."),
    pairs("--option", "codec_options", help="An option of the codec."),
    placement,
)

patterns = together(
    click.option(
        "--include", multiple=True, metavar="GLOB", help="Only files like '*.wav'. Repeatable."
    ),
    click.option(
        "--exclude", multiple=True, metavar="GLOB", help="No files like '*.tmp'. Repeatable."
    ),
)

min_age = click.option(
    "--min-age", metavar="DURATION", help="Leave files that changed less long ago: 30s, 10m or 1d."
)

times = together(
    click.option("--start", metavar="T", help="Only files that hold any time from this one on."),
    click.option("--end", metavar="T", help="Only files that hold any time before this one."),
)

choice = together(
    patterns, times, click.option("--stream", metavar="ID", help="Only the files of this stream.")
)

level_channels = click.option(
    "--channels",
    "--channel",
    cls=ListOption,
    metavar="LIST",
    callback=lambda _, __, text: parse_channels(text),
    help="The channels whose levels to compute, from 0: 0,2 or 1-4. Default: all.",
)

copies = click.option(
    "--from", "copies", multiple=True, metavar="COPY", help="A copy to repair from. Repeatable."
)

removal = together(
    click.option(
        "--missing", "missing_only", is_flag=True, help="Only accept what is already lost."
    ),
    click.option("--yes", is_flag=True, help="Remove without asking."),
)

job = together(cluster, anonymous, age_key, config, as_json)
