"""Cuts a FLAC file into chains of frames and the bytes between them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from hydrovault.codecs import flac
from hydrovault.codecs.samples import frame_length
from hydrovault.formats.base import Layout, Piece, Source, Warn, look_at, plain_pieces, view_of
from hydrovault.formats.flac.header import StreamInfo
from hydrovault.formats.flac.search import Search
from hydrovault.formats.flac.sections import Section
from hydrovault.formats.flac.sequence import MISPLACED, in_sequence
from hydrovault.formats.metadata import Statement
from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Part, StatedTime, Track
from hydrovault.formats.runs import heard_tracks

_DAMAGED = "some FLAC frames are damaged; their bytes are kept, and their time is a gap"

# A part's work grows with its samples, so a file that expands more than this gets shorter parts.
_USUAL_EXPANSION = 4
_SHORTEST_SCALED_PART_BYTES = 64 << 10


@dataclass(frozen=True)
class FlacLayout(Layout):
    stream: StreamInfo
    sections: tuple[Section, ...]
    planned: tuple[AudioTrack, ...]
    """The tracks as they are if no frame is lost."""
    track_numbers: tuple[int, ...]
    """Each section's."""
    statement: Statement

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.planned

    @property
    def stated_time(self) -> StatedTime | None:
        return self.statement.time

    @property
    def metadata(self) -> Mapping[str, str]:
        return self.statement.metadata

    def with_track(self, track: AudioTrack) -> "FlacLayout":
        return replace(self, planned=(track, *self.planned[1:]))

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        decoded_bytes = sum(s.run.sample_count * s.signal.row_bytes for s in self.sections)
        scaled = part_bytes * _USUAL_EXPANSION * source.size // decoded_bytes
        stride = min(part_bytes, max(scaled, _SHORTEST_SCALED_PART_BYTES))

        def cut(source: Source, offset: int) -> int:
            found = Search(source, self.stream).near(offset)
            return found.start if found else offset + flac.MAX_FRAME_BYTES

        found = look_at(source, range(stride, source.size, stride), cut)
        cuts = sorted({0, *(at for at in found if at < source.size)})
        return [Part(start, stop) for start, stop in pairwise([*cuts, source.size])]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        position = part.start
        for section, track in zip(self.sections, self.track_numbers, strict=True):
            within = range(max(part.start, section.opening.start), min(part.stop, section.stop))
            for extent in in_sequence(self._extents(source, section, track, within, warn), warn):
                yield from plain_pieces(source, position, extent.source_offset)
                yield Piece(extent, view_of(source, extent.source_offset, extent.source_bytes))
                position = extent.source_offset + extent.source_bytes
        yield from plain_pieces(source, position, part.stop)

    def _extents(
        self, source: Source, section: Section, track: int, within: range, warn: Warn
    ) -> Iterator[Extent]:
        signal, own = section.signal, section.run.samples
        max_samples = frame_length(signal.channels, signal.sample_type.width_bytes)
        position = within.start
        for found in Search(source, self.stream).all(within.start, within.stop, max_samples):
            if found.start > position:
                warn(_DAMAGED)
            position, samples = found.stop, section.samples_of(found)
            fits = own.start <= samples.start and samples.stop <= own.stop
            if not (fits and section.is_like(found)):
                warn(MISPLACED)
                continue
            yield Extent(
                FrameKind.SAMPLES,
                found.start,
                found.stop - found.start,
                track=track,
                marks=found.depth,
                channel_count=found.channels,
                first_sample=samples.start,
                count=len(samples),
            )
        if position < within.stop:
            warn(_DAMAGED)

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        return heard_tracks(self.planned, extents)
