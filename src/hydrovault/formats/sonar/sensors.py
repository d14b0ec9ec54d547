"""Position and attitude: what a format tells of its sensors, and their values at a ping's time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.formats.model import NO_TIME
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, within
from hydrovault.times import SECOND_NS

REACH_NS = 60 * SECOND_NS
"""A reading further than this from a ping says nothing of it."""


class Role(IntEnum):
    """What a sensor measures."""

    POSITION = 1
    ATTITUDE = 2
    OTHER = 3
    """Heading, height or depth alone."""

    def of(self, numbers: Ints | int) -> Ints:
        """The ids of sensors in this role, from numbers that tell them apart."""
        return np.asarray(numbers << 2 | self.value)


def role_of(sensor: int) -> Role:
    return Role(sensor & 3)


@dataclass(frozen=True)
class _Quantity:
    low: float
    high: float
    longest_gap_ns: int
    """Between two readings, for the values between them to be known."""
    held_ns: int
    """How far a reading counts where there is none to interpolate to."""
    is_circular: bool = False


_QUANTITIES = {
    "latitude_deg": _Quantity(-90, 90, REACH_NS, SECOND_NS),
    "longitude_deg": _Quantity(-180, 180, REACH_NS, SECOND_NS, is_circular=True),
    "heading_deg": _Quantity(0, 360, 10 * SECOND_NS, SECOND_NS, is_circular=True),
    "roll_deg": _Quantity(-180, 180, 2 * SECOND_NS, SECOND_NS // 10),
    "pitch_deg": _Quantity(-180, 180, 2 * SECOND_NS, SECOND_NS // 10),
    "heave_m": _Quantity(-100, 100, 2 * SECOND_NS, SECOND_NS // 10),
}


@dataclass(frozen=True)
class Readings:
    """Values of one quantity, such as "roll_deg". An impossible value means "not available"."""

    quantity: str
    times_ns: Ints
    values: NDArray[Any]
    ranks: Ints | int = 0
    """Equal for the readings of one sensor, and lowest for the one that the sonar itself uses."""


class Sensors:
    """The navigation datagrams of a format. As it stands, it suits a format that has none."""

    is_in_pings: ClassVar[bool] = False
    """Whether pings state their own position and attitude, and so can do without sensors."""

    def ids(self, datagrams: Datagrams) -> Ints:
        """For each datagram its sensor, as `Role.of` gives it, or 0 if it is not navigation."""
        return np.zeros(len(datagrams), np.int64)

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        """What those among these datagrams that hold a position or an attitude say."""
        return iter(())


class Motion:
    """Gathers a vessel's readings, and interpolates them to the times of pings."""

    def __init__(self) -> None:
        self._found: defaultdict[tuple[str, int], list[tuple[Ints, NDArray[Any]]]]
        self._found = defaultdict(list)

    def add(self, readings: Readings) -> None:
        limits, timed = _QUANTITIES[readings.quantity], readings.times_ns != NO_TIME
        values = within(readings.values, limits.low, limits.high).astype(np.float64)
        for rank, alike in groups(np.broadcast_to(readings.ranks, timed.shape)):
            if (own := alike & timed).any():
                self._found[readings.quantity, rank].append((readings.times_ns[own], values[own]))

    def at(self, times_ns: Ints) -> Arrays:
        """Every quantity at these times, from the best sensor that has it, or else NaN."""
        arrays = {name: np.full(len(times_ns), np.nan) for name in _QUANTITIES}
        for name, rank in sorted(self._found):
            known_ns, values = map(np.concatenate, zip(*self._found[name, rank], strict=True))
            order = np.argsort(known_ns, kind="stable")
            open_: Mask = np.isnan(arrays[name]) & (times_ns != NO_TIME)
            arrays[name][open_] = _interpolated(
                _QUANTITIES[name], known_ns[order], values[order], times_ns[open_]
            )
        return arrays


def _interpolated(
    quantity: _Quantity, known_ns: Ints, values: NDArray[Any], times_ns: Ints
) -> NDArray[Any]:
    before = (np.searchsorted(known_ns, times_ns, "right") - 1).clip(0)
    after = np.searchsorted(known_ns, times_ns, "left").clip(max=len(known_ns) - 1)
    since_ns, until_ns = times_ns - known_ns[before], known_ns[after] - times_ns
    change = values[after] - values[before]
    if quantity.is_circular:
        change = (change + 180) % 360 - 180
    between = values[before] + change * (since_ns / np.maximum(since_ns + until_ns, 1))
    if quantity.is_circular:
        between -= 360 * np.floor((between - quantity.low) / 360)
    is_between = (since_ns > 0) & (until_ns > 0) & (since_ns + until_ns <= quantity.longest_gap_ns)
    nearest = np.where(np.abs(since_ns) <= np.abs(until_ns), before, after)
    is_near = np.abs(known_ns[nearest] - times_ns) <= quantity.held_ns
    return np.where(is_between, between, np.where(is_near, values[nearest], np.nan))
