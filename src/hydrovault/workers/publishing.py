"""Joins frames into an archive, checks that they cover the source, and publishes it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hydrovault.archive import container, corrections, frames
from hydrovault.archive.description import Description, PlacedTrack
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stores import Bytes, Store
from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.formats.base import Layout
from hydrovault.formats.model import NO_TIME, AudioTrack, FrameKind
from hydrovault.workers.jobs import ArchiveFacts
from hydrovault.workers.tasks import stop_if_cancelled


def header_rows(sealed: Iterable[bytes]) -> bytes:
    """The index rows of sealed frames."""
    return b"".join(frame[len(frames.SYNC) :][: frames.ROW.itemsize] for frame in sealed)


def publish(
    store: Store,
    key: str,
    description: Description,
    layout: Layout,
    rows: bytes,
    stored: Iterable[Bytes],
    *,
    overwrite: bool,
) -> ArchiveFacts:
    """Writes the archive whose frames are `stored` and whose index rows are `rows`."""
    unplaced = FrameIndex.adjoining(rows, 0)
    _check_coverage(unplaced, description)
    contents = layout.final_tracks(frame.extent for frame in unplaced)
    tracks = (
        _with_times(replace(track, content=contents[number]), unplaced.of_track(number))
        for number, track in enumerate(description.tracks)
    )
    description = replace(description, tracks=tuple(tracks))
    header, tail = container.header(description), container.tail(description, unplaced)
    tail_offset = len(header) + unplaced.stored_bytes
    if container.parse_tail(tail, tail_offset).index.rows.tobytes() != rows:
        raise _unsound("its index does not decode")

    def chunks() -> Iterator[Bytes]:
        yield header
        written = len(header)
        for chunk in stored:
            written += len(chunk)
            yield chunk
        if written != tail_offset:
            raise StoreError("a temporary part has the wrong size; try again")
        stop_if_cancelled()
        yield tail

    store.write(key, chunks(), overwrite=overwrite)
    if overwrite:
        store.delete(key + corrections.SUFFIX)
    ref = ArchiveRef(store.spec, key, tail_offset + len(tail), description.archive_id, tail_offset)
    return ArchiveFacts(ref, description)


def _check_coverage(index: FrameIndex, description: Description) -> None:
    """Each frame was compared with its bytes. This proves that no byte is without a frame."""
    position = next_channel = 0
    for frame in index:
        extent = frame.extent
        if (extent.source_offset, extent.first_channel) != (position, next_channel):
            raise _unsound(f"no frame holds byte {position}")
        next_channel += extent.channel_count
        track = description.tracks[extent.track].content if extent.channel_count else None
        if not isinstance(track, AudioTrack) or next_channel == track.signal.channels:
            position, next_channel = position + extent.source_bytes, 0
    if position != description.members[0].size:
        raise _unsound(f"no frame holds byte {position}")


def _unsound(cause: str) -> HydrovaultError:
    return HydrovaultError(
        f"the archive was not published because {cause}; compress with the codec zstd, "
        "and report this fault"
    )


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
