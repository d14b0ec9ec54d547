"""A time range of one sonar's files, as one file in its own format or as arrays."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import merge
from itertools import chain

from hydrovault.errors import ConflictError, NotFoundError
from hydrovault.formats.sonar import settings
from hydrovault.formats.sonar.base import SonarFormat
from hydrovault.formats.sonar.datagrams import Arrays, Buffer
from hydrovault.formats.sonar.framing import (
    CONFIGURATION_MARKS,
    FILTER_MARK,
    HEADER_MARK,
    PING_MARK,
)
from hydrovault.formats.sonar.navigation import SLACK_NS, Navigation, echo_ns
from hydrovault.formats.sonar.ping_arrays import ArrayBuilder
from hydrovault.formats.sonar.recording import Datagram, FrameReader, Recording
from hydrovault.formats.sonar.selection import Selection
from hydrovault.formats.sonar.sensors import REACH_NS
from hydrovault.times import format_time

_CHUNK_BYTES = 2 << 20
# Readers that fit a spline to positions, such as Akima's, use three on either side.
_SPLINE_READINGS = 3
_MOST_EARLIER_FILES = 32

Neighbours = Callable[[int, int], Sequence[Recording]]
"""Gives the sonar's files that reach into a time range, each always as the same object."""

_Placed = tuple[Recording, Datagram]
_Extras = dict[Recording, list[Datagram]]


