"""Cuts a surveyed file into parts and frames."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.papers.settings import X3Settings
from hydrovault.codecs.papers.x3 import crc16
from hydrovault.formats.base import Layout, Piece, Source, Warn, plain_pieces
from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Part, StatedTime, Track
from hydrovault.formats.runs import heard_tracks
from hydrovault.formats.x3.chunks import Container
from hydrovault.formats.x3.frame import marks_of, read_frame

# Adjoining chunks that make one frame, unless a gap or a damaged chunk cuts them again.
STRETCH = np.dtype([("start", np.int64), ("stop", np.int64), ("first_sample", np.int64)])


@dataclass(frozen=True, eq=False)
class X3Layout(Layout):
    """The layout of an `.x3a` or `.sud` file, whose frames each hold whole chunks."""

    container: Container
    track: AudioTrack
    """Its runs still count the samples of chunks that turn out not to decode."""
    x3: X3Settings
    stretches: NDArray[np.void]
    start: StatedTime | None
    equipment: Mapping[str, str]

    @property
    def tracks(self) -> tuple[AudioTrack, ...]:
        return (self.track,)

    @property
    def stated_time(self) -> StatedTime | None:
        return self.start

    @property
    def metadata(self) -> Mapping[str, str]:
        return self.equipment

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        """A cut that would fall inside a stretch moves to its start."""
        cuts = np.arange(0, source.size, part_bytes)
        before = self.stretches[(self.stretches["start"].searchsorted(cuts) - 1).clip(0)]
        is_inside = (before["start"] < cuts) & (cuts < before["stop"])
        starts = np.unique(np.where(is_inside, before["start"], cuts)).tolist()
        return [Part(start, stop) for start, stop in pairwise([*starts, source.size])]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        first, beyond = self.stretches["start"].searchsorted([part.start, part.stop])
        run_starts = np.array([run.first_sample for run in self.track.runs])
        position = part.start
        for start, stop, first_sample in self.stretches[first:beyond].tolist():
            stretch = Extent(FrameKind.SAMPLES, start, stop - start, first_sample=first_sample)
            for piece in self._audio_pieces(source, stretch, run_starts, warn):
                yield from plain_pieces(source, position, piece.extent.source_offset)
                yield piece
                position = piece.extent.source_offset + piece.extent.source_bytes
        yield from plain_pieces(source, position, part.stop)

    def _audio_pieces(
        self, source: Source, stretch: Extent, run_starts: NDArray[np.int64], warn: Warn
    ) -> Iterator[Piece]:
        stored = memoryview(source.read(stretch.source_offset, stretch.source_bytes))
        channels = self.track.signal.channels
        audio = read_frame(self.container, stored, channels, self.x3)
        chunks, is_decoded = audio.chunks, audio.decoded.is_decoded
        crcs = crc16(audio.data, chunks.payload_starts, chunks.sizes)
        if (is_decoded & (crcs != chunks.headers["crc"])).any():
            warn("some audio chunks fail their CRC; they decode and are served, but may be wrong")
        if not is_decoded.all():
            warn("some audio chunks do not decode; they are kept, and served as gaps")

        first_samples = stretch.first_sample + np.cumsum(chunks.counts) - chunks.counts
        runs = run_starts.searchsorted(first_samples, "right")
        cuts = 1 + np.flatnonzero((np.diff(runs) != 0) | np.diff(is_decoded))
        for first, beyond in pairwise([0, *cuts.tolist(), len(chunks)]):
            if is_decoded[first]:
                held = chunks[first:beyond]
                start, stop = int(held.offsets[0]), int(held.stops[-1])
                extent = Extent(
                    FrameKind.SAMPLES,
                    stretch.source_offset + start,
                    stop - start,
                    marks=marks_of(self.x3),
                    channel_count=channels,
                    first_sample=int(first_samples[first]),
                    count=int(held.counts.sum()),
                )
                yield Piece(extent, stored[start:stop])

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        return heard_tracks(self.tracks, extents)
