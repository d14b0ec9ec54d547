"""Any file that no other format claims: kept as plain bytes."""

from collections.abc import Iterator
from dataclasses import dataclass

from hydrovault.formats.base import PLAIN_FRAME_BYTES, Layout, Piece, Source, Warn, plain_pieces
from hydrovault.formats.model import Part, Track


@dataclass(frozen=True)
class PlainLayout(Layout):
    """The layout of a file that no format reads: bytes alone, with no track."""

    tracks_are_final = True

    long_frame_bytes: int | None = None
    """Set for a codec that gains by frames which are longer than a part usually is."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        return ()

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        return even_parts(0, source.size, self.long_frame_bytes or part_bytes)

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        return plain_pieces(
            source, part.start, part.stop, self.long_frame_bytes or PLAIN_FRAME_BYTES
        )


def even_parts(start: int, stop: int, part_bytes: int) -> list[Part]:
    return [Part(at, min(at + part_bytes, stop)) for at in range(start, stop, part_bytes)]
