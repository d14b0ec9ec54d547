"""Cuts a gzip file into the frames of its content, and those that pack the content again."""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from hydrovault.codecs.deflate import Splitter, Stretch
from hydrovault.formats.base import Layout, Piece, Source, Warn, parsing, plain_pieces
from hydrovault.formats.cutting import Work
from hydrovault.formats.gzip.content import Content, SegmentIndex
from hydrovault.formats.model import Extent, FrameKind, Part, Track

# What the header's "extra flags" say of the level.
_LEVEL_OFFSET = 8
_STATED_LEVELS = {b"\2": 9, b"\4": 1}
_USUAL_LEVEL = 6


def content_range(extent: Extent) -> range:
    """The bytes of the content from which a `GZIP` frame is rebuilt, its history included."""
    return range(extent.first_sample - extent.marks, extent.first_sample + extent.count)


@dataclass(frozen=True)
class GzipPiece(Piece):
    """A segment of a gzip file, with all that its corrections are made from."""

    stretch: Stretch
    splitter: Splitter


@dataclass(frozen=True)
class _GzipPart(Part):
    content: tuple[Part, ...] = ()
    """The parts of the content that the same task codes."""


@dataclass(frozen=True)
class GzipCutter:
    """A `Cutter` whose work is in the gzip file's bytes, and whose layout is of the content."""

    layout: Layout
    index: SegmentIndex
    source_bytes: int
    likely_level: int

    @classmethod
    def of(cls, source: Source, content: Content, layout: Layout) -> "GzipCutter":
        level = _STATED_LEVELS.get(source.read(_LEVEL_OFFSET, 1), _USUAL_LEVEL)
        return cls(layout, content.index, source.size, level)

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.layout.tracks

    @property
    def tracks_are_final(self) -> bool:
        return self.layout.tracks_are_final

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        with parsing():
            return self.layout.final_tracks(e for e in extents if e.kind is not FrameKind.GZIP)

    def content(self, source: Source) -> Content:
        return Content(source, self.index)

    def content_parts(self, work: Work) -> tuple[Part, ...]:
        (part,) = work
        return part.content if isinstance(part, _GzipPart) else (Part(0, self.index.content_bytes),)

    def work(self, sources: Sequence[Source], part_bytes: int) -> list[Work]:
        """Each part of the content goes with the segments that begin in it."""
        segments, starting = self.index.segments, defaultdict[int, list[Part]](list)
        with parsing():
            for part in self.layout.parts(self.content(sources[0]), part_bytes):
                number = bisect_left(segments, part.start, key=lambda each: each.content_start)
                starting[segments[min(number, len(segments) - 1)].start].append(part)
        cuts = [0]
        for start in (segment.start for segment in segments[1:]):
            if start in starting or start - cuts[-1] >= 2 * part_bytes:
                cuts.append(start)
        cuts += range(segments[-1].stop, self.source_bytes, part_bytes)
        return [
            (_GzipPart(start, stop, content=tuple(starting[start])),)
            for start, stop in pairwise([*cuts, self.source_bytes])
        ]

    def pieces(self, sources: Sequence[Source], work: Work, warn: Warn) -> Iterator[Piece]:
        """A segment follows the frames of its content, which is then still at hand."""
        (source,), (part,), segments = sources, work, self.index.segments
        content, splitter = self.content(source), Splitter(self.likely_level)
        ends = (bisect_left(segments, at, key=lambda s: s.start) for at in (part.start, part.stop))
        waiting = deque(range(*ends))
        with parsing():
            for inner in self.content_parts(work):
                for piece in self.layout.pieces(content, inner, warn):
                    while (
                        waiting and segments[waiting[0]].content_stop <= piece.extent.source_offset
                    ):
                        yield self._piece(source, waiting.popleft(), splitter)
                    yield piece
            for number in waiting:
                yield self._piece(source, number, splitter)
        for piece in plain_pieces(source, max(part.start, segments[-1].stop), part.stop):
            yield Piece(replace(piece.extent, kind=FrameKind.GZIP), piece.data)

    def _piece(self, source: Source, number: int, splitter: Splitter) -> GzipPiece:
        segment = self.index.segments[number]
        size, data = segment.stop - segment.start, segment.packed(source)
        extent = Extent(
            FrameKind.GZIP,
            segment.start,
            size,
            marks=segment.history,
            first_sample=segment.content_start,
            count=segment.content_stop - segment.content_start,
        )
        unpacked = self.content(source).unpacked(number)
        stretch = Stretch(data, size, segment.blocks, unpacked, segment.history)
        return GzipPiece(extent, memoryview(data)[:size], stretch, splitter)
