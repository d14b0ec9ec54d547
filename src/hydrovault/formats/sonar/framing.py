"""What every format says about a datagram's outside: its length, kind, time and role."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from hydrovault.codecs.sonar.runs import Bytes, Chain, Ints, Mask, anywhere
from hydrovault.formats.model import NO_TIME
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.times import SECOND_NS

# The bits of `Extent.marks`. They are stored, so they never change.
PING_MARK = 1 << 0
HEADER_MARK = 1 << 1
"""The configuration that opens a file, and may not come again in it."""
INSTALLATION_MARK = 1 << 2
RUNTIME_MARK = 1 << 3
ENVIRONMENT_MARK = 1 << 4
FILTER_MARK = 1 << 5
OTHER_SETTINGS_MARK = 1 << 6
AUXILIARY_MARK = 1 << 7
"""Settings of other equipment. Release 1.0 set no bit for them, but they open their file."""
CONFIGURATION_MARKS = (
    HEADER_MARK
    | INSTALLATION_MARK
    | RUNTIME_MARK
    | ENVIRONMENT_MARK
    | FILTER_MARK
    | OTHER_SETTINGS_MARK
    | AUXILIARY_MARK
)
CARRIED_MARK = 1 << 8
"""Of a frame only: one of its pings holds settings that later pings rely on."""

# Further than this from the datagrams around it, a time is not believed.
_SENSOR_DRIFT_NS = 24 * 3600 * SECOND_NS
_CONFIGURATION_DRIFT_NS = 600 * SECOND_NS


class Framing(ABC):
    """How the datagrams of one format are told apart, and what their headers say.

    Each datagram has a 32-bit length near its start. Most end in four bytes that confirm it.
    """

    length_offset: ClassVar[int] = 0
    length_excess: ClassVar[int]
    """How much longer a datagram is than its length field says."""
    least_bytes: ClassVar[int]
    """The size of an empty datagram. So many bytes are at hand for `plausible` and `recognised`."""
    has_trailer: ClassVar[bool] = True
    """If not, only the beginning of the next datagram confirms a length."""
    byte_orders: ClassVar[tuple[bool, ...]] = (False,)
    """The values that `big_endian` may have."""
    preamble: ClassVar[bytes] = b""
    """What comes before a file's first datagram."""
    counts_pings: ClassVar[bool] = False
    """Whether a ping is several datagrams, which `ping_numbers` ties together."""
    restated_marks: ClassVar[int] = 0
    """The settings that come anew with each ping, and which readers expect there."""

    @property
    def chain(self) -> Chain:
        return Chain(self.length_excess, self.length_offset, count_bytes=4)

    def may_open(self, head: bytes) -> bool:
        """Whether a file that begins so is worth searching for datagrams."""
        return True

    def stated_sizes(self, heads: Datagrams) -> Ints:
        """The size of each datagram, of which only the start is known."""
        return np.asarray(heads.field(self.length_offset, "u4") + self.length_excess)

    def beginnings(self, data: Bytes, big_endian: bool, places: slice, most_bytes: int) -> Mask:
        """A quick first test of where datagrams of at most `most_bytes` may begin."""
        lengths = anywhere(data[self.length_offset :], "u4", big_endian)[places].astype(np.uint32)
        least = max(self.least_bytes - self.length_excess, 0)
        return np.asarray((lengths >= least) & (lengths <= most_bytes - self.length_excess))

    @abstractmethod
    def plausible(self, heads: Datagrams) -> Mask:
        """Which begin as a datagram must. That is enough directly after another one."""

    def recognised(self, heads: Datagrams) -> Mask:
        """Which plausible beginnings are convincing even amid garbage."""
        return np.ones(len(heads), np.bool_)

    def trailers(self, sizes: Ints) -> Ints:
        """The last four bytes of datagrams of these sizes."""
        return sizes - self.length_excess

    def closed(self, datagrams: Datagrams, sizes: Ints) -> Mask:
        """Which end as a datagram of its size must. Their beginnings may not be in memory."""
        return np.asarray(datagrams.at(datagrams.stops - 4, "u4") == self.trailers(sizes))

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        """Clears the trailers that can be computed, and restores them when done again."""
        datagrams.toggle(datagrams.stops - 4, 4, self.trailers(datagrams.sizes))

    def checksums_hold(self, datagrams: Datagrams) -> Mask:
        """Which have a right checksum, or need none."""
        return np.ones(len(datagrams), np.bool_)

    @abstractmethod
    def kinds(self, datagrams: Datagrams) -> Ints: ...

    @abstractmethod
    def marks(self, datagrams: Datagrams) -> Ints:
        """For each datagram `PING_MARK`, one of `CONFIGURATION_MARKS`, or 0."""

    @abstractmethod
    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        """The time that each states, or `NO_TIME`."""

    def ping_numbers(self, pings: Datagrams) -> tuple[Ints, Ints]:
        """Each datagram's ping counter, and a number that tells it from the rest of its ping."""
        return np.arange(len(pings)), np.zeros(len(pings), np.int64)

    @abstractmethod
    def sets(self, configuration: Buffer) -> set[Hashable]:
        """What this datagram sets, at least one thing. Each holds until another sets the same."""

    @abstractmethod
    def content(self, configuration: Buffer) -> bytes:
        """What this datagram says, without its time, counter or checksum."""

    def carrying(self, datagrams: Datagrams) -> tuple[Mask, Mask]:
        """Which rely on settings inside an earlier ping, and which hold such settings."""
        return (none := np.zeros(len(datagrams), np.bool_)), none

    def completed(self, ping: Buffer, earlier: Buffer) -> bytes:
        """A ping that relies on an earlier one, with that one's settings put into it."""
        return bytes(ping)

    def times_ns(self, datagrams: Datagrams, marks: Ints) -> Ints:
        """The times by which datagrams are found.

        A ping's stamp always counts. A missing stamp, a sensor's wild one and that of an old
        configuration give way to the time of the datagrams around them. Configuration alone has no
        time, and is found by being in force.
        """
        stamps = self.stamps_ns(datagrams)
        stamped = stamps != NO_TIME
        readings = stamped & (marks & CONFIGURATION_MARKS == 0)
        if not readings.any():
            return np.full_like(stamps, NO_TIME)
        trusted = stamped & (marks == PING_MARK)
        if not trusted.any():
            trusted = stamps == np.sort(stamps[readings])[readings.sum() // 2]
        trusted |= readings & _near(stamps, trusted, _SENSOR_DRIFT_NS)
        trusted |= stamped & _near(stamps, trusted, _CONFIGURATION_DRIFT_NS)
        return _filled(stamps, trusted)


def _filled(stamps: Ints, trusted: Mask) -> Ints:
    """For each datagram, the last trusted stamp up to it, or failing that the first."""
    return stamps[
        np.maximum.accumulate(np.where(trusted, np.arange(len(stamps)), trusted.argmax()))
    ]


def _near(stamps: Ints, trusted: Mask, most_ns: int) -> Mask:
    before, after = _filled(stamps, trusted), _filled(stamps[::-1], trusted[::-1])[::-1]
    return np.asarray(np.minimum(np.abs(stamps - before), np.abs(stamps - after)) <= most_ns)


def stamps_from(seconds: Ints, fraction_ns: Ints, valid: Mask | bool = True) -> Ints:
    """Unix times. A clock that was never set, or is past what 64 bits hold, gives `NO_TIME`."""
    usable = valid & (seconds > 0) & (seconds < 2**63 // SECOND_NS - 10)
    return np.where(usable, seconds * SECOND_NS + fraction_ns, NO_TIME)


def days_from(year: Ints, month: Ints | int, day: Ints) -> Ints:
    """Days since 1970. A day past its month's end counts on into the next."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return np.asarray(months.astype("datetime64[D]").view(np.int64) + day - 1)


def marks_from(kinds: Ints, marks_by_kind: dict[int, int]) -> Ints:
    marks = np.zeros_like(kinds)
    for kind, mark in marks_by_kind.items():
        marks[kinds == kind] = mark
    return marks


def tag(text: str) -> int:
    """Four characters as the little-endian number that they make in a file."""
    return int.from_bytes(text.encode(), "little")


def spelled(heads: Datagrams, offset: int, *ranges: str) -> Mask:
    """Which have a character of each range from `offset` on, such as "AZ" for a capital."""
    matches = np.ones(len(heads), np.bool_)
    for index, (low, high) in enumerate(map(str.encode, ranges)):
        matches &= heads.data[heads.starts + offset + index] - np.uint8(low) <= high - low
    return matches
