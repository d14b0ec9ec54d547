"""A member's original bytes from its frames, with an exact account of whatever is lost."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from hydrovault.archive import gzipped
from hydrovault.archive.frames import Frame, StoredFrame
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.reader import Archive
from hydrovault.errors import BrokenLinkError, DamagedDataError
from hydrovault.formats.model import MAX_FRAME_BYTES, AudioTrack, Extent, FrameKind
from hydrovault.formats.scattered import Stretches
from hydrovault.stores import Bytes
from hydrovault.stores.prefetch import affordable_threads, map_ahead
from hydrovault.times import LATEST_NS, format_time

_ZEROS = bytes(1 << 20)
_SHARED_BYTES = 64 << 20

_Data = bytes | memoryview
_Unpacked = tuple[StoredFrame, _Data | DamagedDataError]


@dataclass(frozen=True)
class Damage:
    """A fault in an archive, and what it costs."""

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
        if self.times_ns and max(map(abs, self.times_ns)) <= LATEST_NS:
            text += ", {} to {}".format(*map(format_time, self.times_ns))
        return text


Report = Callable[[Damage], None]


def refuse_loss(archive: Archive) -> Report:
    """Makes a report that raises at the first damage that costs data."""

    def report(damage: Damage) -> None:
        if damage.source_range is not None:
            raise damaged(archive, damage)

    return report


def damaged(archive: Archive, damage: Damage | str) -> DamagedDataError:
    return DamagedDataError(
        f"{archive.ref} is damaged ({damage}); use another copy, or salvage what is left"
    )


def lost_frame(archive: Archive, frame: Frame, cause: object) -> Damage:
    """Describes what the loss of one frame costs."""
    extent, tracks = frame.extent, archive.description.tracks
    times_ns = tracks[extent.track].times_ns(extent) if extent.track < len(tracks) else None
    number = archive.index.number(frame)
    return Damage(str(cause), number, extent.source_range, extent.channels, times_ns)


@dataclass(frozen=True)
class _Decoded:
    extent: Extent
    source_range: range
    data: _Data | None


class Rebuilder:
    """Makes source files from frames. What is lost is reported first, and then given as zeros."""

    def __init__(
        self,
        archive: Archive,
        report: Report,
        threads: int = 1,
        core: Callable[[], AbstractContextManager[None]] = nullcontext,
        *,
        fills_holes: bool = True,
    ) -> None:
        """Each frame is decoded within `core`, with which readers can take turns.

        Without `fills_holes`, bytes that have no frame are only reported. They may be terabytes.
        """
        # Frames of samples are all small, but one datagram can fill a frame of the largest size.
        others = archive.index.rows[archive.index.rows["kind"] != FrameKind.SAMPLES]
        self._threads = affordable_threads(threads, int(others["source_bytes"].max(initial=0)))
        self._archive = archive
        self._coder = archive.coder
        self._report = report
        # An array's members share frames. The latest are kept, so that each is decoded once.
        self._shared: dict[int, _Data] = {}
        self._shared_bytes = 0
        self._ready: dict[int, _Unpacked] = {}
        self._core = core
        self._fills_holes = fills_holes

    def member(self, member: int, wanted: range) -> Iterator[Bytes]:
        position = wanted.start
        held = self._archive.holding_bytes(member, wanted)
        frames = self._gzipped(held) if self._archive.is_gzipped else self._decoded(member, held)
        for block, group in groupby(frames, key=lambda decoded: decoded.source_range):
            if block.stop <= position or len(block) > MAX_FRAME_BYTES:
                continue
            if block.start > position:
                yield from self._hole(member, range(position, block.start))
                position = block.start
            data = memoryview(self._block(member, group) or bytes(len(block)))
            yield data[position - block.start : wanted.stop - block.start]
            position = block.stop
        if position < wanted.stop:
            yield from self._hole(member, range(position, wanted.stop))

    def side_by_side(self, steps: Sequence[Mapping[int, range]]) -> Iterator[tuple[int, Bytes]]:
        """Gives each step's ranges of several members, from one read of all their frames."""
        archive, needs = self._archive, []
        is_read = np.zeros(len(archive.index), bool)
        for step in steps:
            is_new = np.zeros_like(is_read)
            for member, wanted in step.items():
                own = archive.holding_bytes(member, wanted).offsets
                is_new[archive.index.offsets.searchsorted(own)] = True
            needs.append(archive.index.where(is_new & ~is_read))
            is_read |= is_new
        unpacked = self._unpacked(chain.from_iterable(needs))
        for step, frames in zip(steps, needs, strict=True):
            self._ready = {each[0].frame.offset: each for each in islice(unpacked, len(frames))}
            for member, wanted in step.items():
                for chunk in self.member(member, wanted):
                    yield member, chunk

    def up_to_loss(self, member: int, wanted: range) -> Iterator[Bytes]:
        """As `member`, which decodes a frame ahead, but with every byte before a loss it raises."""
        try:
            for chunk in self.member(member, wanted):
                wanted = wanted[len(chunk) :]
                yield chunk
        except (BrokenLinkError, DamagedDataError):
            if wanted and (
                held := next(iter(self._archive.holding_bytes(member, wanted[:1])), None)
            ):
                stop = min(self._range_in(member, held.extent).stop, wanted.stop)
                yield from self.member(member, range(wanted.start, stop))
            raise

    def _decoded(self, member: int, frames: FrameIndex) -> Iterator[_Decoded]:
        offsets = frames.offsets.tolist()
        known = {at: self._shared[at] for at in offsets if at in self._shared}
        ready = {at: self._ready.pop(at) for at in offsets if at in self._ready}
        at_hand = known.keys() | ready.keys()
        unpacked = self._unpacked(frame for frame in frames if frame.offset not in at_hand)
        for frame in frames:
            data = known.get(frame.offset)
            if data is None:
                data = self._accept(*(ready.get(frame.offset) or next(unpacked)))
            yield _Decoded(frame.extent, self._range_in(member, frame.extent), data)

    def _gzipped(self, frames: FrameIndex) -> Iterator[_Decoded]:
        """A loss in the content is reported as that of the gzip file's bytes which need it."""
        archive, inner, lost = self._archive, gzipped.unpacked(self._archive), list[range]()

        def report(damage: Damage) -> None:
            if damage.frame is not None:
                number = archive.index.offsets.searchsorted(inner.index.offsets[damage.frame])
                damage = replace(damage, frame=int(number))
            if damage.source_range is not None:
                lost.append(gzipped.packed_range(archive, damage.source_range))
                damage = replace(damage, source_range=lost[-1])
            self._report(damage)

        read = partial(Rebuilder(inner, report, self._threads, self._core).member, 0)
        window = gzipped.ContentWindow(frames, inner.description.members[0].size, read)
        pairs = ((each, window.content_of(each.frame.extent)) for each in archive.read(frames))
        for stored, data in map_ahead(lambda pair: self._unpack(*pair), pairs, self._threads):
            extent = stored.frame.extent
            is_lost = any(extent.source_offset in each for each in lost)
            yield _Decoded(
                extent, extent.source_range, None if is_lost else self._accept(stored, data)
            )

    def _unpacked(self, frames: Iterable[Frame]) -> Iterator[_Unpacked]:
        return map_ahead(self._unpack, self._archive.read(frames), self._threads)

    def _unpack(self, stored: StoredFrame, content: bytes = b"") -> _Unpacked:
        frame = stored.frame
        try:
            with self._core():
                payload = stored.checked_payload()
                return stored, self._coder.unpack(frame.extent, frame.codec, payload, content)
        except DamagedDataError as cause:
            return stored, cause

    def _accept(self, stored: StoredFrame, data: _Data | DamagedDataError) -> _Data | None:
        """Apart from `_unpack`, so that damage is reported in order and in the caller's thread."""
        archive, frame = self._archive, stored.frame
        if stored.header != frame.header(archive.ref.archive_id):
            self._report(Damage("its header is damaged", archive.index.number(frame)))
        if isinstance(data, DamagedDataError):
            self._report(lost_frame(archive, frame, data))
            return None
        if self._coder.holds_columns(frame.extent):
            self._shared[frame.offset] = data
            self._shared_bytes += len(data)
            while self._shared_bytes > _SHARED_BYTES:
                self._shared_bytes -= len(self._shared.pop(next(iter(self._shared))))
        return data

    def _range_in(self, member: int, extent: Extent) -> range:
        try:
            return self._coder.source_ranges(extent)[member]
        except DamagedDataError:  # Decoding the frame reports it.
            return extent.source_range

    def _block(self, member: int, group: Iterable[_Decoded]) -> Bytes | None:
        """One range of the source, from its frame or from the frames of its channel groups."""
        first = next(group := iter(group))
        if self._coder.is_scattered(first.extent):
            return self._gathered(first.source_range, chain([first], group))
        whole = shared = None
        channels_seen = 0
        for decoded in chain([first], group):
            extent = decoded.extent
            channels_seen += extent.channel_count
            if decoded.data is None:
                continue
            if not self._coder.is_partial(extent):
                whole = self._coder.member_bytes(extent, decoded.data, member)
                continue
            if shared is None:
                shared = np.zeros(extent.source_bytes, np.uint8)
                track = self._archive.description.tracks[extent.track]
            self._coder.place(extent, decoded.data, shared)
        if shared is None:
            return whole
        if isinstance(track.content, AudioTrack) and channels_seen < track.content.signal.channels:
            cause = "the frames of some channels are missing"
            self._report(Damage(cause, None, extent.source_range, None, track.times_ns(extent)))
        return shared.data

    def _gathered(self, block: range, group: Iterable[_Decoded]) -> Bytes:
        """One range of the source, from the frames that each hold some stretches of it."""
        data, missing_bytes, is_reported = bytearray(len(block)), len(block), False
        for decoded in group:
            if decoded.data is None:
                is_reported = True
            elif self._coder.is_scattered(decoded.extent):
                for offset, own in Stretches.of(decoded.data, len(block)):
                    data[offset : offset + len(own)] = own
                    missing_bytes -= len(own)
        if missing_bytes and not is_reported:
            self._report(Damage("the frames of some tracks are missing", None, block))
        return memoryview(data)

    def _hole(self, member: int, lost: range) -> Iterator[Bytes]:
        self._report(Damage("frames are missing", None, lost, None, self._times(member, lost)))
        for start in lost[:: len(_ZEROS)] if self._fills_holes else ():
            yield memoryview(_ZEROS)[: lost.stop - start]

    def _times(self, member: int, lost: range) -> tuple[int, int] | None:
        """From the end of the frame before a hole to the start of the one after it."""
        tracks = self._archive.description.tracks
        if len(tracks) != 1 or (start_ns := tracks[0].placement.start_ns) is None:
            return None
        if self._archive.is_gzipped:  # Its content has the times, and is not what is missing.
            return None
        track, before, after = tracks[0], None, None
        for frame in self._archive.holding_bytes(
            member, range(max(lost.start - 1, 0), lost.stop + 1)
        ):
            if frame.extent.kind is FrameKind.BYTES:
                continue
            if self._range_in(member, frame.extent).start < lost.start:
                before = frame.extent
            else:
                after = frame.extent
        if isinstance(track.content, AudioTrack):
            first = before.first_sample + before.count if before else 0
            stop = after.first_sample if after else track.content.sample_stop
            samples = Extent(FrameKind.SAMPLES, 0, 0, first_sample=first, count=stop - first)
            return track.times_ns(samples) if first < stop else None
        earlier, later = before and track.times_ns(before), after and track.times_ns(after)
        end_ns = start_ns + track.duration_ns
        return earlier[1] if earlier else start_ns, later[0] if later else end_ns
