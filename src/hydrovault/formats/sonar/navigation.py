"""Finds the sensor datagrams around the pings at a range's edges, in whichever file they lie."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hydrovault.errors import BrokenLinkError, DamagedDataError, NotFoundError
from hydrovault.formats.model import NO_TIME, Extent
from hydrovault.formats.sonar.datagrams import Arrays
from hydrovault.formats.sonar.recording import Datagram, FrameReader, Recording
from hydrovault.formats.sonar.sensors import REACH_NS, Role, Sensors, role_of
from hydrovault.times import SECOND_NS

SLACK_NS = SECOND_NS
"""Covers the delays of sensors and of later transmit sectors."""

# How far to look for a sensor of which nothing has been seen, since the file may have none.
_UNSEEN_NS = {Role.POSITION: 15 * SECOND_NS, Role.ATTITUDE: 3 * SECOND_NS}
_MOST_BYTES_A_SIDE = 64 << 20
_SLOWEST_SOUND_M_S = 1400
_DEEPEST_ECHO_S = 20
_BEFORE, _AFTER = -1, 1


@dataclass(frozen=True)
class Navigation:
    """The sensor datagrams around the time from a first ping to a last echo."""

    first_ns: int
    last_ns: int
    by_sensor: dict[int, list[tuple[Recording, Datagram]]]

    @classmethod
    def find(
        cls,
        reader: FrameReader,
        sensors: Sensors,
        recordings: Sequence[Recording],
        pings_ns: tuple[int, int],
        last_echo_ns: int,
        *,
        count: int,
        slack_ns: int = 0,
    ) -> "Navigation":
        """Each sensor's datagrams from `count` before the first ping to `count` after the echo.

        Those between the first and the last ping are left to the range itself.
        """
        search, (first_ping_ns, last_ping_ns) = _Search(reader, sensors, recordings), pings_ns
        low_ns, high_ns = first_ping_ns - slack_ns, last_echo_ns + slack_ns
        search.widen(first_ping_ns, low_ns, _BEFORE, count)
        search.widen(last_ping_ns, high_ns, _AFTER, count)
        by_sensor = {}
        for sensor, found in search.found.items():
            since_ns = low_ns - search.distance_ns(sensor, low_ns, _BEFORE, count)
            until_ns = high_ns + search.distance_ns(sensor, high_ns, _AFTER, count)
            by_sensor[sensor] = [each for each in found if since_ns <= each[1].time_ns <= until_ns]
        return cls(first_ping_ns, last_echo_ns, by_sensor)

    def outside(self, start_ns: int, end_ns: int) -> dict[Recording, list[Datagram]]:
        """What a range has to gain, for each file in its own order."""
        extra = defaultdict(list)
        found = (each for own in self.by_sensor.values() for each in own)
        for recording, datagram in sorted(found, key=lambda each: each[1].offset):
            if not start_ns <= datagram.time_ns < end_ns:
                extra[recording].append(datagram)
        return dict(extra)

    def gaps(self, start_ns: int = NO_TIME, end_ns: int = -NO_TIME) -> list[str]:
        """In words, what the datagrams of a range lack for its first ping and its last echo."""
        gaps = []
        for role in Role.POSITION, Role.ATTITUDE:
            times_ns = [
                datagram.time_ns
                for sensor, found in self.by_sensor.items()
                for _, datagram in found
                if role_of(sensor) is role and start_ns <= datagram.time_ns < end_ns
            ]
            if not any(time_ns <= self.first_ns for time_ns in times_ns):
                gaps.append(f"{role.name.lower()} before the first ping")
            if not any(time_ns >= self.last_ns for time_ns in times_ns):
                gaps.append(f"{role.name.lower()} after the last echo")
        return gaps


class _Search:
    """Reads frames outwards from a ping, and no further than its sensors need."""

    def __init__(
        self, reader: FrameReader, sensors: Sensors, recordings: Sequence[Recording]
    ) -> None:
        self._reader, self._sensors = reader, sensors
        self._unread = {
            (recording, extent): None
            for recording in recordings
            for extent in recording.frames
            if extent.first_ns != NO_TIME
        }
        self.found: defaultdict[int, list[tuple[Recording, Datagram]]] = defaultdict(list)

    def widen(self, ping_ns: int, edge_ns: int, side: int, count: int) -> None:
        """Reads from a ping to an edge, and on until every sensor has `count` datagrams beyond."""

        def reach_ns(extent: Extent, origin_ns: int) -> list[int]:
            return sorted(side * (each - origin_ns) for each in (extent.first_ns, extent.last_ns))

        ahead = [each for each in self._unread if reach_ns(each[1], ping_ns)[1] >= 0]
        spare_bytes = _MOST_BYTES_A_SIDE
        for recording, extent in sorted(ahead, key=lambda each: reach_ns(each[1], edge_ns)):
            if (distance_ns := reach_ns(extent, edge_ns)[0]) > 0:
                spare_bytes -= extent.source_bytes
                if spare_bytes < 0 or distance_ns > self._horizon_ns(edge_ns, side, count):
                    return
            self._read(recording, extent)

    def distance_ns(self, sensor: int, edge_ns: int, side: int, count: int) -> int:
        """How far beyond an edge one has to go for `count` of a sensor's datagrams."""
        distances = (side * (datagram.time_ns - edge_ns) for _, datagram in self.found[sensor])
        beyond = sorted(each for each in distances if 0 <= each <= REACH_NS)
        return beyond[count - 1] if len(beyond) >= count else REACH_NS

    def _horizon_ns(self, edge_ns: int, side: int, count: int) -> int:
        seen = set(map(role_of, self.found))
        unseen = [wait_ns for role, wait_ns in _UNSEEN_NS.items() if role not in seen]
        return max(unseen + [self.distance_ns(each, edge_ns, side, count) for each in self.found])

    def _read(self, recording: Recording, extent: Extent) -> None:
        del self._unread[recording, extent]
        # A loss beside a range costs it only those readings. The range reports its own.
        with suppress(BrokenLinkError, DamagedDataError, NotFoundError):
            (frame,) = self._reader.read(recording, [extent])
            ids = self._sensors.ids(frame.datagrams)
            for sensor, datagram in zip(ids[ids != 0].tolist(), frame.each(ids != 0), strict=True):
                self.found[sensor].append((recording, datagram))


def echo_ns(pings: Arrays) -> int:
    """How long the longest echo of these pings took, or else how long any ocean's can."""

    def column(name: str) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        return np.asarray(pings.get(name, ()), np.float64)

    def longest(*names: str) -> float:
        values = np.concatenate([column(name) for name in names])
        return float(np.abs(values[np.isfinite(values)]).max(initial=0))

    with np.errstate(all="ignore"):
        samples = longest("echo_power_count", "echo_angle_count", "echo_complex_count")
        samples = max(samples, longest("echo_amplitude_count"))
        samples += longest("echo_first_sample", "sample_number")
        slant_m = np.hypot(longest("sounding_y_m"), longest("sounding_z_m"))
        longest_s = max(
            longest("sounding_two_way_time_s", "range_two_way_time_s"),
            2 * slant_m / _SLOWEST_SOUND_M_S,
            samples * longest("echo_sample_interval_s"),
            (longest("beam_first_sample") + longest("beam_sample_count"))
            * longest("fan_sample_interval_s"),
        )
    return min(round((longest_s or _DEEPEST_ECHO_S) * SECOND_NS), REACH_NS)
