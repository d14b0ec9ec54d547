"""The commands and their flags.

Each imports its work only when it runs, so that `--help` and small jobs start at once.
"""

import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from hydrovault import __version__
from hydrovault.cli import console, remote, tokens
from hydrovault.cli.flags import (
    Codec,
    CodecOptions,
    Config,
    Data,
    DatabaseUrl,
    DryRun,
    Json,
    Metadata,
    Overwrite,
    Pattern,
    Salvage,
    Scheduler,
    StreamId,
    Timezone,
    Workers,
    pairs,
)
from hydrovault.errors import HydrovaultError, InvalidRequestError

app = typer.Typer(
    help="Lossless, time-indexed archives of underwater recordings.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(remote.app, name="jobs")
app.add_typer(tokens.app, name="token")

Source = Annotated[str, typer.Argument(metavar="SRC", help="A file or a tree: a path or a URL.")]
Target = Annotated[str, typer.Argument(metavar="DST", help="The folder to write into.")]
Archives = Annotated[str, typer.Argument(metavar="ARCHIVE", help="An archive or a tree of them.")]


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"hydrovault {__version__}")
        raise typer.Exit


@app.callback()
def _global_flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def compress(
    source: Source,
    target: Target,
    codec: Codec = "auto",
    option: CodecOptions = None,
    stream: StreamId = None,
    timezone: Timezone = None,
    pattern: Pattern = None,
    metadata: Metadata = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Archive files. SRC/a/b.wav becomes DST/a/b.wav.hva."""
    from hydrovault.cli.jobs import JobCommand
    from hydrovault.codecs.choice import choose_codec
    from hydrovault.workers.jobs import Operation, Options

    choice = choose_codec(codec, pairs(option, "--option"))
    notes = pairs(metadata, "--metadata")
    options = Options(choice, stream, timezone, pattern, notes, overwrite, dry_run=dry_run)
    JobCommand(workers, scheduler, config, as_json).run(Operation.COMPRESS, source, target, options)


@app.command()
def decompress(
    source: Source,
    target: Target,
    salvage: Salvage = False,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Restore the original files, byte for byte."""
    from hydrovault.cli.jobs import JobCommand
    from hydrovault.workers.jobs import Operation, Options

    options = Options(overwrite=overwrite, salvage=salvage)
    JobCommand(workers, scheduler, config, as_json).run(
        Operation.DECOMPRESS, source, target, options
    )


@app.command()
def verify(
    archive: Archives,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Decode everything, check the hashes, and name any damage."""
    from hydrovault.cli.jobs import JobCommand
    from hydrovault.workers.jobs import Operation, Options

    JobCommand(workers, scheduler, config, as_json).run(Operation.VERIFY, archive, None, Options())


@app.command()
def info(archive: Archives, config: Config = None, as_json: Json = False) -> None:
    """Show members, streams, spans, codecs and sizes."""
    from hydrovault.cli.info import show_info

    show_info(archive, config, as_json)


@app.command()
def extract(
    archive: Archives,
    start: Annotated[str, typer.Option(metavar="T", help="ISO 8601, included. UTC by default.")],
    end: Annotated[str, typer.Option(metavar="T", help="ISO 8601, not included.")],
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="FILE", help="Its suffix picks the format.")
    ],
    stream: Annotated[
        str | None, typer.Option(metavar="ID", help="Needless if there is only one.")
    ] = None,
    channels: Annotated[str | None, typer.Option(metavar="0,2", help="Default: all.")] = None,
    gaps: Annotated[str, typer.Option(metavar="zero|error", help="What a gap gives.")] = "zero",
    rate: Annotated[
        int | None, typer.Option(metavar="HZ", help="A lower sample rate, filtered.")
    ] = None,
    picture: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="For a .png, such as max_hz=500.")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write a time range, decoded or as a picture."""
    from hydrovault.cli.extract import ExtractCommand

    look = pairs(picture, "--picture")
    command = ExtractCommand(archive, start, end, output, stream, channels, gaps, rate, look)
    command.run(config, as_json)


@app.command()
def analyze(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording: a path or a URL.")],
    codec: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Repeatable. Default: all that suit.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the named codecs.")
    ] = None,
    megabytes: Annotated[
        int, typer.Option(min=1, metavar="N", help="Measure about this much of a larger file.")
    ] = 16,
    plot: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Draw the result: .png, .svg or .pdf.")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Compare the codecs on one file, beside gzip and FLAC."""
    from hydrovault.cli.analyze import run_analysis

    options = pairs(option, "--option")
    run_analysis(file, codec or (), options, megabytes * 10**6, plot, config, as_json)


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="Default: 8000. 0 takes a free one.")] = None,
    data: Data = None,
    store: Annotated[
        list[str] | None, typer.Option(metavar="NAME=URL", help="A store. Repeatable.")
    ] = None,
    database: DatabaseUrl = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Run the REST service."""
    from hydrovault.cli.serve import serve_until_stopped
    from hydrovault.service.settings import load_settings

    settings = load_settings(
        config,
        host=host,
        port=port,
        data=data,
        stores=pairs(store, "--store"),
        database=database,
        workers=workers,
        scheduler=scheduler,
    )
    serve_until_stopped(settings, as_json)


@app.command()
def demo(
    stay: Annotated[
        bool, typer.Option("--serve", help="Leave the console running on the demo's data.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="With --serve. 0 takes a free one.")
    ] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run the main job on simulated data, through the service."""
    from hydrovault.cli.demo import run_demo

    run_demo(workers, scheduler, as_json, port if stay else None)


def main() -> None:
    # Tasks are already spread over the cores. This must be said before NumPy is loaded.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must print in any locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Being asked to stop unwinds as Ctrl-C does, so that temporary objects are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except HydrovaultError as error:
        console.complain(error)
        sys.exit(console.WRONG_CALL if isinstance(error, InvalidRequestError) else console.FAILED)
