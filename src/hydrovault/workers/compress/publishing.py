"""Joins frames into an archive, checks that they cover the source, and publishes it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydrovault.archive import container, corrections
from hydrovault.archive.description import Description, PlacedTrack
from hydrovault.archive.index import FrameIndex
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
from hydrovault.stores import Bytes, open_store
from hydrovault.text import format_bytes
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import Encoder, FrameLog
from hydrovault.workers.engine.tasks import checkpoint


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


def publish(
    compression: ArchivePlan, hashes: Sequence[bytes], coded: FrameLog, stored: Iterable[Bytes]
) -> ArchiveSummary:
    """Writes the archive whose frames are `stored`.

    If the tracks are final before any frame is cut, `coded` may fill as `stored` is read.
    """
    description, encoder = compression.description(hashes), compression.encoder
    if not encoder.cutter.tracks_are_final:
        description = finished_description(description, encoder, coded.index())
    try:
        return ArchiveSummary(_write(compression, description, coded, stored), description)
    except (ConflictError, NotFoundError, StoreError):
        # A lost reply, or an earlier attempt that outlived its lease, has published the same.
        archive = None if compression.job.options.overwrite else published(compression)
        if archive and _contents(archive.description) == _contents(description):
            return archive
        raise


def published(compression: ArchivePlan) -> ArchiveSummary | None:
    """The sound archive that lies where this one belongs, if any does."""
    with suppress(DamagedDataError):
        found = find_corrected(open_store(compression.job.destination.store), compression.key)
        return found.facts if found and not found.archive.fault else None
    return None


def _contents(description: Description) -> list[object]:
    return [(member.name, member.sha256, member.lossy) for member in description.members]


def _write(
    compression: ArchivePlan, description: Description, coded: FrameLog, stored: Iterable[Bytes]
) -> ArchiveRef:
    store, key = open_store(compression.job.destination.store), compression.key
    header, overwrite = container.header(description), compression.job.options.overwrite
    if len(header) > container.MAX_DESCRIPTION_BYTES:
        raise InvalidRequestError(
            f"its gaps and metadata take over {format_bytes(container.MAX_DESCRIPTION_BYTES)} "
            "to describe; split it, or give less metadata"
        )
    tail_offset, tail = len(header), b""

    def chunks() -> Iterator[Bytes]:
        nonlocal tail_offset, tail
        yield header
        for chunk in stored:
            tail_offset += len(chunk)
            yield chunk
        tail = _checked_tail(description, compression.encoder, coded.index(), tail_offset)
        for source in compression.sources():
            source.check_unchanged()
        checkpoint()
        yield tail

    store.write(key, chunks(), overwrite=overwrite)
    if overwrite:
        for suffix in corrections.SUFFIXES:
            store.delete(key + suffix)
    return ArchiveRef(store.spec, key, tail_offset + len(tail), description.archive_id, tail_offset)


def _checked_tail(
    description: Description, encoder: Encoder, index: FrameIndex, offset: int
) -> bytes:
    _check_coverage(index, description, encoder.coder)
    tail = container.tail(description, index)
    with suppress(DamagedDataError):
        if np.array_equal(container.parse_tail(tail, offset).index.rows, index.rows):
            return tail
    raise ParserError("its index does not fit its frames")


def _check_coverage(index: FrameIndex, description: Description, coder: PayloadCoder) -> None:
    """Each frame was compared with its bytes. This proves that no byte is without a frame."""
    positions, next_channel = [0] * len(description.members), 0
    for extent in (frame.extent for frame in index):
        ranges, track = coder.source_ranges(extent), coder.tracks[extent.track : extent.track + 1]
        first_channel = extent.first_channel if coder.is_partial(extent) else 0
        for member, covered in ranges.items():
            if (covered.start, first_channel) != (positions[member], next_channel):
                raise ParserError(f"no frame holds byte {positions[member]}")
        if coder.is_partial(extent) and isinstance(track[0], AudioTrack):
            next_channel = extent.channels.stop % track[0].signal.channels
        for member, covered in ranges.items():
            positions[member] = covered.start if next_channel else covered.stop
    for position, described in zip(positions, description.members, strict=True):
        if position != described.size:
            raise ParserError(f"no frame holds byte {position}")


def _with_times(track: PlacedTrack, index: FrameIndex) -> PlacedTrack:
    """Datagrams state their own times, so their track's are known only once all are read."""
    timed = index.rows[
        (index.rows["kind"] == FrameKind.DATAGRAMS) & (index.rows["first_ns"] != NO_TIME)
    ]
    if not len(timed):
        return track
    first_ns, last_ns = int(np.min(timed["first_ns"])), int(np.max(timed["last_ns"]))
    placement = replace(track.placement, start_ns=first_ns, time_origin="content")
    return replace(track, placement=placement, duration_ns=min(last_ns - first_ns + 1, 2**63 - 1))
