"""The command `levels`."""

from typing import Any

import click

from hydrovault.cli import flags


@click.command()
@click.argument("archive")
@click.option("--stream", metavar="ID", help="Only this stream. Default: every audio stream.")
@flags.level_channels
@click.option("--start", metavar="T", help="Only the days from this time's on.")
@click.option("--end", metavar="T", help="Only the days that start before this time.")
@click.option(
    "--missing",
    "missing_only",
    is_flag=True,
    help="Do not look for damage in the days that are stored, which is quicker.",
)
@click.option("--overwrite", is_flag=True, help="Compute every day again.")
@flags.age_recipients
@flags.job
def levels(
    archive: str,
    stream: str | None,
    channels: list[int] | None,
    start: str | None,
    end: str | None,
    missing_only: bool,
    overwrite: bool,
    **job_flags: Any,
) -> None:
    """Compute and store the sound levels that are missing or stale.

    ARCHIVE is a tree of archives. The one-minute spectra of each UTC day go into a folder
    hydrovault-levels beside them. Long spectrograms and long ranges of levels come from there.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.workers.model import Operation, Options

    options = Options(
        stream=stream,
        channels=channels or (),
        start=start,
        end=end,
        missing_only=missing_only,
        overwrite=overwrite,
    )
    JobCommand(**job_flags).run(Operation.LEVELS, archive, None, options)
