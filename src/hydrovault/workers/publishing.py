"""Joins frames into an archive, checks that they cover the source, and publishes it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hydrovault.archive import container, corrections, frames
from hydrovault.archive.description import Description, PlacedTrack
from hydrovault.archive.facts import ArchiveFacts
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stores import Bytes, Store
from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.formats.model import NO_TIME, AudioTrack, FrameKind
from hydrovault.workers.encoding import Encoder
from hydrovault.workers.tasks import stop_if_cancelled


def header_rows(sealed: Iterable[bytes]) -> bytes:
    """The index rows of sealed frames."""
    return b"".join(frame[len(frames.SYNC) :][: frames.ROW.itemsize] for frame in sealed)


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
    store: Store,
    key: str,
    description: Description,
    encoder: Encoder,
    rows: bytes,
    stored: Iterable[Bytes],
    *,
    overwrite: bool,
) -> ArchiveFacts:
    """Writes the archive whose frames are `stored` and whose index rows are `rows`."""
    unplaced = FrameIndex.adjoining(rows, 0)
    _check_coverage(unplaced, description, encoder.coder)
    description = finished_description(description, encoder, unplaced)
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
        for suffix in corrections.SUFFIXES:
            store.delete(key + suffix)
    ref = ArchiveRef(store.spec, key, tail_offset + len(tail), description.archive_id, tail_offset)
    return ArchiveFacts(ref, description)


def _check_coverage(index: FrameIndex, description: Description, coder: PayloadCoder) -> None:
    """Each frame was compared with its bytes. This proves that no byte is without a frame."""
    positions, next_channel = [0] * len(description.members), 0
    for extent in (frame.extent for frame in index):
        ranges, track = coder.source_ranges(extent), coder.tracks[extent.track : extent.track + 1]
        first_channel = extent.first_channel if coder.is_partial(extent) else 0
        for member, covered in ranges.items():
            if (covered.start, first_channel) != (positions[member], next_channel):
                raise _unsound(f"no frame holds byte {positions[member]}")
        if coder.is_partial(extent) and isinstance(track[0], AudioTrack):
            next_channel = extent.channels.stop % track[0].signal.channels
        for member, covered in ranges.items():
            positions[member] = covered.start if next_channel else covered.stop
    for position, described in zip(positions, description.members, strict=True):
        if position != described.size:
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
