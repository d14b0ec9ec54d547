"""The commands `info`, `extract`, `mount` and `analyze`, which read without running a job."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hydrovault.cli import flags, terminal

if TYPE_CHECKING:
    from hydrovault.stores import Location


@click.command()
@click.argument("archive")
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def info(
    archive: str, anonymous: bool, age_key: Path | None, config: Path | None, as_json: bool
) -> None:
    """Show members, streams, spans, codecs and sizes.

    ARCHIVE is an archive or a tree of them: a path or a URL.
    """
    from hydrovault.cli.info import show_info

    show_info(_located(archive, anonymous, config).encrypted(age_key), as_json)


@click.command()
@click.argument("archive")
@click.option("--start", metavar="T", help="ISO 8601, included. Default: where the stream starts.")
@click.option("--end", metavar="T", help="ISO 8601, not included. Default: where the stream ends.")
@click.option("--duration", metavar="LENGTH", help="In place of --end: 10, 10s, 5m or PT10S.")
@click.option("--trim", is_flag=True, help="Leave out a gap at the range's start or end.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Its suffix picks the format. - is standard output.",
)
@click.option(
    "--format", "suffix", metavar="SUFFIX", help="For -o -. Default: wav, or the sonar's own."
)
@click.option("--stream", metavar="ID", help="Not needed if there is only one.")
@click.option(
    "--channels",
    "--channel",
    cls=flags.ListOption,
    metavar="0,2-4",
    help="Counted from 0. Repeatable. Default: all.",
)
@click.option(
    "--gaps",
    type=click.Choice(["zero", "error"], case_sensitive=False),
    default="zero",
    help="What a gap gives. Default: zero.",
)
@click.option("--rate", type=int, metavar="HZ", help="A lower sample rate, filtered.")
@click.option("--instrument", metavar="NAME", help="Of pings, if the stream holds several.")
@click.option(
    "--navigation", is_flag=True, help="Add the positions and attitude that the edge pings need."
)
@click.option("--timestamp", is_flag=True, help="Make a .wav state its start time.")
@flags.pairs("--picture", help="For a .png, such as max_hz=500.")
@flags.pairs("--levels", help="For sound levels, such as bands=decidecade or unit=upa.")
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def extract(config: Path | None, as_json: bool, **asked: Any) -> None:
    """Write a time range: decoded, as sound levels or as a picture.

    ARCHIVE is an archive or a tree of them: a path or a URL. FILE ends in .wav, .flac, .npy or
    .x3a for audio, in .npz or the instrument's own suffix for pings, or in .png. Sound levels
    end in .nc, .npz or .csv, and {date} in their name gives a file for each UTC day.
    """
    from hydrovault.cli.extract import ExtractCommand

    ExtractCommand(**asked).run(config, as_json)


@click.command()
@click.argument("archive")
@click.argument("folder", metavar="DIR", type=flags.PATH)
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def mount(
    archive: str,
    folder: Path,
    anonymous: bool,
    age_key: Path | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Show the original files in a folder, read-only.

    ARCHIVE is an archive or a tree of them: a path or a URL. DIR is an empty folder. Only what is
    read is decoded. It runs until Ctrl-C.
    """
    from hydrovault.sdk.local.mount import mount
    from hydrovault.workers.engine.allocator import freeze_heap

    location = _located(archive, anonymous, config)

    def announce() -> None:
        if as_json:
            terminal.say_json({"archive": str(location), "folder": str(folder.absolute())})
        else:
            terminal.say(f"The originals of {location} are in {folder}. Ctrl-C unmounts it.")
        sys.stdout.flush()

    freeze_heap()
    mount(location.encrypted(age_key), folder.absolute(), announce)


@click.command()
@click.argument("file")
@click.option(
    "--codec", "codecs", multiple=True, metavar="NAME", help="Repeatable. Default: all that suit."
)
@flags.pairs("--option", "options", help="An option of the named codecs.")
@click.option(
    "--megabytes",
    type=click.IntRange(min=1),
    default=16,
    metavar="N",
    help="Measure about this much of a larger file. Default: 16.",
)
@click.option("--plot", type=flags.PATH, metavar="IMAGE", help="Draw it: .png, .svg or .pdf.")
@flags.anonymous
@flags.config
@flags.as_json
def analyze(
    file: str,
    codecs: tuple[str, ...],
    options: dict[str, str],
    megabytes: int,
    plot: Path | None,
    anonymous: bool,
    config: Path | None,
    as_json: bool,
) -> None:
    """Compare the codecs on one file, beside gzip and FLAC.

    FILE is a recording: a path or a URL.
    """
    from hydrovault.cli.analyze import run_analysis

    location = _located(file, anonymous, config)
    run_analysis(location, codecs, options, megabytes * 10**6, plot, as_json)


def _located(path_or_url: str, anonymous: bool, config: Path | None) -> "Location":
    from hydrovault.settings import ReaderSettings, load_settings
    from hydrovault.stores import user_location

    return user_location(path_or_url, load_settings(ReaderSettings, config), anonymous)
