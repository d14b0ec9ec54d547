"""The commands `compress`, `link`, `decompress` and `retime`."""

from typing import Any

import click

from hydrovault.cli import flags


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.compression
@flags.age_recipients
@flags.patterns
@flags.min_age
@flags.overwrite
@flags.job
def compress(
    source: str, target: str, codec: str, codec_options: dict[str, str], **given: Any
) -> None:
    """Archive files, checking every byte.

    SRC is a file or a tree and DST a folder, each a path or a URL such as s3://bucket/prefix.
    SRC/a/b.wav becomes DST/a/b.wav.hva. The mono files of an array share one archive.
    """
    from hydrovault.cli.run_job import run_command
    from hydrovault.codecs.choice import choose_codec

    run_command("compress", source, target, codec=choose_codec(codec, codec_options), **given)


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.placement
@flags.patterns
@flags.min_age
@flags.age_recipients
@click.option("--overwrite", is_flag=True, help="Replace the links of files that have changed.")
@flags.job
def link(source: str, target: str, **given: Any) -> None:
    """Make files searchable by time where they lie, with no copy.

    SRC is a file or a tree and DST a folder, each a path or a URL. SRC/a/b.wav gets the small link
    DST/a/b.wav.hva, which opens as an archive does, but holds none of the data.
    """
    from hydrovault.cli.run_job import run_command

    run_command("link", source, target, **given)


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@flags.choice
@flags.dry_run
@flags.salvage
@flags.bag
@flags.overwrite
@flags.job
def decompress(source: str, target: str, **given: Any) -> None:
    """Restore the original files, byte for byte.

    SRC is an archive or a tree of them and DST a folder, each a path or a URL. In place of an
    archive's name, SRC may end in that of the original.
    """
    from hydrovault.cli.run_job import run_command

    run_command("decompress", source, target, **given)


@click.command()
@click.argument("archive")
@flags.placement
@flags.job
def retime(archive: str, **given: Any) -> None:
    """Correct times, streams and metadata, without the originals.

    ARCHIVE is an archive or a tree of them: a path or a URL. A small file goes beside each archive
    that changes. What is left out stays as it is.
    """
    from hydrovault.cli.run_job import run_command

    run_command("retime", archive, **given)
