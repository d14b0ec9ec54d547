"""The command `link`."""

from typing import Any

import click

from hydrovault.cli import flags


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.placement
@flags.patterns
@flags.min_age
@flags.age_recipients
@click.option("--overwrite", is_flag=True, help="Replace the links of files that have changed.")
@flags.job
def link(
    source: str,
    target: str,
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
    """Make files searchable by time where they lie, with no copy.

    SRC is a file or a tree and DST a folder, each a path or a URL. SRC/a/b.wav gets the small link
    DST/a/b.wav.hva, which opens as an archive does, but holds none of the data.
    """
    from hydrovault.cli.run_job import JobCommand
    from hydrovault.workers.model import Operation, Options

    options = Options(
        stream=stream,
        timezone=timezone,
        pattern=pattern,
        metadata=metadata,
        overwrite=overwrite,
        dry_run=dry_run,
        include=include,
        exclude=exclude,
        min_age=min_age,
    )
    JobCommand(**job_flags).run(Operation.LINK, source, target, options)