@dataclass(frozen=True)
class Extract:
    """What some files of one sonar hold from `start_ns` up to `end_ns`."""

    sonar: SonarFormat
    recordings: Sequence[Recording]
    start_ns: int
    end_ns: int
    neighbours: Neighbours | None = None
    """Where to look for settings and navigation beyond the range. Else only in `recordings`."""

    def native(self, *, navigation: bool = False) -> Iterator[bytes]:
        """One valid file, in chunks of a few MiB.

        Raises `NotFoundError` or `ConflictError` at once, before the first chunk is asked for.
        """
        self._check_joinable()
        found = self._navigation if navigation else None
        datagrams = self._datagrams(found.outside(self.start_ns, self.end_ns) if found else {})
        if (first := next(datagrams, None)) is None:
            raise self._nothing("datagrams")
        return _chunks(self._as_file(chain([first], datagrams)))

    def arrays(self) -> Arrays:
        """The pings as the arrays of docs/instruments/sonar.md. Raises `NotFoundError`."""
        builder, found = ArrayBuilder(self.sonar), self._find_navigation(for_echoes=False)
        extras = found.outside(self.start_ns, self.end_ns) if found else {}
        for recording, datagram in self._datagrams(extras):
            builder.add(datagram, recording.track.big_endian)
        if not (arrays := builder.finish()):
            raise self._nothing("pings that can be given as arrays")
        return arrays

    def navigation_gaps(self) -> tuple[list[str], list[str]]:
        """What a native file lacks for its edge pings: what `navigation` adds, and the rest."""
        if (found := self._navigation) is None:
            return [], []
        absent = found.gaps()
        added = [gap for gap in found.gaps(self.start_ns, self.end_ns) if gap not in absent]
        return added, [] if self.sonar.sensors.is_in_pings else absent

    # The order of the files

    @cached_property
    def _reader(self) -> FrameReader:
        return FrameReader(self.sonar.framing)

    def _selection(self, recording: Recording) -> Selection:
        return Selection(self._reader, recording, self.start_ns, self.end_ns)

    @cached_property
    def _inside(self) -> list[Recording]:
        return [each for each in self.recordings if each.reaches(self.start_ns, self.end_ns)]

    @cached_property
    def _first_pings_ns(self) -> dict[Recording, int]:
        """The files with pings in the range, in the order of those."""
        firsts = ((each, self._selection(each).first_ping_ns()) for each in self._inside)
        found = [(recording, first_ns) for recording, first_ns in firsts if first_ns is not None]
        return dict(sorted(found, key=lambda each: each[1]))

    @cached_property
    def _main(self) -> list[Recording]:
        """The files whose settings count. Another may reach into the range by one stale sensor."""
        if len(self._inside) < 2:
            return self._inside
        return list(self._first_pings_ns) or sorted(self._inside, key=lambda each: each.last_ns)

    def _datagrams(self, extras: _Extras) -> Iterator[_Placed]:
        """The opening settings, and then file after file."""
        own = {recording: self._selection(recording).datagrams() for recording in self._main}
        for lead, datagrams in own.items():
            opening, first = [], []
            for datagram in datagrams:
                if not datagram.mark & CONFIGURATION_MARKS:
                    first.append(datagram)
                    break
                opening.append(datagram)
            if opening or first:
                yield from ((lead, each) for each in self._completed(lead, opening))
                own[lead] = chain(first, datagrams)
                break
        files = list(dict.fromkeys([*self._main, *self._inside, *extras]))
        if len(files) > 1:
            files.sort(key=lambda each: self._first_pings_ns.get(each, each.last_ns - 1))
        for recording in files:
            inside = own.pop(recording, None) or self._selection(recording).readings()
            for datagram in merge(inside, extras.get(recording, ()), key=lambda each: each.offset):
                yield recording, datagram

    def _around(self, recording: Recording, start_ns: int, end_ns: int) -> list[Recording]:
        """The files that reach into a time range, and whose datagrams can join this one's."""
        found = self.neighbours(start_ns, end_ns) if self.neighbours else self.recordings
        return [
            each
            for each in found
            if each.reaches(start_ns, end_ns)
            and each.track.big_endian == recording.track.big_endian
        ]

    # Settings

    def _completed(self, lead: Recording, opening: list[Datagram]) -> list[Datagram]:
        """The opening settings. A file cut from a longer one gets those of the files before it."""
        mark, reader = self.sonar.opening_mark, self._reader
        if any(datagram.mark == mark for datagram in opening):
            return opening
        earlier = self._back_to_an_opening(lead)
        inherited = [each for file in earlier for each in settings.at_end(reader, file)]
        if not earlier:
            later = ((file, e) for file in self._main for e in file.frames if e.marks & mark)
            if found := next(later, None):
                inherited = settings.settings_of(next(reader.read(found[0], found[1:])), mark)[:1]
        if not inherited:
            return opening
        return settings.Settings(reader.framing, [*inherited, *opening]).take()

    def _back_to_an_opening(self, lead: Recording) -> list[Recording]:
        """The unbroken run of files before `lead`, from one that opens properly. Else none."""
        run = [lead]
        while len(run) <= _MOST_EARLIER_FILES:
            first = run[0]
            near = self._around(lead, first.first_ns - REACH_NS, first.last_ns)
            if not (before := [each for each in near if each.last_ns < first.last_ns]):
                break
            run.insert(0, max(before, key=lambda each: each.last_ns))
            if any(extent.marks & self.sonar.opening_mark for extent in run[0].extents):
                return run[:-1]
        return []

    def _check_joinable(self) -> None:
        if len(self._inside) < 2:
            return
        marks, fixed = self.sonar.fixed_marks, dict[Hashable, bytes]()
        for recording in [*self._main, *(each for each in self._inside if each not in self._main)]:
            if recording.track.big_endian != self._main[0].track.big_endian:
                raise self._conflict("byte order changes", recording)
            if not marks or recording not in self._main:
                continue
            for datagram in settings.at_first_ping(self._reader, recording, marks):
                for name, value in self._fixed(datagram).items():
                    if fixed.get(name, value) != value:
                        what = "filters change" if datagram.mark == FILTER_MARK else None
                        raise self._conflict(what or "configuration changes", recording)
            if recording is not self._main[-1]:
                for datagram in settings.at_end(self._reader, recording, marks):
                    fixed |= self._fixed(datagram)

    def _fixed(self, datagram: Datagram) -> dict[Hashable, bytes]:
        value = self.sonar.fixed_settings(datagram.data)
        return dict.fromkeys(self.sonar.framing.sets(datagram.data), value)

    def _conflict(self, change: str, recording: Recording) -> ConflictError:
        time_ns = self._first_pings_ns.get(recording, max(recording.first_ns, self.start_ns))
        return ConflictError(
            f"the instrument's {change} at {format_time(time_ns)}, and one "
            f"{self.sonar.suffix(recording.track)} file cannot hold both; ask for the range "
            "before that time and the range after it, or for npz"
        )

    def _as_file(self, datagrams: Iterable[_Placed]) -> Iterator[Buffer]:
        """Leaves out later headers, and what a later file only repeats of the settings."""
        framing, last_ns, opened = self.sonar.framing, 0, False
        written: dict[Hashable, tuple[Recording, bytes]] = {}
        yield framing.preamble
        for recording, datagram in datagrams:
            if (opened and datagram.mark == HEADER_MARK) or self.sonar.closes_file(datagram.data):
                continue
            if datagram.mark & CONFIGURATION_MARKS & ~framing.restated_marks:
                names, content = framing.sets(datagram.data), framing.content(datagram.data)
                before = [written.get(name, (recording, b"")) for name in names]
                # Readers take any further filter for a change, also within one file.
                if all(
                    said == content and (file is not recording or datagram.mark == FILTER_MARK)
                    for file, said in before
                ):
                    continue
                written |= dict.fromkeys(names, (recording, content))
            opened |= datagram.mark == HEADER_MARK
            last_ns = max(last_ns, datagram.time_ns)
            yield self.sonar.in_extract(datagram.data)
        yield self.sonar.closing(last_ns)

    # Navigation

    @cached_property
    def _navigation(self) -> Navigation | None:
        return self._find_navigation(for_echoes=True)

    def _find_navigation(self, *, for_echoes: bool) -> Navigation | None:
        """What processing the edge pings needs, or else only placing them at their own times."""
        if not self._first_pings_ns:
            return None
        files, first_ns = list(self._first_pings_ns), min(self._first_pings_ns.values())
        last = self._selection(files[-1]).last_pings()
        last_ns = max((each.time_ns for each in last if each.mark == PING_MARK), default=first_ns)
        last_echo_ns = last_ns + (self._echo_ns(files[-1], last) if for_echoes else 0)
        near = [
            *self._around(files[0], first_ns - REACH_NS, first_ns + 1),
            *self._around(files[-1], last_ns, last_echo_ns + REACH_NS),
        ]
        return Navigation.find(
            self._reader,
            self.sonar.sensors,
            near,
            (first_ns, last_ns),
            last_echo_ns,
            count=_SPLINE_READINGS if for_echoes else 1,
            slack_ns=SLACK_NS if for_echoes else 0,
        )

    def _echo_ns(self, recording: Recording, last: list[Datagram]) -> int:
        builder = ArrayBuilder(self.sonar)
        for datagram in settings.at_first_ping(self._reader, recording, CONFIGURATION_MARKS) + last:
            builder.add(datagram, recording.track.big_endian)
        return echo_ns(builder.finish())

    def _nothing(self, what: str) -> NotFoundError:
        return NotFoundError(
            f"there are no {what} from {format_time(self.start_ns)} to {format_time(self.end_ns)}"
        )


def _chunks(datagrams: Iterable[Buffer]) -> Iterator[bytes]:
    chunk = bytearray()
    for datagram in datagrams:
        chunk += datagram
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    if chunk:
        yield bytes(chunk)
