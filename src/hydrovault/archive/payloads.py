"""Pieces of a source to payloads and back, whatever the format and the codec."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import deflate, plain, thorough
from hydrovault.codecs.choice import LINK_CODECS, CodecChoice, CodecId, known_codec
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import AudioFormat, Format, Piece, Samples
from hydrovault.formats.gzip import GzipPiece
from hydrovault.formats.model import MAX_FRAME_BYTES, AudioTrack, Extent, FormatId, FrameKind, Track
from hydrovault.formats.pcm import columns
from hydrovault.formats.registry import FORMATS
from hydrovault.formats.scattered import SCATTERED, Stretches


@dataclass(frozen=True)
class PayloadCoder:
    """Codes the frames of one archive."""

    format: FormatId
    tracks: tuple[Track, ...]

    def pack(self, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        if isinstance(piece, GzipPiece) and (found := piece.splitter.corrections(piece.stretch)):
            return CodecId.DEFLATE, found
        if codec.name == "zstd":
            level = codec.options.get("level", plain.DEFAULT_LEVEL)
            return CodecId.ZSTD, plain.compress(piece.data, level)
        if piece.extent.kind is FrameKind.GZIP:
            return CodecId.ZSTD, plain.compress(piece.data)
        if piece.extent.kind is FrameKind.BYTES:
            if codec.is_thorough and not self.is_scattered(piece.extent):
                return thorough.compress(piece.data)
            return CodecId.ZSTD, plain.compress(piece.data)
        return self._format().pack(self._track(piece.extent), piece, codec)

    def unpack(
        self, extent: Extent, codec: int, payload: bytes | memoryview, content: bytes = b""
    ) -> bytes | memoryview:
        """The bytes that a frame rebuilds. A `GZIP` frame needs its range of the `content`."""
        size = self._checked_size(extent)
        if self.is_scattered(extent):
            return self._unpack_scattered(extent, known_codec(codec), payload)
        if known_codec(codec) is CodecId.ZSTD:
            return plain.decompress(payload, size)
        if codec in LINK_CODECS:  # The reader has put the source's bytes in its place.
            if len(payload) != size:
                raise DamagedDataError("a frame of a link has the wrong size")
            return payload
        if extent.kind is FrameKind.BYTES and codec in thorough.CODEC_IDS:
            return thorough.decompress(CodecId(codec), payload, size)
        if extent.kind is FrameKind.GZIP:
            if codec != CodecId.DEFLATE or len(content) != extent.marks + extent.count:
                raise DamagedDataError("a frame of a gzip file does not fit its content")
            return deflate.join(payload, content, extent.marks, size)
        data = self._format().unpack(self._track(extent), extent, CodecId(codec), payload)
        if len(data) != size:
            raise DamagedDataError("a frame decodes to the wrong size")
        return data

    def samples(self, extent: Extent, codec: int, payload: bytes | memoryview) -> Samples:
        track, source_format = self._audio(extent), self._format()
        if not isinstance(source_format, AudioFormat):
            raise DamagedDataError("a frame of samples belongs to a format without sound")
        if known_codec(codec) in (CodecId.ZSTD, *LINK_CODECS):
            samples = source_format.samples_in(track, extent, self.unpack(extent, codec, payload))
        else:
            self._checked_size(extent)
            samples = source_format.samples(track, extent, CodecId(codec), payload)
        if samples.shape != (extent.count, extent.channel_count):
            raise DamagedDataError("a frame decodes to the wrong shape")
        return samples

    def is_partial(self, extent: Extent) -> bool:
        """Whether other channel groups share the frame's source bytes."""
        if extent.kind is not FrameKind.SAMPLES or self.holds_columns(extent):
            return False
        return extent.channel_count != self._audio(extent).signal.channels

    def is_scattered(self, extent: Extent) -> bool:
        """Whether the frame holds only some stretches of its range, and others hold the rest."""
        is_marked = bool(extent.marks & SCATTERED) and extent.kind is not FrameKind.GZIP
        return is_marked and self.format in FORMATS and self._format().may_scatter

    def holds_columns(self, extent: Extent) -> bool:
        """Whether each of the frame's channels belongs to a member of its own."""
        return extent.kind is FrameKind.SAMPLES and bool(self._audio(extent).columns)

    def source_ranges(self, extent: Extent) -> dict[int, range]:
        """The bytes of each member that a frame rebuilds, alone or with other channel groups."""
        if not self.holds_columns(extent):
            return {extent.member: extent.source_range}
        track = self._audio(extent)
        offset = extent.first_sample * track.signal.sample_type.width_bytes
        starts = {
            n: track.columns[n].data_start + offset
            for n in extent.channels
            if n < len(track.columns)
        }
        return {n: range(start, start + extent.source_bytes) for n, start in starts.items()}

    def member_bytes(
        self, extent: Extent, data: bytes | memoryview, member: int
    ) -> bytes | memoryview:
        """One member's share of a frame's bytes."""
        if not self.holds_columns(extent):
            return data
        width = self._audio(extent).signal.sample_type.width_bytes
        rows = np.frombuffer(data, f"V{width}").reshape(-1, extent.channel_count)
        return rows[:, member - extent.first_channel].tobytes()

    def place(self, extent: Extent, data: bytes | memoryview, block: NDArray[np.uint8]) -> None:
        """Writes a channel group's bytes into its columns of `block`."""
        target = columns(block, self._audio(extent), extent)
        target[...] = np.frombuffer(data, target.dtype).reshape(target.shape)

    def matches(
        self, extent: Extent, data: bytes | memoryview, source: bytes, wanted: range
    ) -> bool:
        """Whether a member's share of a frame is what it stands for in that range of `source`."""
        if self.is_scattered(extent):
            return wanted.start >= 0 and all(
                source.startswith(own, wanted.start + offset)
                for offset, own in Stretches.of(data, len(wanted))
            )
        if self.is_partial(extent):
            block = np.frombuffer(source, np.uint8)[wanted.start : wanted.stop]
            return columns(block, self._audio(extent), extent).tobytes() == bytes(data)
        # This compares in place, where `==` would need copies.
        return (
            wanted.start >= 0 and len(data) == len(wanted) and source.startswith(data, wanted.start)
        )

    def is_within_bound(self, piece: Piece, data: bytes | memoryview, codec: CodecChoice) -> bool:
        """Whether a lossy codec has kept to its promise."""
        if piece.extent.kind is FrameKind.BYTES:
            return False
        return self._format().is_within_bound(self._track(piece.extent), piece, data, codec)

    def _unpack_scattered(
        self, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes | memoryview:
        data: bytes | memoryview
        if codec is CodecId.ZSTD:
            data = plain.decompress_up_to(payload, MAX_FRAME_BYTES)
        elif codec in LINK_CODECS:
            data = payload
        else:
            data = self._format().unpack(self._track(extent), extent, codec, payload)
        if not Stretches.of(data, extent.source_bytes).content:
            raise DamagedDataError("a frame decodes to the wrong size")
        return data

    def _checked_size(self, extent: Extent) -> int:
        if not 0 < extent.source_bytes <= MAX_FRAME_BYTES:
            raise DamagedDataError("a frame states an impossible size")
        if extent.kind is not FrameKind.SAMPLES:
            return extent.source_bytes
        signal = self._audio(extent).signal
        channel_bytes = extent.count * signal.sample_type.width_bytes
        size = channel_bytes * extent.channel_count
        if self.holds_columns(extent):
            fits = extent.source_bytes == channel_bytes
        elif self.is_partial(extent):
            fits = extent.source_bytes == channel_bytes * signal.channels
        else:
            fits = True
        if not (fits and 0 < size <= MAX_FRAME_BYTES and extent.channels.stop <= signal.channels):
            raise DamagedDataError("a frame states an impossible shape")
        return (
            size if self.holds_columns(extent) or self.is_partial(extent) else extent.source_bytes
        )

    def _format(self) -> Format:
        if self.format not in FORMATS:
            raise DamagedDataError("a frame of a plain file claims a model")
        return FORMATS[self.format]

    def _track(self, extent: Extent) -> Track:
        if extent.kind is FrameKind.BYTES or extent.track >= len(self.tracks):
            raise DamagedDataError("a frame belongs to no track")
        return self.tracks[extent.track]

    def _audio(self, extent: Extent) -> AudioTrack:
        track = self._track(extent)
        if not isinstance(track, AudioTrack) or extent.kind is not FrameKind.SAMPLES:
            raise DamagedDataError("a frame is not of its track's kind")
        return track
