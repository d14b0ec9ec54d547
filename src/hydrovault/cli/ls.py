"""The command `ls`: a line for each original that some archives hold."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hydrovault.cli import flags, terminal
from hydrovault.text import counted, format_bytes

if TYPE_CHECKING:
    from hydrovault.query.totals import Totals

_COLUMNS = "{:>9}  {:>5}  {:20}  {:>9}  {}"


@click.command()
@click.argument("archive")
@flags.choice
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def ls(
    archive: str,
    include: tuple[str, ...],
    exclude: tuple[str, ...],
    start: str | None,
    end: str | None,
    stream: str | None,
    anonymous: bool,
    age_key: Path | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """List the original files, and the total saving.

    ARCHIVE is an archive or a tree of them: a path or a URL. With the same flags, decompress
    restores the files that this lists.
    """
    from hydrovault.globs import Globs
    from hydrovault.query.file_filter import FileFilter
    from hydrovault.query.file_list import FileList
    from hydrovault.query.request import OpenRange
    from hydrovault.settings import ReaderSettings, load_settings
    from hydrovault.stores import user_location

    wanted = FileFilter(Globs(include, exclude), stream, OpenRange.parse(start, end))
    location = user_location(archive, load_settings(ReaderSettings, config), anonymous)
    listed = FileList.at(location.encrypted(age_key), wanted)
    if as_json:
        terminal.say_json(listed.as_json())
    else:
        for line in _table(listed.files):
            terminal.say(line)
        terminal.say(_total(listed.totals, listed.left_out))
    for warning in wanted.globs.exclude_warnings():
        terminal.warn(warning)
    for error in listed.errors:
        terminal.complain(f"{error}. Whatever it holds is missing from the list")
    if listed.errors:
        raise SystemExit(terminal.FAILED)


def _table(files: list[dict[str, Any]]) -> Iterator[str]:
    streams = [_streams(file) for file in files]
    width = max(map(len, ["Stream", *streams]))
    if files:
        yield _COLUMNS.format("Size", "Saved", "Start", "Length", f"{'Stream':{width}}  File")
    for file, stream in zip(files, streams, strict=True):
        note = " (link)" if file["linked"] else " (lossy)" if file["lossy"] else ""
        yield _COLUMNS.format(
            format_bytes(file["size"]),
            f"{file['saving']:.0%}" if (file["saving"] or 0) > 0 else "-",
            f"{file['start'][:19]}Z" if file["start"] else "-",
            _length(file),
            f"{stream:{width}}  {file['path']}{note}",
        )


def _streams(file: dict[str, Any]) -> str:
    others = len(file["streams"]) - 1
    return f"{file['stream'] or '-'}{f' +{others}' if others > 0 else ''}"


def _length(file: dict[str, Any]) -> str:
    from hydrovault.times import SECOND_NS, parse_time

    if not file["start"]:
        return "-"
    seconds = round((parse_time(file["end"]) - parse_time(file["start"])) / SECOND_NS)
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _total(totals: "Totals", left_out: int) -> str:
    line = counted(totals.files, "file")
    if totals.files:
        sizes = map(format_bytes, (totals.source_bytes, totals.archive_bytes))
        line += ", {} stored in {}".format(*sizes)
    if (saving := totals.saving or 0) > 0:
        line += f" ({saving:.1%} saved)"
    if totals.linked_files:
        size = format_bytes(totals.linked_bytes)
        linked = f"{counted(totals.linked_files, 'file')} of {size} linked, with no copy"
        line = f"{line}; {linked}" if totals.files else linked
    return f"{line}; {left_out:,} left out." if left_out else f"{line}."
