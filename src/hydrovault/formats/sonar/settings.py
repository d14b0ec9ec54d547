"""Which configuration datagrams are in force at a place in a file."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from hydrovault.formats.model import Extent
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, HEADER_MARK, PING_MARK, Framing
from hydrovault.formats.sonar.recording import Datagram, Frame, FrameReader, Recording

_BITS = [1 << bit for bit in range(16) if CONFIGURATION_MARKS >> bit & 1]
# Up to this many frames with one mark are all read. A kind that comes more often is routine.
_FEW_FRAMES = 12
# These are read whatever their marks, since release 1.0 left some opening settings unmarked.
_FIRST_FRAMES = 2


class Settings:
    """Configuration datagrams, of which each stays until all that it sets has been set again."""

    def __init__(self, framing: Framing, datagrams: Iterable[Datagram] = ()) -> None:
        self._framing = framing
        self._latest: dict[Hashable, Datagram] = {}
        self.names_by_mark: defaultdict[int, set[Hashable]] = defaultdict(set)
        """All that was ever set here."""
        self.update(datagrams)

    def update(self, datagrams: Iterable[Datagram]) -> None:
        for datagram in datagrams:
            names = self._framing.sets(datagram.data)
            self.names_by_mark[datagram.mark] |= names
            for name in names:
                self._latest.pop(name, None)
                self._latest[name] = datagram

    def take(self) -> list[Datagram]:
        """Removes those in force and gives them: the header, then the rest as they came."""
        in_force = {id(datagram): datagram for datagram in self._latest.values()}
        self._latest.clear()
        return sorted(in_force.values(), key=lambda datagram: datagram.mark != HEADER_MARK)

    def catch_up(
        self,
        reader: FrameReader,
        recording: Recording,
        skipped: Sequence[Extent],
        marks: int = CONFIGURATION_MARKS,
    ) -> None:
        """Takes in what the `skipped` frames leave in force, reading as few of them as it can.

        A frame's marks do not say which channel or head it sets. So a routine kind is searched
        backwards until everything that is known to be set by that kind has been met again.
        """
        found: dict[Extent, list[Datagram]] = {}

        def load(extents: Sequence[Extent]) -> None:
            for frame in reader.read(recording, [each for each in extents if each not in found]):
                found[frame.extent] = settings_of(frame, marks)

        for bit in (bit for bit in _BITS if bit & marks):
            marked = [extent for extent in skipped if extent.marks & bit]
            if len(marked) <= _FEW_FRAMES and not bit & self._framing.restated_marks:
                load(marked)
                continue
            missing = set(self.names_by_mark[bit])
            for extent in reversed(marked):
                load([extent])
                missing.difference_update(*(self._framing.sets(d.data) for d in found[extent]))
                if not missing:
                    break
        self.update(datagram for extent in skipped for datagram in found.get(extent, ()))


def settings_of(frame: Frame, marks: int = CONFIGURATION_MARKS) -> list[Datagram]:
    return list(frame.each(frame.marks & marks != 0))


def opening_frames(frames: Sequence[Extent]) -> list[Extent]:
    """The frames with the settings that precede a file's first ping."""
    first_ping = next((at for at, frame in enumerate(frames) if frame.marks & PING_MARK), 0)
    early = enumerate(frames[: first_ping + 1])
    return [frame for at, frame in early if frame.marks & CONFIGURATION_MARKS or at < _FIRST_FRAMES]


def at_first_ping(reader: FrameReader, recording: Recording, marks: int) -> list[Datagram]:
    """The settings with these marks under which a file begins."""
    settings = Settings(reader.framing)
    for frame in reader.read(recording, opening_frames(recording.frames)):
        is_early = (frame.marks == PING_MARK).cumsum() == 0
        settings.update(frame.each(is_early & (frame.marks & marks != 0)))
    return settings.take()


def at_end(
    reader: FrameReader, recording: Recording, marks: int = CONFIGURATION_MARKS
) -> list[Datagram]:
    """The settings with these marks under which a file ends."""
    settings, frames = Settings(reader.framing), recording.frames
    opening = opening_frames(frames)
    for frame in reader.read(recording, opening):
        settings.update(settings_of(frame, marks))
    rest = frames[frames.index(opening[-1]) + 1 :] if opening else frames
    settings.catch_up(reader, recording, rest, marks)
    return settings.take()
