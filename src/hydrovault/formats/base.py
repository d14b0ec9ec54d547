"""The contract between a file format and the layers above it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.formats.model import Extent, FormatId, FrameKind, Part, Track

PLAIN_FRAME_BYTES = 4 << 20

Warn = Callable[[str], None]
"""Reports something odd in a source. Equal messages are shown once for the file."""


class Source(Protocol):
    """A user's file. A read may be a request to an object store, so make few."""

    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """`length` bytes from `offset`; fewer only at the end of the file."""


@dataclass(frozen=True)
class Piece:
    """The source bytes of one frame."""

    extent: Extent
    data: bytes | memoryview


class Layout(ABC):
    """How one source is cut into frames. It is pickled and sent to workers."""

    @property
    @abstractmethod
    def tracks(self) -> tuple[Track, ...]: ...

    @abstractmethod
    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        """Parts in file order that cover the source, each with about `part_bytes` of work."""

    @abstractmethod
    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        """Pieces in file order that cover the part, read in bounded memory."""


class Format(ABC):
    """A kind of file. The caller codes `BYTES` frames, and any frame under zstd, itself."""

    id: ClassVar[FormatId]

    @abstractmethod
    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        """The layout of `source`, or None if its content is not of this format."""

    @abstractmethod
    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        """The payload for a piece of `track`."""

    @abstractmethod
    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes | memoryview:
        """The piece's data again. Raises `DamagedDataError` if the payload does not decode."""


def plain_pieces(source: Source, start: int, stop: int) -> Iterator[Piece]:
    """A range of the source as `BYTES` frames."""
    for offset in range(start, stop, PLAIN_FRAME_BYTES):
        length = min(PLAIN_FRAME_BYTES, stop - offset)
        yield Piece(Extent(FrameKind.BYTES, offset, length), source.read(offset, length))
