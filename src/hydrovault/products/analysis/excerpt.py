"""The frames of a file that are measured: all of a small one, and a share of a large one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from hydrovault.archive.payloads import PayloadCoder
from hydrovault.formats.base import AudioFormat, Format, Piece, Samples, Source, Warn, audio_track
from hydrovault.formats.model import FrameKind, Track
from hydrovault.formats.registry import FORMATS, identify

# A recording often opens with the noise of its deployment, so its start would mislead.
_PLACES = 4


@dataclass(frozen=True)
class Excerpt:
    coder: PayloadCoder
    pieces: list[Piece]

    @classmethod
    def of(cls, source: Source, most_bytes: int, warn: Warn) -> "Excerpt":
        """Whole frames, so a little more than `most_bytes` may be taken."""
        format_id, layout = identify(source, warn)
        is_whole = source.size <= most_bytes
        parts = layout.parts(source, source.size if is_whole else -(-source.size // _PLACES))
        pieces: list[Piece] = []
        for part in parts:
            found = layout.pieces(source, part, warn)
            pieces += found if is_whole else _leading(found, most_bytes // _PLACES)
        return cls(PayloadCoder(format_id, layout.tracks), pieces)

    @property
    def size(self) -> int:
        return sum(len(piece.data) for piece in self.pieces)

    @property
    def format(self) -> Format | None:
        return FORMATS.get(self.coder.format)

    @property
    def modelled(self) -> list[Piece]:
        """Those of sound or of datagrams. Every codec keeps the others under zstd."""
        return [piece for piece in self.pieces if piece.extent.kind is not FrameKind.BYTES]

    def track_of(self, piece: Piece) -> Track:
        return self.coder.tracks[piece.extent.track]

    @cached_property
    def sound(self) -> list[Samples]:
        """The samples of each modelled piece. Empty for a file without sound."""
        if not isinstance(audio := self.format, AudioFormat):
            return []
        return [
            audio.samples_in(audio_track(self.track_of(piece)), piece.extent, piece.data)
            for piece in self.modelled
        ]


def _leading(pieces: Iterable[Piece], enough_bytes: int) -> Iterator[Piece]:
    for piece in pieces:
        yield piece
        enough_bytes -= len(piece.data)
        if enough_bytes <= 0:
            return
