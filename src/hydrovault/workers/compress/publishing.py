"""Checks that an archive's frames cover its sources, makes its two ends, and publishes it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hydrovault.archive import container
from hydrovault.archive.description import Description, PlacedTrack
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import find_corrected
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    StoreError,
)
from hydrovault.formats.base import ParserError
from hydrovault.formats.model import NO_TIME, AudioTrack, FrameKind
from hydrovault.formats.scattered import LAST
from hydrovault.stores import Entry
from hydrovault.text import format_bytes
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import Encoder, FrameLog
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.hashing import is_archived_as
from hydrovault.workers.results import ItemResult
from hydrovault.workers.uploading import removing_leftovers


def finished_description(
    description: Description, encoder: Encoder, index: FrameIndex
) -> Description:
    """`description` with what is known only once all frames are cut."""
    contents = encoder.cutter.final_tracks(frame.extent for frame in index)
    tracks = (
        _with_times(replace(track, content=contents[number]), index.of_track(number))
        for number, track in enumerate(description.tracks)
    )
    return replace(description, tracks=tuple(tracks))


@dataclass(frozen=True)
class Ends:
    """What stands before and after an archive's frames."""

    description: Description
    header: bytes
    tail: bytes
    tail_offset: int


def described(plan: ArchivePlan, hashes: Sequence[bytes], index: FrameIndex) -> Description:
    description = plan.description(hashes)
    if plan.encoder.cutter.tracks_are_final:
        return description
    return finished_description(description, plan.encoder, index)


def checked_ends(plan: ArchivePlan, hashes: Sequence[bytes], log: FrameLog) -> Ends:
    """Makes the ends for frames that are all coded, if they cover sources that have not changed."""
    index = log.index()
    plan.encoder.check_gain(int(index.rows["payload_bytes"].sum()))
    description = described(plan, hashes, index)
    header = container.header(description)
    if len(header) > container.MAX_DESCRIPTION_BYTES:
        raise InvalidRequestError(
            f"its gaps and metadata take over {format_bytes(container.MAX_DESCRIPTION_BYTES)} "
            "to describe; split it, or give less metadata"
        )
    tail_offset = len(header) + index.stored_bytes
    tail = _checked_tail(description, plan.encoder, index, tail_offset)
    for source in plan.sources():
        source.check_unchanged()
    checkpoint()
    return Ends(description, header, tail, tail_offset)


def publish(
    plan: ArchivePlan, write: Callable[[], tuple[Ends, Entry]], log: FrameLog
) -> ItemResult:
    """Has `write` make the archive, and gives the item's result. `log` fills as it does."""
    with removing_leftovers(plan.job, plan.target, plan.key, plan.size):
        archive = _written(plan, write)
    if archive.ref.archive_id == plan.encoder.archive_id:
        archive = plan.predecessor.handed_over(plan.target, archive, log.warn)
    return plan.result(archive, log.warn.all())


def _written(plan: ArchivePlan, write: Callable[[], tuple[Ends, Entry]]) -> ArchiveSummary:
    try:
        ends, entry = write()
    except (ConflictError, NotFoundError, StoreError):
        if (archive := published_already(plan)) is None:
            raise
        return archive
    size, archive_id = ends.tail_offset + len(ends.tail), plan.encoder.archive_id
    ref = ArchiveRef(plan.job.destination.store, plan.key, size, archive_id, ends.tail_offset)
    record = ObjectRecord.of_archive(ref, ends.description, entry)
    return ArchiveSummary(ref, ends.description, records=(record,))


def published_already(plan: ArchivePlan) -> ArchiveSummary | None:
    """Finds the same archive in this one's place: a reply was lost, or a rival was quicker."""
    with suppress(DamagedDataError, NotFoundError, StoreError):
        found = find_corrected(plan.target, plan.key)
        if found is None or found.archive.fault:
            return None
        summary = replace(found.summary, records=found.records[:1])
        if summary.ref.archive_id == plan.encoder.archive_id:
            return summary
        members = found.summary.description.members
        is_alike = [(m.name, m.lossy) for m in members] == [(m.name, m.lossy) for m in plan.members]
        is_enough = plan.encoder.link or not found.summary.description.link
        if is_alike and is_enough and not plan.job.options.overwrite:
            return summary if all(map(is_archived_as, plan.sources(), members)) else None
    return None


def _checked_tail(
    description: Description, encoder: Encoder, index: FrameIndex, offset: int
) -> bytes:
    members = description.members
    _check_coverage(index.of_content(), [each.content_size for each in members], encoder.coder)
    if members[0].unpacked_size is not None:
        _check_coverage(index.of_gzip(), [members[0].size], encoder.coder)
    tail = container.tail(description, index)
    with suppress(DamagedDataError):
        if container.parse_tail(tail, offset).index.rows.tobytes() == index.rows.tobytes():
            return tail
    raise ParserError("its index does not fit its frames")


def _check_coverage(index: FrameIndex, sizes: Sequence[int], coder: PayloadCoder) -> None:
    """Each frame was compared with its bytes. This proves that no byte is without a frame."""
    positions, next_channel = [0] * len(sizes), 0
    for extent in (frame.extent for frame in index):
        ranges, track = coder.source_ranges(extent), coder.tracks[extent.track : extent.track + 1]
        first_channel = extent.first_channel if coder.is_partial(extent) else 0
        for member, covered in ranges.items():
            if (covered.start, first_channel) != (positions[member], next_channel):
                raise ParserError(f"no frame holds byte {positions[member]}")
        if coder.is_partial(extent) and isinstance(track[0], AudioTrack):
            next_channel = extent.channels.stop % track[0].signal.channels
        is_open = next_channel or (coder.is_scattered(extent) and not extent.marks & LAST)
        for member, covered in ranges.items():
            positions[member] = covered.start if is_open else covered.stop
    for position, size in zip(positions, sizes, strict=True):
        if position != size:
            raise ParserError(f"no frame holds byte {position}")


def _with_times(track: PlacedTrack, index: FrameIndex) -> PlacedTrack:
    """Gives a sonar track the times of its datagrams, which are known once all are read."""
    timed = index.rows[
        (index.rows["kind"] == FrameKind.DATAGRAMS) & (index.rows["first_ns"] != NO_TIME)
    ]
    if not len(timed):
        return track
    first_ns, last_ns = int(np.min(timed["first_ns"])), int(np.max(timed["last_ns"]))
    placement = replace(track.placement, start_ns=first_ns, time_origin="content")
    return replace(track, placement=placement, duration_ns=min(last_ns - first_ns + 1, 2**63 - 1))
