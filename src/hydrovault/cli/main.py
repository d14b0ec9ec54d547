"""The commands and their flags.

Each imports its work only when it runs, so that `--help` and small jobs start at once.
"""

import io
import logging
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hydrovault import __version__
from hydrovault.cli import flags, jobs, link, mount, preservation, terminal, tokens
from hydrovault.cli.calibrate import calibrate
from hydrovault.cli.levels import levels
from hydrovault.cli.ls import ls
from hydrovault.errors import HydrovaultError, InvalidRequestError

if TYPE_CHECKING:
    from hydrovault.stores import Location

_job_flags = flags.job


@click.group(
    "hydrovault",
    commands=[
        jobs.jobs,
        tokens.token,
        preservation.check,
        preservation.repair,
        preservation.rm,
        mount.mount,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="hydrovault %(version)s", help="Print the version.")
def commands() -> None:
    """Lossless, time-indexed archives of underwater recordings."""


commands.add_command(calibrate)
commands.add_command(link.link)
commands.add_command(ls)
commands.add_command(levels)


@commands.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.compression
@flags.age_recipients
@flags.patterns
@flags.min_age
@flags.overwrite
@_job_flags
def compress(
    source: str,
    target: str,
    codec: str,
    codec_options: dict[str, str],
    stream: str | None,
    timezone: str | None,
    pattern: str | None,
    metadata: dict[str, str],
    dry_run: bool,
    include: tuple[str, ...],
    exclude: tuple[str, ...],
    min_age: str | None,
    overwrite: bool,
    **job_flags: Any,
) -> None:
    """Archive files, checking every byte.

    SRC is a file or a tree and DST a folder, each a path or a URL such as s3://bucket/prefix.
    SRC/a/b.wav becomes DST/a/b.wav.hva.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.codecs.choice import choose_codec
    from hydrovault.workers.model import Operation, Options

    choice = choose_codec(codec, codec_options)
    options = Options(
        choice,
        stream,
        timezone,
        pattern,
        metadata,
        overwrite,
        dry_run=dry_run,
        include=include,
        exclude=exclude,
        min_age=min_age,
    )
    JobCommand(**job_flags).run(Operation.COMPRESS, source, target, options)


@commands.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.choice
@flags.dry_run
@flags.salvage
@flags.bag
@flags.overwrite
@_job_flags
def decompress(
    source: str,
    target: str,
    include: tuple[str, ...],
    exclude: tuple[str, ...],
    start: str | None,
    end: str | None,
    stream: str | None,
    dry_run: bool,
    salvage: bool,
    bag: bool,
    overwrite: bool,
    **job_flags: Any,
) -> None:
    """Restore the original files, byte for byte.

    SRC is an archive or a tree of them and DST a folder, each a path or a URL. In place of an
    archive's name, SRC may end in that of the original.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.workers.model import Operation, Options

    options = Options(
        stream=stream,
        overwrite=overwrite,
        salvage=salvage,
        bag=bag,
        dry_run=dry_run,
        include=include,
        exclude=exclude,
        start=start,
        end=end,
    )
    JobCommand(**job_flags).run(Operation.DECOMPRESS, source, target, options)


@commands.command()
@click.argument("archive")
@_job_flags
def verify(archive: str, **job_flags: Any) -> None:
    """Decode everything, and name any damage or loss.

    ARCHIVE is an archive or a tree of them: a path or a URL.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.workers.model import Operation, Options

    JobCommand(**job_flags).run(Operation.VERIFY, archive, None, Options())


@commands.command()
@click.argument("archive")
@flags.placement
@_job_flags
def retime(
    archive: str,
    stream: str | None,
    timezone: str | None,
    pattern: str | None,
    metadata: dict[str, str],
    dry_run: bool,
    **job_flags: Any,
) -> None:
    """Correct times, streams and metadata, without the originals.

    ARCHIVE is an archive or a tree of them: a path or a URL. A small file goes beside each archive
    that changes. What is left out stays as it is.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.workers.model import Operation, Options

    options = Options(
        stream=stream, timezone=timezone, pattern=pattern, metadata=metadata, dry_run=dry_run
    )
    JobCommand(**job_flags).run(Operation.RETIME, archive, None, options)


@commands.command()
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


@commands.command()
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


@commands.command()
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


@commands.command()
@click.option("--host", metavar="HOST", help="Default: 127.0.0.1.")
@click.option("--port", type=int, metavar="N", help="Default: 8000. 0 takes a free one.")
@flags.catalog
@flags.pairs("--store", "stores", metavar="NAME=URL", help="A store.")
@click.option("--age-key", type=flags.PATH, metavar="FILE", help="The key of the store archive.")
@click.option("--index", is_flag=True, help="Catalog the archives that are already in the stores.")
@flags.cluster
@flags.config
@flags.as_json
def serve(
    age_key: Path | None, index: bool, config: Path | None, as_json: bool, **settings: Any
) -> None:
    """Run the REST service."""
    from hydrovault.cli.serve import serve_until_stopped
    from hydrovault.settings import ServerSettings, load_settings

    loaded = load_settings(ServerSettings, config, **settings)
    serve_until_stopped(loaded.with_age_key(age_key) if age_key else loaded, as_json, index)


@commands.command()
@click.option("--serve", "stays", is_flag=True, help="Leave the console running on its data.")
@click.option("--port", type=int, metavar="N", help="With --serve. Default: a free one.")
@click.option(
    "--keep", type=flags.PATH, metavar="DIR", help="Leave the simulated files in this new folder."
)
@flags.cluster
@flags.as_json
def demo(
    stays: bool,
    port: int | None,
    keep: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run the main job on simulated data, through the service."""
    from hydrovault.cli.demo import run_demo

    if port is not None and not stays:
        raise InvalidRequestError("--port is for a service that stays up; add --serve")
    run_demo(workers, scheduler, as_json, (port or 0) if stays else None, keep)


def _located(path_or_url: str, anonymous: bool, config: Path | None) -> "Location":
    from hydrovault.settings import ReaderSettings, load_settings
    from hydrovault.stores import user_location

    return user_location(path_or_url, load_settings(ReaderSettings, config), anonymous)


def main() -> None:
    # Tasks are already spread over the cores. This must be said before NumPy is loaded.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must print in any locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.lastResort = terminal.WarningHandler(logging.WARNING)
    # Being asked to stop unwinds as Ctrl-C does, so that temporary objects are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(commands.main(prog_name="hydrovault", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        if error.message.startswith("Got unexpected extra argument"):
            terminal.note("For several files, name their folder, and quote a pattern: '*.wav'.")
        sys.exit(terminal.WRONG_CALL)
    except click.Abort:
        sys.exit(terminal.INTERRUPTED)
    except HydrovaultError as error:
        terminal.complain(error)
        sys.exit(terminal.WRONG_CALL if isinstance(error, InvalidRequestError) else terminal.FAILED)
