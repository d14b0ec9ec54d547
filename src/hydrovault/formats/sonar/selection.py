"""The datagrams of a time range, after the configuration that was in force."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.runs import Ints
from hydrovault.formats.model import NO_TIME, Extent, FrameKind, SonarTrack
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, HEADER_MARK, PING_MARK, Framing
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.times import SECOND_NS

PING_SPREAD_NS = SECOND_NS
"""Datagrams with one ping counter and within this time of each other are one ping."""

_CONFIGURATION_BITS = [1 << bit for bit in range(16) if CONFIGURATION_MARKS >> bit & 1]


@dataclass(frozen=True)
class Recording:
    """One archived source."""

    track: SonarTrack
    extents: Sequence[Extent]
    """Its frames, in the order of the source."""
    read: Callable[[Sequence[Extent]], Iterator[bytes | memoryview]]
    """Decodes some of those frames, one at a time and in the order given."""


@dataclass(frozen=True, slots=True)
class Datagram:
    data: bytes | memoryview
    mark: int
    time_ns: int


def select(
    framing: Framing, recording: Recording, start_ns: int, end_ns: int
) -> Iterator[Datagram]:
    """The datagrams in the range, in file order. Each follows the configuration it depends on."""
    scanner = Scanner(framing, recording.track.big_endian)
    clock = _PingClock(framing)
    unsent: dict[Hashable, Datagram] = {}
    for frame in recording.read(frames_to_read(framing, recording.extents, start_ns, end_ns)):
        datagrams = scanner.split(frame)
        marks = framing.marks(datagrams)
        times_ns = clock.align(datagrams, marks, framing.times_ns(datagrams, marks))
        inside = (times_ns >= start_ns) & (times_ns < end_ns) & (times_ns != NO_TIME)
        useful = inside | (marks & CONFIGURATION_MARKS != 0)
        facts = (column[useful].tolist() for column in (marks, times_ns, inside))
        for data, mark, time_ns, wanted in zip(datagrams[useful], *facts, strict=True):
            if mark & CONFIGURATION_MARKS:
                setting = framing.setting(data)
                unsent.pop(setting, None)
                unsent[setting] = Datagram(bytes(data), mark, time_ns)
            if wanted:
                yield from unsent.values()
                unsent.clear()
                if not mark & CONFIGURATION_MARKS:
                    yield Datagram(data, mark, time_ns)


def header_of(framing: Framing, recording: Recording) -> memoryview | None:
    """The configuration that opens the recording, if its format has one."""
    opening = [extent for extent in recording.extents if extent.marks & HEADER_MARK][:1]
    for frame in recording.read(opening):
        datagrams = Scanner(framing, recording.track.big_endian).split(frame)
        return next(iter(datagrams[framing.marks(datagrams) == HEADER_MARK]), None)
    return None


def overlaps(extent: Extent, start_ns: int, end_ns: int) -> bool:
    return extent.first_ns != NO_TIME and extent.first_ns < end_ns and extent.last_ns >= start_ns


def frames_to_read(
    framing: Framing, extents: Sequence[Extent], start_ns: int, end_ns: int
) -> list[Extent]:
    """Frames of the range, those that may share a ping with them, and their configuration."""
    frames = [extent for extent in extents if extent.kind is FrameKind.DATAGRAMS]
    if not any(overlaps(frame, start_ns, end_ns) for frame in frames):
        return []
    # What precedes the first ping sets everything, while later frames may renew only a part.
    first_ping = next((at for at, frame in enumerate(frames) if frame.marks & PING_MARK), 0)
    chosen = {at for at in range(first_ping + 1) if frames[at].marks & CONFIGURATION_MARKS}
    latest: dict[int, tuple[int, ...]] = {}
    for at, frame in enumerate(frames):
        margin_ns = PING_SPREAD_NS if framing.counts_pings and frame.marks & PING_MARK else 0
        if overlaps(frame, start_ns - margin_ns, end_ns + margin_ns):
            chosen.update([at], *latest.values())
        for bit in _CONFIGURATION_BITS:
            if frame.marks & bit:
                # The settings of several channels come together, and may straddle two frames.
                latest[bit] = (at - 1, at) if at - 1 in latest.get(bit, ()) else (at,)
    return [frames[at] for at in sorted(chosen)]


class _PingClock:
    """Gives every datagram of a ping the time of its first, so that no range splits the ping."""

    _PINGS_REMEMBERED = 64
    _DATAGRAMS_REMEMBERED = 256

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._seen: dict[int, deque[tuple[int, int]]] = {}

    def align(self, datagrams: Datagrams, marks: Ints, times_ns: Ints) -> Ints:
        if self._framing.counts_pings:
            pings = np.flatnonzero(marks == PING_MARK)
            counters, slots = self._framing.ping_numbers(datagrams[pings])
            facts = zip(counters.tolist(), slots.tolist(), times_ns[pings].tolist(), strict=True)
            times_ns[pings] = [self._time_of(*each) for each in facts]
        return times_ns

    def _time_of(self, counter: int, slot: int, time_ns: int) -> int:
        seen = self._seen.pop(counter, None) or deque(maxlen=self._DATAGRAMS_REMEMBERED)
        self._seen[counter] = seen
        if len(self._seen) > self._PINGS_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        near = [(other, at_ns) for other, at_ns in seen if abs(at_ns - time_ns) <= PING_SPREAD_NS]
        seen.append((slot, time_ns))
        # A ping fills each slot once. If one comes again, the counter is stuck and says nothing.
        stuck = any(other == slot for other, _ in near)
        return near[0][1] if near and not stuck else time_ns
