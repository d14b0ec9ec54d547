"""Turns part of a source into frames, and proves that each gives its bytes back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hydrovault.archive import frames
from hydrovault.archive.description import PlacedTrack
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import HydrovaultError, UnsuitableCodecError
from hydrovault.formats.base import Layout, Piece, Source, Warn
from hydrovault.formats.model import FormatId, FrameKind, Part
from hydrovault.workers.tasks import stop_if_cancelled


@dataclass(frozen=True)
class Encoder:
    """All that a worker needs to code any part of one source."""

    archive_id: int
    format: FormatId
    layout: Layout
    tracks: tuple[PlacedTrack, ...]
    codec: CodecChoice

    def frames(self, source: Source, part: Part, original: bytes, warn: Warn) -> Iterator[bytes]:
        """Sealed frames. Each has been decoded and compared with `original`, the part's bytes."""
        coder = PayloadCoder(self.format, self.layout.tracks)
        for piece in self.layout.pieces(source, part, warn):
            stop_if_cancelled()
            start = piece.extent.source_offset - part.start
            expected = memoryview(original)[start : start + piece.extent.source_bytes]
            yield self._sealed(coder, self._timed(piece), self.codec, expected, warn)

    def _sealed(
        self,
        coder: PayloadCoder,
        piece: Piece,
        codec: CodecChoice,
        expected: memoryview,
        warn: Warn,
    ) -> bytes:
        try:
            return self._proven(coder, piece, codec, expected)
        except UnsuitableCodecError as cause:
            warn(f"the codec {codec.name} does not suit this file ({cause}), so auto is used")
            return self._sealed(coder, piece, CodecChoice(), expected, warn)
        except Exception as fault:
            # A fault in a model may cost space, but never the file.
            warn(f"some frames failed under {codec.name} ({fault!r:.100}) and are kept under zstd")
            return self._proven(coder, piece, CodecChoice("zstd"), expected)

    def _timed(self, piece: Piece) -> Piece:
        extent = piece.extent
        if extent.kind is FrameKind.SAMPLES and (
            times := self.tracks[extent.track].times_ns(extent)
        ):
            return replace(piece, extent=replace(extent, first_ns=times[0], last_ns=times[1]))
        return piece

    def _proven(
        self, coder: PayloadCoder, piece: Piece, codec: CodecChoice, expected: memoryview
    ) -> bytes:
        codec_id, payload = coder.pack(piece, codec)
        sealed = frames.seal(piece.extent, codec_id, payload, self.archive_id)
        # From the stored bytes alone, as a reader will have them.
        frame = frames.parse_header(sealed, self.archive_id, 0)
        if frame is not None:
            data = coder.unpack(
                frame.extent, frame.codec, memoryview(sealed)[frames.HEADER_BYTES :]
            )
            if coder.matches(frame.extent, data, expected):
                return sealed
        raise HydrovaultError(
            "a frame did not decode to its source, so nothing was published; "
            "try again, and check the machine's memory if it recurs"
        )
