"""Turns sources into frames, and proves that each gives its bytes back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hydrovault.archive import frames, linked
from hydrovault.archive.description import PlacedTrack
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import HydrovaultError, UnsuitableCodecError
from hydrovault.formats.base import KeptWholeError, ParserError, Piece, Source, Warn
from hydrovault.formats.cutting import Cutter, Work
from hydrovault.formats.gzip import GzipCutter, GzipPiece
from hydrovault.formats.model import FormatId, FrameKind
from hydrovault.formats.scattered import tiling
from hydrovault.stores.links import Link
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.results import Warnings

# A very short gzipped line keeps its place in its stream, even if that costs a disk block.
_SPARE_BYTES = 4096


@dataclass(frozen=True)
class Original:
    """Bytes of a source as the store gave them, before any format has handled them."""

    start: int
    data: bytes

    @property
    def source_range(self) -> range:
        return range(self.start, self.start + len(self.data))

    def locate(self, wanted: range) -> tuple[bytes, range]:
        return self.data, range(wanted.start - self.start, wanted.stop - self.start)


@dataclass
class FrameLog:
    """What is noted of frames as they pass on to a store."""

    rows: bytearray = field(default_factory=bytearray)
    checksums: dict[tuple[int, range], int] = field(default_factory=dict)
    """A quick hash of each range of a member that they were coded from."""
    warn: Warnings = field(default_factory=Warnings)

    def noting(self, sealed: Iterable[bytes]) -> Iterator[bytes]:
        for frame in sealed:
            self.rows += frames.row_of(frame)
            yield frame

    def extend(self, later: "FrameLog") -> None:
        self.rows += later.rows
        for warning in later.warn.all():
            self.warn(warning)

    def index(self) -> FrameIndex:
        return FrameIndex.adjoining(bytes(self.rows), 0)


@dataclass(frozen=True)
class Encoder:
    """All that a worker needs to code any part of one archive."""

    archive_id: int
    format: FormatId
    cutter: Cutter
    tracks: tuple[PlacedTrack, ...]
    codec: CodecChoice
    is_lossy: bool
    link: Link | None = None

    @property
    def coder(self) -> PayloadCoder:
        return PayloadCoder(self.format, self.cutter.tracks)

    def frames(
        self, sources: Sequence[Source], work: Work, originals: Mapping[int, Original], warn: Warn
    ) -> Iterator[bytes]:
        """Sealed frames. Each has been decoded and compared with its members' originals."""
        payload_bytes = 0
        pieces = self.cutter.pieces(sources, work, WarningKind.CONTENT.default_for(warn))
        for piece in tiling(pieces, self.coder.is_scattered):
            extent, own, done_bytes = piece.extent, originals, len(piece.data)
            if isinstance(self.cutter, GzipCutter) and extent.kind is not FrameKind.GZIP:
                data = self.cutter.content(sources[0]).read(
                    extent.source_offset, extent.source_bytes
                )
                own, done_bytes = {0: Original(extent.source_offset, data)}, 0
            sealed = self._sealed(self._timed(piece), self.codec, own, warn)
            self.check_gain(payload_bytes := payload_bytes + len(sealed) - frames.HEADER_BYTES)
            yield sealed
            checkpoint(done_bytes)

    def linking(self, piece: Piece, source: bytes | memoryview) -> bytes:
        """The sealed frame of a link, for a piece whose range holds `source`."""
        is_scattered = self.coder.is_scattered(piece.extent)
        if len(source) != piece.extent.source_bytes or not (
            is_scattered or len(piece.data) == len(source)
        ):
            raise ParserError("a frame is not one range of its source")
        return linked.seal(piece, source, self.archive_id, is_scattered=is_scattered)

    def check_gain(self, payload_bytes: int) -> None:
        """Gives up on a gzip file once its payloads are larger than it is."""
        cutter = self.cutter
        if isinstance(cutter, GzipCutter) and payload_bytes > cutter.source_bytes + _SPARE_BYTES:
            raise KeptWholeError("coding what it holds would make it no smaller")

    def _sealed(
        self, piece: Piece, codec: CodecChoice, originals: Mapping[int, Original], warn: Warn
    ) -> bytes:
        if self.link:
            data, held = originals[piece.extent.member].locate(piece.extent.source_range)
            return self.linking(piece, memoryview(data)[held.start : held.stop])
        try:
            return self._proven(piece, codec, originals)
        except UnsuitableCodecError as cause:
            warn(unsuitable(codec, cause))
            return self._sealed(piece, CodecChoice(), originals, warn)
        except Exception as fault:
            if isinstance(piece, GzipPiece) and piece.splitter.stop_assuming():
                return self._sealed(piece, codec, originals, warn)
            # A fault in a model may cost space, but never the file.
            warn(
                WarningKind.CODEC.of(
                    f"some frames failed under {codec.name} ({fault!r:.100}) "
                    "and are kept under zstd"
                )
            )
            return self._proven(Piece(piece.extent, piece.data), CodecChoice("zstd"), originals)

    def _timed(self, piece: Piece) -> Piece:
        extent = piece.extent
        times = extent.kind is FrameKind.SAMPLES and self.tracks[extent.track].times_ns(extent)
        if times:
            return replace(piece, extent=replace(extent, first_ns=times[0], last_ns=times[1]))
        return piece

    def _proven(self, piece: Piece, codec: CodecChoice, originals: Mapping[int, Original]) -> bytes:
        coder = self.coder
        codec_id, payload = coder.pack(piece, codec)
        sealed = frames.seal(piece.extent, codec_id, payload, self.archive_id)
        # From the stored bytes alone, as a reader will have them.
        if frame := frames.parse_header(sealed, self.archive_id, 0):
            extent = frame.extent
            content = piece.stretch.content if isinstance(piece, GzipPiece) else b""
            stored = memoryview(sealed)[frames.HEADER_BYTES :]
            data = coder.unpack(extent, frame.codec, stored, content)
            if self.is_lossy and coder.is_within_bound(piece, data, codec):
                data = piece.data
            # `tiling` has vouched for the piece's own stretches, and for no others.
            is_complete = not coder.is_scattered(extent) or data == piece.data
            if is_complete and all(
                coder.matches(
                    extent, coder.member_bytes(extent, data, n), *originals[n].locate(wanted)
                )
                for n, wanted in coder.source_ranges(extent).items()
            ):
                return sealed
        raise HydrovaultError(
            "a frame did not decode to its source, so nothing was published; "
            "try again, and check the machine's memory if it recurs"
        )


def unsuitable(codec: CodecChoice, cause: object) -> str:
    return WarningKind.CODEC.of(
        f"the codec {codec.name} does not suit this file ({cause}), so auto is used"
    )
