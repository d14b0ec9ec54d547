"""The contract between a file format and the layers above it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar, runtime_checkable

from numpy.typing import NDArray

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.errors import DamagedDataError, HydrovaultError, NotFoundError, StoreError
from hydrovault.formats.model import (
    AudioTrack,
    Extent,
    FormatId,
    FrameKind,
    Part,
    StatedTime,
    Track,
)
from hydrovault.warning_kinds import WarningKind

PLAIN_FRAME_BYTES = 4 << 20

_T = TypeVar("_T")

Samples = NDArray[Any]

Warn = Callable[[str], None]
"""Reports something odd in a source. Equal messages are shown once for the file."""


class ParserError(HydrovaultError):
    """A format's own code has failed on a source, which can still be archived as plain bytes."""

    @property
    def warning(self) -> str:
        return WarningKind.NO_TIME.of(
            f"its parser failed ({self}), so it is archived as plain bytes and cannot be searched "
            "by time; please report this"
        )


class KeptWholeError(ParserError):
    """A gzip file is not worth unpacking, or is past a limit, so it is archived as plain bytes."""

    @property
    def warning(self) -> str:
        return WarningKind.NO_TIME.of(
            f"this gzip file is kept as it is, since {self}, and cannot be searched by time; "
            "for that, unpack it and archive what it holds"
        )


@contextmanager
def parsing() -> Iterator[None]:
    """Turns whatever a format's code raises into `ParserError`, unless it is the store's error."""
    try:
        yield
    except (ParserError, StoreError, NotFoundError, MemoryError):
        raise
    except Exception as fault:
        raise ParserError(f"{fault!r:.100}") from fault


class Source(Protocol):
    """A user's file. A read may be a request to an object store, so make few."""

    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """`length` bytes from `offset`; fewer only at the end of the file."""


@runtime_checkable
class RemoteSource(Protocol):
    """A source whose reads mostly wait, so that it makes many at once."""

    def side_by_side(self, look: Callable[[Any, int], _T], places: Iterable[int]) -> list[_T]: ...


def view_of(source: Source, offset: int, length: int) -> memoryview:
    """As `source.read`, but with no copy if the source holds the bytes and has a `view`."""
    return memoryview(getattr(source, "view", source.read)(offset, length))


def look_at(source: Source, offsets: Iterable[int], look: Callable[[Source, int], _T]) -> list[_T]:
    """Calls `look` for each offset: all at once, where that is quicker."""
    if isinstance(source, RemoteSource):
        return source.side_by_side(look, offsets)
    return [look(source, offset) for offset in offsets]


@dataclass(frozen=True)
class Piece:
    """The source bytes of one frame."""

    extent: Extent
    data: bytes | memoryview


class Layout(ABC):
    """How one source is cut into frames. It is pickled and sent to workers."""

    tracks_are_final: ClassVar[bool] = False
    """Whether the frames add nothing to `tracks`, so that each can be stored as it is cut."""

    @property
    @abstractmethod
    def tracks(self) -> tuple[Track, ...]: ...

    @abstractmethod
    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        """Parts in file order that cover the source, each with about `part_bytes` of work."""

    @abstractmethod
    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        """Pieces in file order that cover the part, read in bounded memory."""

    @property
    def stated_time(self) -> StatedTime | None:
        """When the audio starts, if the source itself says."""
        return None

    @property
    def metadata(self) -> Mapping[str, str]:
        """What the source says of its site and equipment."""
        return {}

    def with_track(self, track: AudioTrack) -> "Layout":
        """The same frames under a first track with other runs, such as a log's gaps give."""
        raise NotImplementedError

    def final_tracks(self, extents: Iterable[Extent]) -> tuple[Track, ...]:
        """The tracks, for a format whose runs are known only once every frame is cut."""
        return self.tracks


class Format(ABC):
    """A kind of file. The caller codes `BYTES` frames, and any frame under zstd, itself."""

    id: ClassVar[FormatId]
    may_scatter: ClassVar[bool] = False
    """Whether its frames carry the marks of `scattered.py`."""

    @abstractmethod
    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        """The layout of `source`, or None if its content is not of this format."""

    @abstractmethod
    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        """The payload for a piece of `track`. `CodecId.ZSTD` says that it is the data itself.

        Raises `UnsuitableCodecError` if the codec is not one for such data.
        """

    @abstractmethod
    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes | memoryview:
        """The piece's data again. Raises `DamagedDataError` if the payload does not decode."""

    def error_bound(self, track: Track, codec: CodecChoice) -> str | None:
        """In words, how far a lossy codec may move this track's values. None if it moves none."""
        return None

    def is_within_bound(
        self, track: Track, piece: Piece, decoded: bytes | memoryview, codec: CodecChoice
    ) -> bool:
        """Whether `decoded` differs from the piece by no more than `error_bound` says."""
        return False


class AudioFormat(Format):
    """A format whose `SAMPLES` frames can be served by time."""

    @abstractmethod
    def samples_in(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> Samples:
        """The samples in a piece's data, of shape (count, channel_count)."""

    @abstractmethod
    def samples(
        self, track: AudioTrack, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> Samples:
        """The same, straight from what `pack` gave and without rebuilding the data."""


def audio_track(track: Track) -> AudioTrack:
    if not isinstance(track, AudioTrack):
        raise DamagedDataError("a frame of samples belongs to a track without sound")
    return track


def plain_pieces(
    source: Source, start: int, stop: int, frame_bytes: int = PLAIN_FRAME_BYTES
) -> Iterator[Piece]:
    """A range of the source as `BYTES` frames."""
    for offset in range(start, stop, frame_bytes):
        length = min(frame_bytes, stop - offset)
        yield Piece(Extent(FrameKind.BYTES, offset, length), source.read(offset, length))
