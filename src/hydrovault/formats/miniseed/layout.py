"""Cuts a surveyed file into parts and frames."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

import numpy as np

from hydrovault.codecs import plain
from hydrovault.formats.base import Layout, Piece, Source, Warn, plain_pieces
from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Part, StatedTime, Track
from hydrovault.formats.scattered import scattered_piece

OTHER = -1
"""The owner of bytes that hold no track's samples."""

_STRETCH_BYTES = 8


@dataclass(frozen=True)
class Block:
    """A range of a source that has one frame for each owner of some of its bytes."""

    start: int
    stop: int
    stretch_count: int
    packed_stretches: bytes
    """Each stretch's owner and length. They are packed since every task gets the whole layout."""
    samples: Mapping[int, Sequence[int]]
    """Each track's first sample in the block, and how many it has there."""

    @classmethod
    def of(
        cls, start: int, stretches: Sequence[Sequence[int]], samples: Mapping[int, Sequence[int]]
    ) -> "Block":
        table = np.array(stretches, "<i4")
        stop = start + int(table[:, 1].sum())
        return cls(start, stop, len(table), plain.compress(table.tobytes()), samples)

    def pieces(self, data: memoryview) -> Iterator[Piece]:
        table = plain.decompress(self.packed_stretches, self.stretch_count * _STRETCH_BYTES)
        owners, lengths = np.frombuffer(table, "<i4").reshape(-1, 2).T
        starts, different = np.cumsum(lengths) - lengths, list(dict.fromkeys(owners.tolist()))
        for owner in different:
            extent, is_own = self._extent(owner), owners == owner
            if len(different) < len(owners):
                is_last = owner == different[-1]
                yield scattered_piece(extent, data, starts[is_own], lengths[is_own], is_last)
            else:
                start, length = starts[is_own].item(), lengths[is_own].item()
                extent = replace(extent, source_offset=self.start + start, source_bytes=length)
                yield Piece(extent, data[start : start + length])

    def _extent(self, owner: int) -> Extent:
        extent = Extent(FrameKind.BYTES, self.start, self.stop - self.start)
        if owner == OTHER:
            return extent
        first, count = self.samples[owner]
        return replace(
            extent,
            kind=FrameKind.SAMPLES,
            track=owner,
            channel_count=1,
            first_sample=first,
            count=count,
        )


@dataclass(frozen=True)
class MiniSeedLayout(Layout):
    """The layout of a miniSEED file: a track for each channel, and the blocks of their records."""

    tracks_are_final = True

    channels: tuple[AudioTrack, ...]
    blocks: tuple[Block, ...]
    start: StatedTime
    """That of the earliest record. The runs of every track count from it."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.channels

    @property
    def stated_time(self) -> StatedTime:
        return self.start

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        starts = sorted({self._cut(offset) for offset in range(0, source.size, part_bytes)})
        return [Part(start, stop) for start, stop in pairwise([*starts, source.size])]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        position = part.start
        for block in self.blocks[self._before(part.start) : self._before(part.stop)]:
            yield from plain_pieces(source, position, block.start)
            yield from block.pieces(memoryview(source.read(block.start, block.stop - block.start)))
            position = block.stop
        yield from plain_pieces(source, position, part.stop)

    def _before(self, offset: int) -> int:
        """How many blocks start before an offset."""
        return bisect_left(self.blocks, offset, key=attrgetter("start"))

    def _cut(self, offset: int) -> int:
        """A cut that would fall inside a block moves to its start."""
        count = self._before(offset)
        is_inside = count and offset < self.blocks[count - 1].stop
        return self.blocks[count - 1].start if is_inside else offset
