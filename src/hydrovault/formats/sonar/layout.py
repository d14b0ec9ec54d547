"""How a file of datagrams is cut into parts and frames."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hydrovault.codecs.sonar.runs import Bytes
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import PLAIN_FRAME_BYTES, Layout, Piece, Source, Warn, look_at
from hydrovault.formats.model import MAX_FRAME_BYTES, Extent, FrameKind, Part, SonarTrack, Track
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import CARRIED_MARK
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.scanning import SEARCH_BYTES, Scanner

FRAME_BYTES = 4 << 20
# Less garbage than this stays inside the frame around it, rather than costing two more.
_LONG_GARBAGE_BYTES = 256 << 10

GARBAGE = "some bytes belong to no datagram; they are kept as they are"
CUT_OFF = "the last datagram is cut off; it is kept, but its time is not indexed"
OVERSIZED = "a datagram is larger than 64 MiB; it is kept, but its time is not indexed"


@dataclass(frozen=True)
class ParsedPiece(Piece):
    """A frame of datagrams, with what was learned while checking it."""

    datagrams: Datagrams
    sections: list[Section]


@dataclass(frozen=True)
class DatagramLayout(Layout):
    """The layout of a sonar file, whose frames each hold whole datagrams."""

    track: SonarTrack
    identity: Identity
    scanner: Scanner
    find_sections: Callable[[Datagrams, Warn], Iterator[Section]]

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.track,)

    @property
    def metadata(self) -> Mapping[str, str]:
        return self.identity.metadata

    def parts(self, source: Source, part_bytes: int) -> list[Part]:
        def cut(source: Source, offset: int) -> int | None:
            return self._next_datagram(source, offset, min(offset + part_bytes, source.size))

        cuts = [0, *filter(None, look_at(source, range(part_bytes, source.size, part_bytes), cut))]
        return [Part(start, stop) for start, stop in pairwise([*cuts, source.size])]

    def pieces(self, source: Source, part: Part, warn: Warn) -> Iterator[Piece]:
        offset, held, wanted_bytes, in_step = part.start, b"", FRAME_BYTES, True
        while offset < part.stop:
            wanted_bytes = min(wanted_bytes, part.stop - offset)
            if len(held) < FRAME_BYTES // 16:
                held = b""  # Reading a little again is cheaper than copying a frame to join it.
            held += source.read(offset + len(held), max(wanted_bytes - len(held), 0))
            shrank = len(held) < wanted_bytes
            data = np.frombuffer(held, np.uint8)
            scan = self.scanner.scan(data, 0 if shrank else part.stop - offset - len(held), in_step)
            window = _Window(self, data, offset, source.size, warn)
            yield from window.pieces(scan.datagrams, scan.settled_bytes, in_step)
            if shrank:
                return
            if scan.settled_bytes:
                in_step = scan.settled_bytes in scan.datagrams.stops[-1:]
            offset, held = offset + scan.settled_bytes, held[scan.settled_bytes :]
            # With twice the bytes, a datagram that proves false is still paid for by progress.
            wanted_bytes = max(FRAME_BYTES, 2 * scan.pending_bytes)

    def _next_datagram(self, source: Source, start: int, stop: int) -> int | None:
        overlap = self.scanner.framing.least_bytes - 1
        for offset in range(start, stop, SEARCH_BYTES):
            window = source.read(offset, min(SEARCH_BYTES, stop - offset) + overlap)
            if (found := self.scanner.find(source, offset, window)) is not None:
                return found
        return None


@dataclass(frozen=True)
class _Window:
    """The bytes of a source that are in memory, from `offset` on."""

    layout: DatagramLayout
    data: Bytes
    offset: int
    source_bytes: int
    warn: Warn

    def pieces(self, datagrams: Datagrams, stop: int, in_step: bool) -> Iterator[Piece]:
        preamble = self.layout.scanner.framing.preamble
        opens = self.offset == 0 and self.data[: len(preamble)].tobytes() == preamble
        gap_starts = np.concatenate([[len(preamble) if opens else 0], datagrams.stops])
        gap_sizes = np.concatenate([datagrams.starts, [stop]]) - gap_starts
        if not in_step:
            gap_sizes[0] = 0  # It began in the window before, which has explained it.
        if gap_sizes[:-1].any():
            self.warn(GARBAGE)
        if gap_sizes[-1] > 0:
            self.warn(self._why_unread(int(gap_starts[-1])))

        position = 0
        for frame in _frames(datagrams):
            start = int(frame.starts[0])
            if opens and start == len(preamble):
                start = 0
            yield from self._plain(position, start)
            position = int(frame.stops[-1])
            yield self._parsed(frame, start, position)
        yield from self._plain(position, stop)

    def _why_unread(self, start: int) -> str:
        stated_bytes = self.layout.scanner.stated_bytes(self.data[start:])
        if self.offset + start + stated_bytes > self.source_bytes:
            return CUT_OFF
        return OVERSIZED if stated_bytes > MAX_FRAME_BYTES else GARBAGE

    def _plain(self, start: int, stop: int) -> Iterator[Piece]:
        for at in range(start, stop, PLAIN_FRAME_BYTES):
            data = self.data[at : min(at + PLAIN_FRAME_BYTES, stop)]
            yield Piece(Extent(FrameKind.BYTES, self.offset + at, len(data)), data.data)

    def _parsed(self, frame: Datagrams, start: int, stop: int) -> ParsedPiece:
        framing = self.layout.scanner.framing
        data = self.data[start:stop]
        frame = Datagrams(data, frame.big_endian, frame.starts - start, frame.stops - start)
        marks = framing.marks(frame)
        times_ns = framing.times_ns(frame, marks)
        carried = CARRIED_MARK if framing.carrying(frame)[1].any() else 0
        extent = Extent(
            FrameKind.DATAGRAMS,
            self.offset + start,
            len(data),
            marks=int(np.bitwise_or.reduce(marks)) | carried,
            count=len(frame),
            first_ns=int(times_ns.min()),
            last_ns=int(times_ns.max()),
        )
        return ParsedPiece(extent, data.data, frame, [*self.layout.find_sections(frame, self.warn)])


def _frames(datagrams: Datagrams) -> Iterator[Datagrams]:
    gaps = datagrams.starts[1:] - datagrams.stops[:-1]
    breaks = (np.flatnonzero(gaps >= _LONG_GARBAGE_BYTES) + 1).tolist()
    for first, end in pairwise([0, *breaks, len(datagrams)]):
        while first < end:
            limit = datagrams.starts[first] + FRAME_BYTES
            last = min(max(int(np.searchsorted(datagrams.stops, limit, "right")), first + 1), end)
            yield datagrams[first:last]
            first = last
