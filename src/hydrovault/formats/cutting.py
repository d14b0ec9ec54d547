"""How the members of one archive are cut into work and into frames.

Most archives hold one source, which its format's layout cuts. The mono files of an array are cut
together, so that their channels share frames and can be predicted from each other.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Protocol

import numpy as np

from hydrovault.codecs.samples import GROUP_CHANNELS, frame_length
from hydrovault.formats.base import Layout, Piece, Source, Warn, parsing, plain_pieces, view_of
from hydrovault.formats.model import AudioTrack, Column, Extent, FrameKind, Part, Run, Track
from hydrovault.formats.pcm import PcmLayout
from hydrovault.formats.plain import even_parts

Work = tuple[Part, ...]
"""What one task codes: a part of each of some members."""

# A file with more than this beside its samples is archived alone, where that can be split.
_MAX_OTHER_BYTES = 1 << 20

# A reader holds a frame of every channel at once.
_APART_FRAME_BYTES = 256 << 10


class Cutter(Protocol):
    """Cuts an archive's sources into the pieces that become its frames."""

    @property
    def tracks(self) -> tuple[Track, ...]: ...

    @property
    def tracks_are_final(self) -> bool: ...

    def work(self, sources: Sequence[Source], part_bytes: int) -> list[Work]: ...

    def pieces(self, sources: Sequence[Source], work: Work, warn: Warn) -> Iterator[Piece]: ...

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]: ...


def all_work(sources: Sequence[Source]) -> Work:
    return tuple(Part(0, source.size, member=number) for number, source in enumerate(sources))


@dataclass(frozen=True)
class SourceCutter:
    """Cuts one source by its layout, whose faults become `ParserError`."""

    layout: Layout

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.layout.tracks

    @property
    def tracks_are_final(self) -> bool:
        return self.layout.tracks_are_final

    def work(self, sources: Sequence[Source], part_bytes: int) -> list[Work]:
        with parsing():
            return [(part,) for part in self.layout.parts(sources[0], part_bytes)]

    def pieces(self, sources: Sequence[Source], work: Work, warn: Warn) -> Iterator[Piece]:
        with parsing():
            yield from self.layout.pieces(sources[0], work[0], warn)

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        with parsing():
            return self.layout.final_tracks(extents)


class PlainCutter:
    """Cuts any number of sources as plain bytes."""

    tracks: tuple[Track, ...] = ()
    tracks_are_final = True

    def work(self, sources: Sequence[Source], part_bytes: int) -> list[Work]:
        return [
            (replace(part, member=member),)
            for member, source in enumerate(sources)
            for part in even_parts(0, source.size, part_bytes)
        ]

    def pieces(self, sources: Sequence[Source], work: Work, warn: Warn) -> Iterator[Piece]:
        for part in work:
            yield from _plain(sources[part.member], part.member, part.start, part.stop)

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        return ()


def array_key(layout: Layout, source_bytes: int) -> object | None:
    """Equal for files that can share frames. None for one that cannot share any."""
    if not isinstance(layout, PcmLayout):
        return None
    track = layout.track
    is_plain = track.signal.channels == 1 and track.runs == (Run(layout.sample_count),)
    other_bytes = source_bytes - layout.sample_count * track.signal.row_bytes
    if is_plain and layout.sample_count and other_bytes <= _MAX_OTHER_BYTES:
        return track.signal, track.big_endian, layout.stated_time
    return None


