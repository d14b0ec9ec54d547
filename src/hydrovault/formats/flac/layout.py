"""Cuts a FLAC file into chains of frames and the bytes between them."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise

from hydrovault.codecs import flac
from hydrovault.codecs.samples import frame_length
from hydrovault.formats.base import Layout, Piece, Source, Warn, plain_pieces
from hydrovault.formats.flac.header import StreamInfo
from hydrovault.formats.flac.search import Search
from hydrovault.formats.flac.sections import Section
from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Part, Run, StatedTime, Track
from hydrovault.formats.stated import Statement
from hydrovault.times import SECOND_NS

_DAMAGED = "some FLAC frames are damaged; their bytes are kept, and their time is a gap"
_MISSING = "some FLAC frames are missing; their time is a gap"
_MISPLACED = (
    "some FLAC frames are repeated, out of order or from another recording; "
    "they are kept but not served"
)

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

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        decoded_bytes = sum(s.run.sample_count * s.signal.row_bytes for s in self.sections)
        scaled = part_bytes * _USUAL_EXPANSION * source.size // decoded_bytes
        stride = min(part_bytes, max(scaled, _SHORTEST_SCALED_PART_BYTES))
        search, cuts = Search(source, self.stream), [0]
        while (offset := cuts[-1] + stride) < source.size:
            found = search.near(offset)
            cuts.append(found.start if found else offset + flac.MAX_FRAME_BYTES)
        cuts = [cut for cut in cuts if cut < source.size]
        return [Part(start, stop) for start, stop in pairwise([*cuts, source.size])]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        position = part.start
        for section, track in zip(self.sections, self.track_numbers, strict=True):
            within = range(max(part.start, section.opening.start), min(part.stop, section.stop))
            for extent in _in_sequence(self._extents(source, section, track, within, warn), warn):
                yield from plain_pieces(source, position, extent.source_offset)
                yield Piece(extent, source.read(extent.source_offset, extent.source_bytes))
                position = extent.source_offset + extent.source_bytes
        yield from plain_pieces(source, position, part.stop)

    def _extents(
        self, source: Source, section: Section, track: int, within: range, warn: Warn
    ) -> Iterator[Extent]:
        signal, run = section.signal, section.run
        max_samples = frame_length(signal.channels, signal.sample_type.width_bytes)
        position = within.start
        for found in Search(source, self.stream).all(within.start, within.stop, max_samples):
            if found.start > position:
                warn(_DAMAGED)
            position, samples = found.stop, section.samples_of(found)
            fits = run.first_sample <= samples.start <= samples.stop <= _stop(run)
            if not (fits and section.is_like(found)):
                warn(_MISPLACED)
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
        heard: list[list[range]] = [[] for _ in self.planned]
        for extent in extents:
            if extent.kind is FrameKind.SAMPLES:
                _extend(heard[extent.track], extent.first_sample, extent.count)
        return tuple(
            replace(track, runs=tuple(run for span in spans for run in _runs_in(track, span)))
            for track, spans in zip(self.planned, heard, strict=True)
        )


def _in_sequence(extents: Iterable[Extent], warn: Warn) -> Iterator[Extent]:
    """Leaves out what a faulty card or copy put in the wrong place: a chain whose samples have
    been heard, or one that belongs after the chain that follows it."""
    reached, end_offset = 0, -1
    for extent, following in pairwise(chain(extents, [None])):
        assert extent is not None
        first, stop = extent.first_sample, extent.first_sample + extent.count
        is_early = following is not None and reached <= following.first_sample < first
        if is_early or first < reached:
            warn(_MISPLACED)
        elif extent.source_offset == end_offset and first != reached:
            warn(_MISSING)
        if not is_early and stop > reached:
            yield extent
            reached, end_offset = stop, extent.source_offset + extent.source_bytes


def _stop(run: Run) -> int:
    return run.first_sample + run.sample_count


def _extend(spans: list[range], first: int, count: int) -> None:
    """Where samples come twice, the first to come are served."""
    if not spans or first > spans[-1].stop:
        spans.append(range(first, first + count))
    elif first + count > spans[-1].stop:
        spans[-1] = range(spans[-1].start, first + count)


def _runs_in(track: AudioTrack, span: range) -> Iterator[Run]:
    """The parts of the track's runs that lie in a span of sample numbers."""
    earliest = bisect_right(track.runs, span.start, key=_stop)
    latest = bisect_right(track.runs, span.stop - 1, key=lambda run: run.first_sample)
    for run in track.runs[earliest:latest]:
        first, stop = max(run.first_sample, span.start), min(_stop(run), span.stop)
        skipped_ns = (first - run.first_sample) * SECOND_NS // track.signal.rate_hz
        yield Run(stop - first, run.offset_ns + skipped_ns, first)
