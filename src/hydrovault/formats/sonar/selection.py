"""The datagrams that one file has in a time range, after the settings that were in force."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.runs import Mask
from hydrovault.formats.model import NO_TIME, Extent
from hydrovault.formats.sonar.carrying import Carrier
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, HEADER_MARK, PING_MARK, Framing
from hydrovault.formats.sonar.recording import Datagram, Frame, FrameReader, Recording, overlaps
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.formats.sonar.settings import Settings, opening_frames
from hydrovault.times import SECOND_NS

PING_SPREAD_NS = SECOND_NS
"""Datagrams with one ping counter and within this time of each other are one ping."""


@dataclass(frozen=True)
class Selection:
    """The part of one file that lies in a range."""

    reader: FrameReader
    recording: Recording
    start_ns: int
    end_ns: int

    def datagrams(self) -> Iterator[Datagram]:
        """Those in the range, in file order. Each follows the settings that it depends on."""
        if not (own := self._frames()):
            return
        frames, framing = self.recording.frames, self.reader.framing
        places = {extent: place for place, extent in enumerate(frames)}
        extents = sorted({*opening_frames(frames), *own}, key=places.__getitem__)
        clock, unsent, done = _PingClock(framing), Settings(framing), 0
        carrier = Carrier(self.reader, self.recording)
        # A ping's own settings wait for it, so that all of the previous ping's are replaced.
        held: list[Datagram] = []
        for frame in self.reader.read(self.recording, extents):
            if skipped := frames[done : places[frame.extent]]:
                unsent.catch_up(self.reader, self.recording, skipped)
            done = places[frame.extent] + 1
            inside = clock.inside(frame, self.start_ns, self.end_ns)
            useful = inside | (frame.marks & CONFIGURATION_MARKS != 0)
            picked = carrier.each(frame, useful)
            for datagram, wanted in zip(picked, inside[useful].tolist(), strict=True):
                if is_setting := datagram.mark & CONFIGURATION_MARKS:
                    unsent.update([datagram])
                if wanted and datagram.mark & framing.restated_marks:
                    held.append(datagram)
                elif wanted:
                    yield from _in_order(unsent.take(), held) if held else unsent.take()
                    held.clear()
                    if not is_setting:
                        yield datagram
        if held:
            earlier = [each for each in unsent.take() if each.offset < held[-1].offset]
            yield from _in_order(earlier, held)

    def readings(self) -> Iterator[Datagram]:
        """The same without any settings."""
        clock = _PingClock(self.reader.framing)
        for frame in self.reader.read(self.recording, self._frames()):
            inside = clock.inside(frame, self.start_ns, self.end_ns)
            yield from frame.each(inside & (frame.marks & CONFIGURATION_MARKS == 0))

    def first_ping_ns(self) -> int | None:
        """When the pings in the range begin. A frame's own times include those of its sensors."""
        clock = _PingClock(self.reader.framing)
        extents = [extent for extent in self._frames() if extent.marks & PING_MARK]
        for frame in self.reader.one_by_one(self.recording, extents):
            pings = clock.inside(frame, self.start_ns, self.end_ns) & (frame.marks == PING_MARK)
            if pings.any():
                return int(frame.times_ns[pings].min())
        return None

    def last_pings(self) -> list[Datagram]:
        """The pings of the last frame that has any in the range, among that frame's settings."""
        extents = [extent for extent in self._frames() if extent.marks & PING_MARK]
        for frame in self.reader.one_by_one(self.recording, extents[::-1]):
            inside = _PingClock(self.reader.framing).inside(frame, self.start_ns, self.end_ns)
            if (pings := inside & (frame.marks == PING_MARK)).any():
                useful = pings | (frame.marks & CONFIGURATION_MARKS != 0)
                return list(Carrier(self.reader, self.recording).each(frame, useful))
        return []

    def _frames(self) -> list[Extent]:
        """The frames of the range, and those that may share a ping with them."""
        if not self.recording.reaches(self.start_ns, self.end_ns):
            return []
        spread_ns = PING_SPREAD_NS if self.reader.framing.counts_pings else 0
        return [
            frame
            for frame in self.recording.frames
            for margin_ns in [spread_ns if frame.marks & PING_MARK else 0]
            if overlaps(frame, self.start_ns - margin_ns, self.end_ns + margin_ns)
        ]


def _in_order(*settings: list[Datagram]) -> list[Datagram]:
    by_offset = {each.offset: each for some in settings for each in some}
    return sorted(by_offset.values(), key=lambda each: (each.mark != HEADER_MARK, each.offset))


def pings_of(framing: Framing, recording: Recording, extent: Extent, marks: int) -> Datagrams:
    """All the pings of one frame, able to be read alone and among the settings with `marks`."""
    reader, frames = FrameReader(framing), recording.frames
    (frame,) = reader.read(recording, [extent])
    useful = frame.marks & (PING_MARK | marks) != 0
    if not marks and not framing.carrying(frame.datagrams)[0].any():
        return frame.datagrams[useful]
    earlier = Settings(framing)
    earlier.catch_up(reader, recording, frames[: frames.index(extent)], marks)
    picked = [*earlier.take(), *Carrier(reader, recording).each(frame, useful)]
    return Scanner(framing, recording.track.big_endian).split(b"".join(e.data for e in picked))


class _PingClock:
    """Gives every datagram of a ping the time of its first, so that no range splits the ping."""

    _PINGS_REMEMBERED = 64
    _DATAGRAMS_REMEMBERED = 256

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._seen: dict[int, deque[tuple[int, int]]] = {}

    def inside(self, frame: Frame, start_ns: int, end_ns: int) -> Mask:
        """Which datagrams of the next frame belong to a range."""
        times_ns = frame.times_ns.copy()
        if self._framing.counts_pings:
            pings = np.flatnonzero(frame.marks == PING_MARK)
            counters, slots = self._framing.ping_numbers(frame.datagrams[pings])
            facts = zip(counters.tolist(), slots.tolist(), times_ns[pings].tolist(), strict=True)
            times_ns[pings] = [self._time_of(*each) for each in facts]
        return np.asarray((times_ns >= start_ns) & (times_ns < end_ns) & (times_ns != NO_TIME))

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
