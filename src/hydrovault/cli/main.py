"""The entry point, the list of commands, and the two that start the service.

Each command imports its work only when it runs, so that `--help` and small jobs start at once.
"""

import io
import logging
import os
import signal
import sys
from pathlib import Path
from typing import Any

import click

from hydrovault import __version__
from hydrovault.cli import (
    archiving,
    calibrate,
    flags,
    jobs,
    levels,
    ls,
    preservation,
    reading,
    terminal,
    tokens,
)
from hydrovault.errors import HydrovaultError, InvalidRequestError


@click.group(
    "hydrovault",
    commands=[
        archiving.compress,
        archiving.link,
        archiving.decompress,
        archiving.retime,
        preservation.verify,
        preservation.check,
        preservation.repair,
        preservation.rm,
        reading.info,
        reading.extract,
        reading.mount,
        reading.analyze,
        ls.ls,
        levels.levels,
        calibrate.calibrate,
        jobs.jobs,
        tokens.token,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="hydrovault %(version)s", help="Print the version.")
def commands() -> None:
    """Lossless, time-indexed archives of underwater recordings."""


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
