"""Corrects an existing archive's time, stream and metadata, and says what that changes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from hydrovault.archive.description import Description, Placement
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.archive.tree import correct
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata import Statement
from hydrovault.times import format_time
from hydrovault.workers.compress.placing import Clues
from hydrovault.workers.compress.placing_again import corrected
from hydrovault.workers.model import Options

_NAMED_KEYS = 5


def revised(
    archive: ArchiveSummary,
    clues: Clues,
    options: Options,
    warn: Warn,
    survey: Callable[[], Statement] | None = None,
) -> ArchiveSummary:
    """The archive under a job's options, with a correction beside it unless this is a dry run."""
    description = corrected(archive.description, clues, options, warn, survey)
    if description == archive.description:
        return archive
    if options.dry_run:
        return replace(archive, description=description)
    return correct(archive, description)


def losses(old: Description, new: Description, key: str) -> Iterator[str]:
    """What `new` no longer says as `old` did, in words."""
    if old.tracks and new.tracks:
        was, now = old.tracks[0].placement, new.tracks[0].placement
        if was.start_ns is not None and now.start_ns is not None and was.start_ns != now.start_ns:
            yield f"its start was {_start(was)} and is now {_start(now)}"
        streams = stream_id(old, key), stream_id(new, key)
        if was.start_ns is not None and streams[0] != streams[1]:
            by_hand = " (set by hand)" if was.moved_to else ""
            yield f"its stream was {streams[0]}{by_hand} and is now {streams[1]}"
    elif old.tracks:
        yield "it held a recording, and now has no time or stream"
    kept = {member.name: member.metadata for member in new.members}
    lost = {
        name
        for member in old.members
        for name, text in member.metadata.items()
        if kept.get(member.name, {}).get(name) != text
    }
    if lost:
        yield f"its earlier metadata for {', '.join(sorted(lost)[:_NAMED_KEYS])} no longer holds"


def _start(placement: Placement) -> str:
    return f"{format_time(placement.start_ns or 0)} (from the {placement.time_origin})"
