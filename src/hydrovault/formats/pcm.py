"""Interleaved samples in the middle of a file, cut into frames by time and channel group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import int24
from hydrovault.codecs import samples as sample_codecs
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.samples import GROUP_CHANNELS
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import (
    AudioFormat,
    Layout,
    Piece,
    Samples,
    Source,
    Warn,
    audio_track,
    plain_pieces,
    view_of,
)
from hydrovault.formats.metadata import Statement
from hydrovault.formats.model import (
    MAX_FRAME_BYTES,
    AudioTrack,
    Extent,
    FrameKind,
    Part,
    SampleType,
    StatedTime,
    Track,
)
from hydrovault.formats.plain import even_parts


def to_samples(data: bytes | memoryview, sample_type: SampleType, big_endian: bool) -> Samples:
    """A file's bytes as a flat array of native values."""
    if sample_type is SampleType.INT24:
        return int24.widen(data, big_endian)
    stored = np.frombuffer(data, sample_type.dtype.newbyteorder(">" if big_endian else "<"))
    # A view into a file's bytes may start at an address that the kernels cannot load from.
    return stored.astype(sample_type.dtype, copy=not stored.flags.aligned)


def to_bytes(samples: Samples, sample_type: SampleType, big_endian: bool) -> memoryview:
    flat = np.ascontiguousarray(samples).reshape(-1)
    if sample_type is SampleType.INT24:
        return int24.narrow(flat, big_endian).data
    stored = flat.astype(sample_type.dtype.newbyteorder(">" if big_endian else "<"), copy=False)
    return stored.view(np.uint8).data


def columns(block: NDArray[np.uint8], track: AudioTrack, extent: Extent) -> NDArray[Any]:
    """A view of the bytes in `block` that belong to the frame's channels.

    Each row is one opaque element, so that NumPy copies it at once and not byte by byte.
    """
    width = track.signal.sample_type.width_bytes
    start = extent.first_channel * width
    length = extent.channel_count * width
    rows = block.reshape(-1, track.signal.row_bytes)
    return rows[:, start : start + length].view(f"V{length}")


@dataclass(frozen=True)
class PcmLayout(Layout):
    """The layout of a file whose samples lie uncompressed in one range.

    The frames of one stretch of time form a block, which is what a reader holds at once.
    """

    tracks_are_final = True

    track: AudioTrack
    data_start: int
    sample_count: int
    statement: Statement = field(default_factory=Statement)
    frame_channels: int = GROUP_CHANNELS
    """The most channels in one frame."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.track,)

    @property
    def stated_time(self) -> StatedTime | None:
        return self.statement.time

    @property
    def metadata(self) -> Mapping[str, str]:
        return self.statement.metadata

    def with_track(self, track: AudioTrack) -> "PcmLayout":
        return replace(self, track=track)

    @property
    def _data_stop(self) -> int:
        return self.data_start + self.sample_count * self.track.signal.row_bytes

    @property
    def _block_bytes(self) -> int:
        signal = self.track.signal
        group = min(signal.channels, GROUP_CHANNELS)
        preferred = sample_codecs.frame_length(group, signal.sample_type.width_bytes)
        return min(preferred, MAX_FRAME_BYTES // signal.row_bytes) * signal.row_bytes

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        stride = max(1, part_bytes // self._block_bytes) * self._block_bytes
        return [
            *even_parts(0, self.data_start, part_bytes),
            *(
                Part(blocks.start, blocks.stop, channels)
                for blocks in even_parts(self.data_start, self._data_stop, stride)
                for channels in self._channel_shares(part_bytes)
            ),
            *even_parts(self._data_stop, source.size, part_bytes),
        ]

    def _channel_shares(self, part_bytes: int) -> list[range]:
        """A block that is more than one task's work is shared out by channel groups."""
        channels = range(self.track.signal.channels)
        groups = max(1, len(channels) * part_bytes // self._block_bytes // self.frame_channels)
        share = len(channels) if self._block_bytes <= part_bytes else groups * self.frame_channels
        return [channels[first : first + share] for first in channels[::share]]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        yield from plain_pieces(source, part.start, min(part.stop, self.data_start))
        start, stop = max(part.start, self.data_start), min(part.stop, self._data_stop)
        channels = part.channels or range(self.track.signal.channels)
        for block in even_parts(start, stop, self._block_bytes):
            data = view_of(source, block.start, block.stop - block.start)
            yield from self._groups(block.start, data, channels)
        yield from plain_pieces(source, max(part.start, self._data_stop), part.stop)

    def _groups(self, offset: int, block: memoryview, channels: range) -> Iterator[Piece]:
        row_bytes = self.track.signal.row_bytes
        for first in channels[:: self.frame_channels]:
            extent = Extent(
                FrameKind.SAMPLES,
                offset,
                len(block),
                first_channel=first,
                channel_count=min(self.frame_channels, channels.stop - first),
                first_sample=(offset - self.data_start) // row_bytes,
                count=len(block) // row_bytes,
            )
            group = columns(np.frombuffer(block, np.uint8), self.track, extent)
            yield Piece(extent, np.ascontiguousarray(group).view(np.uint8).reshape(-1).data)


class PcmFormat(AudioFormat):
    """A format whose sample frames hold the samples and nothing else."""

    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        audio = audio_track(track)
        return sample_codecs.encode_frame(self.samples_in(audio, piece.extent, piece.data), codec)

    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> memoryview:
        audio = audio_track(track)
        samples = self.samples(audio, extent, codec, payload)
        return to_bytes(samples, audio.signal.sample_type, audio.big_endian)

    def error_bound(self, track: Track, codec: CodecChoice) -> str | None:
        signal = audio_track(track).signal
        steps = sample_codecs.error_bound(codec, signal.sample_type.dtype)
        if not steps or not audio_track(track).sample_stop:
            return None
        return f"samples within {steps} of their {signal.sample_type.value} values"

    def is_within_bound(
        self, track: Track, piece: Piece, decoded: bytes | memoryview, codec: CodecChoice
    ) -> bool:
        audio = audio_track(track)
        steps = sample_codecs.error_bound(codec, audio.signal.sample_type.dtype)
        if not steps or len(decoded) != len(piece.data):
            return False
        before, after = (self.samples_in(audio, piece.extent, d) for d in (piece.data, decoded))
        return bool(np.abs(np.subtract(after, before, dtype=np.int64)).max(initial=0) <= steps)

    def samples_in(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> Samples:
        if len(data) != extent.count * extent.channel_count * track.signal.sample_type.width_bytes:
            raise DamagedDataError("a frame states an impossible shape")
        flat = to_samples(data, track.signal.sample_type, track.big_endian)
        return flat.reshape(extent.count, extent.channel_count)

    def samples(
        self, track: AudioTrack, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> Samples:
        shape = (extent.count, extent.channel_count)
        return sample_codecs.decode_frame(codec, payload, track.signal.sample_type.dtype, shape)
