"""Archived sonar files, read a frame at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.formats.model import NO_TIME, Extent, FrameKind, SonarTrack
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import Framing
from hydrovault.formats.sonar.scanning import Scanner

_CACHED_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Recording:
    """One archived source."""

    track: SonarTrack
    extents: Sequence[Extent]
    """Its frames, in the order of the source."""
    read: Callable[[Sequence[Extent]], Iterator[bytes | memoryview]]
    """Decodes some of those frames, one at a time and in the order given."""

    @property
    def frames(self) -> list[Extent]:
        """The frames that hold datagrams."""
        return [extent for extent in self.extents if extent.kind is FrameKind.DATAGRAMS]

    @property
    def first_ns(self) -> int:
        return min((e.first_ns for e in self.extents if e.first_ns != NO_TIME), default=NO_TIME)

    @property
    def last_ns(self) -> int:
        return max((extent.last_ns for extent in self.extents), default=NO_TIME)

    def reaches(self, start_ns: int, end_ns: int) -> bool:
        return any(overlaps(extent, start_ns, end_ns) for extent in self.extents)


@dataclass(frozen=True, slots=True)
class Datagram:
    """One datagram on its way into an extract."""

    data: bytes | memoryview
    mark: int
    time_ns: int
    offset: int
    """Where it begins in its source."""


@dataclass(frozen=True)
class Frame:
    """A decoded frame, with the mark and the time of each of its datagrams."""

    extent: Extent
    datagrams: Datagrams
    marks: Ints
    times_ns: Ints

    def each(self, which: Mask) -> Iterator[Datagram]:
        """Copies of some datagrams, which do not keep the frame in memory."""
        chosen = self.datagrams[which]
        columns = self.marks[which], self.times_ns[which], chosen.starts + self.extent.source_offset
        return map(Datagram, map(bytes, chosen), *(column.tolist() for column in columns))


class FrameReader:
    """Decodes frames and keeps the last few, since those at a range's edges are needed twice."""

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self._cached: dict[tuple[Recording, Extent], Frame] = {}

    def read(self, recording: Recording, extents: Sequence[Extent]) -> Iterator[Frame]:
        """The frames in the order given. Those that are not at hand are fetched together."""
        at_hand = {e: frame for e in extents if (frame := self._cached.get((recording, e)))}
        decoded = iter(recording.read([extent for extent in extents if extent not in at_hand]))
        for extent in extents:
            if extent in at_hand:
                yield at_hand.pop(extent)
            else:
                yield self._parsed(recording, extent, next(decoded))

    def one_by_one(self, recording: Recording, extents: Sequence[Extent]) -> Iterator[Frame]:
        """The same for a search that may stop early, so nothing is fetched ahead."""
        return (frame for extent in extents for frame in self.read(recording, [extent]))

    def _parsed(self, recording: Recording, extent: Extent, data: bytes | memoryview) -> Frame:
        datagrams = Scanner(self.framing, recording.track.big_endian).split(data)
        marks = self.framing.marks(datagrams)
        frame = Frame(extent, datagrams, marks, self.framing.times_ns(datagrams, marks))
        self._cached[recording, extent] = frame
        while sum(each.source_bytes for _, each in self._cached) > _CACHED_BYTES:
            del self._cached[next(iter(self._cached))]
        return frame


def overlaps(extent: Extent, start_ns: int, end_ns: int) -> bool:
    return extent.first_ns != NO_TIME and extent.first_ns < end_ns and extent.last_ns >= start_ns
