"""A member's original bytes from its frames, with an exact account of whatever is lost."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hydrovault.archive.frames import Frame
from hydrovault.archive.reader import Archive, StoredFrame
from hydrovault.archive.stores import Bytes
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.formats.model import MAX_FRAME_BYTES, AudioTrack, Extent, FrameKind
from hydrovault.times import format_time

_ZEROS = bytes(1 << 20)


@dataclass(frozen=True)
class Damage:
    cause: str
    frame: int | None = None
    source_range: range | None = None
    """The source's bytes that are lost. None if another copy in the archive makes up for it."""
    channels: range | None = None
    times_ns: tuple[int, int] | None = None

    def __str__(self) -> str:
        text = self.cause if self.frame is None else f"frame {self.frame}: {self.cause}"
        if self.source_range is None:
            return f"{text}; nothing is lost"
        text += f"; lost: bytes {self.source_range.start:,} to {self.source_range.stop - 1:,}"
        if self.channels:
            text += f", channels {self.channels[0]} to {self.channels[-1]}"
        if self.times_ns:
            text += ", {} to {}".format(*map(format_time, self.times_ns))
        return text


Report = Callable[[Damage], None]


def refuse_loss(archive: Archive) -> Report:
    def report(damage: Damage) -> None:
        if damage.source_range is not None:
            raise damaged(archive, damage)

    return report


def damaged(archive: Archive, damage: Damage | str) -> DamagedDataError:
    return DamagedDataError(
        f"{archive.ref} is damaged ({damage}); use another copy, or salvage what is left"
    )


def lost_frame(archive: Archive, frame: Frame, cause: object) -> Damage:
    extent, tracks = frame.extent, archive.description.tracks
    track = tracks[extent.track] if extent.track < len(tracks) else None
    return Damage(
        str(cause),
        archive.index.number(frame),
        range(extent.source_offset, extent.source_offset + extent.source_bytes),
        range(extent.first_channel, extent.first_channel + extent.channel_count),
        track.times_ns(extent) if track else None,
    )


def rebuild(archive: Archive, member: int, wanted: range, report: Report) -> Iterator[Bytes]:
    """The `wanted` bytes of a member. What is lost is reported first, then given as zeros."""
    position = wanted.start
    frames = archive.read(archive.index.holding_bytes(member, wanted.start, wanted.stop))
    for block, group in groupby(frames, key=lambda stored: _source_range(stored.frame.extent)):
        if block.stop <= position or len(block) > MAX_FRAME_BYTES:
            continue
        if block.start > position:
            yield from _hole(archive, member, range(position, block.start), report)
            position = block.start
        data = memoryview(_block(archive, member, group, report) or bytes(len(block)))
        yield data[position - block.start : wanted.stop - block.start]
        position = block.stop
    if position < wanted.stop:
        yield from _hole(archive, member, range(position, wanted.stop), report)


def _source_range(extent: Extent) -> range:
    return range(extent.source_offset, extent.source_offset + extent.source_bytes)


def _block(
    archive: Archive, member: int, group: Iterable[StoredFrame], report: Report
) -> Bytes | None:
    """One range of the source, from its frame or from the frames of its channel groups."""
    coder = archive.coder(member)
    whole = shared = None
    channels_seen = 0
    for stored in group:
        frame = stored.frame
        if stored.header != frame.header(archive.ref.archive_id):
            report(Damage("its header is damaged", archive.index.number(frame)))
        channels_seen += frame.extent.channel_count
        try:
            data = coder.unpack(frame.extent, frame.codec, stored.checked_payload())
        except DamagedDataError as cause:
            report(lost_frame(archive, frame, cause))
            continue
        except NewerVersionError as error:
            raise NewerVersionError(error.unknown, str(archive.ref)) from None
        if not coder.is_partial(frame.extent):
            whole = data
            continue
        if shared is None:
            shared = np.zeros(frame.extent.source_bytes, np.uint8)
        coder.place(frame.extent, data, shared)
    if shared is None:
        return whole
    track = archive.description.tracks[frame.extent.track]
    if isinstance(track.content, AudioTrack) and channels_seen < track.content.signal.channels:
        lost, times_ns = _source_range(frame.extent), track.times_ns(frame.extent)
        report(Damage("the frames of some channels are missing", None, lost, None, times_ns))
    return shared.data


def _hole(archive: Archive, member: int, lost: range, report: Report) -> Iterator[Bytes]:
    report(Damage("frames are missing", None, lost, None, _hole_times(archive, member, lost)))
    for start in lost[:: len(_ZEROS)]:
        yield memoryview(_ZEROS)[: lost.stop - start]


def _hole_times(archive: Archive, member: int, lost: range) -> tuple[int, int] | None:
    """From the end of the frame before a hole to the start of the one after it."""
    tracks = [track for track in archive.description.tracks if track.member == member]
    if len(tracks) != 1 or (start_ns := tracks[0].placement.start_ns) is None:
        return None
    track = tracks[0]
    around = [
        frame.extent
        for frame in archive.index.holding_bytes(member, max(lost.start - 1, 0), lost.stop + 1)
        if frame.extent.kind is not FrameKind.BYTES
    ]
    before = next((extent for extent in around if extent.source_offset < lost.start), None)
    after = next((extent for extent in around if extent.source_offset >= lost.stop), None)
    if isinstance(track.content, AudioTrack):
        first = before.first_sample + before.count if before else 0
        stop = after.first_sample if after else track.content.sample_stop
        samples = Extent(FrameKind.SAMPLES, lost.start, 0, first_sample=first, count=stop - first)
        return track.times_ns(samples) if first < stop else None
    earlier, later = before and track.times_ns(before), after and track.times_ns(after)
    return earlier[1] if earlier else start_ns, later[0] if later else start_ns + track.duration_ns