@dataclass(frozen=True)
class ArrayCutter:
    """Cuts the files of an array, one for each hydrophone, into frames of all channels."""

    track: AudioTrack
    is_apart: bool = False
    """Whether each channel gets frames of its own instead."""
    tracks_are_final = True

    @classmethod
    def of(cls, layouts: Sequence[Layout]) -> "ArrayCutter":
        """`layouts` have one `array_key`."""
        files = [layout for layout in layouts if isinstance(layout, PcmLayout)]
        columns = tuple(Column(file.data_start, file.sample_count) for file in files)
        mono = files[0].track
        longest = Run(max(column.sample_count for column in columns))
        signal = replace(mono.signal, channels=len(columns))
        return cls(AudioTrack(signal, (longest,), mono.big_endian, columns))

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.track,)

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        return self.tracks

    def work(self, sources: Sequence[Source], part_bytes: int) -> list[Work]:
        members, rows = range(len(sources)), range(self.track.sample_stop)
        block_bytes = self._block_rows * self._width * min(len(members), GROUP_CHANNELS)
        step = max(1, part_bytes // block_bytes) * self._block_rows
        work = (
            tuple(
                self._part(member, sources[member].size, rows[row : row + step])
                for member in members[first : first + GROUP_CHANNELS]
                if row < self.track.columns[member].sample_count
            )
            for row in rows[::step]
            for first in members[::GROUP_CHANNELS]
        )
        return [parts for parts in work if parts]

    def pieces(self, sources: Sequence[Source], work: Work, warn: Warn) -> Iterator[Piece]:
        rows = {part.member: self._rows(part) for part in work}
        for part in work:
            head_stop = self._offset(part.member, rows[part.member].start)
            yield from _plain(sources[part.member], part.member, part.start, head_stop)
        start, stop = min(r.start for r in rows.values()), max(r.stop for r in rows.values())
        # Frames end wherever any file does, so that all groups stay in step for a reader.
        ends = {
            column.sample_count
            for column in self.track.columns
            if start < column.sample_count < stop
        }
        for low, high in pairwise(sorted({*range(start, stop, self._block_rows), *ends, stop})):
            present = (member for member in rows if low < rows[member].stop)
            for group in ([member] for member in present) if self.is_apart else _groups(present):
                yield self._piece(sources, group, range(low, high))
        for part in work:
            tail_start = self._offset(part.member, rows[part.member].stop)
            yield from _plain(sources[part.member], part.member, tail_start, part.stop)

    @property
    def _width(self) -> int:
        return self.track.signal.sample_type.width_bytes

    @property
    def _block_rows(self) -> int:
        if self.is_apart:
            return _APART_FRAME_BYTES // self._width
        return frame_length(min(self.track.signal.channels, GROUP_CHANNELS), self._width)

    def _offset(self, member: int, row: int) -> int:
        return self.track.columns[member].data_start + row * self._width

    def _part(self, member: int, size: int, rows: range) -> Part:
        """The first and last parts of a file take in what lies before and after its samples."""
        is_last = rows.stop >= self.track.columns[member].sample_count
        start = self._offset(member, rows.start) if rows.start else 0
        return Part(start, size if is_last else self._offset(member, rows.stop), member=member)

    def _rows(self, part: Part) -> range:
        column = self.track.columns[part.member]
        start, stop = ((at - column.data_start) // self._width for at in (part.start, part.stop))
        return range(max(start, 0), min(stop, column.sample_count))

    def _piece(self, sources: Sequence[Source], group: list[int], rows: range) -> Piece:
        size = len(rows) * self._width
        extent = Extent(
            FrameKind.SAMPLES,
            self._offset(group[0], rows.start),
            size,
            member=group[0],
            first_channel=group[0],
            channel_count=len(group),
            first_sample=rows.start,
            count=len(rows),
        )
        stored = (view_of(sources[n], self._offset(n, rows.start), size) for n in group)
        if len(group) == 1:
            return Piece(extent, next(stored))
        channels = [np.frombuffer(data, f"V{self._width}") for data in stored]
        return Piece(extent, np.stack(channels, axis=1).tobytes())


def _groups(members: Iterable[int]) -> Iterator[list[int]]:
    """Runs of neighbouring channels inside one channel group."""
    runs = groupby(enumerate(members), lambda at: (at[1] - at[0], at[1] // GROUP_CHANNELS))
    return ([member for _, member in run] for _, run in runs)


def _plain(source: Source, member: int, start: int, stop: int) -> Iterator[Piece]:
    for piece in plain_pieces(source, start, stop):
        yield Piece(replace(piece.extent, member=member), piece.data)
