"""Which calibration holds where in a range, and so which unit the range's levels have."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from hydrovault.archive.calibration import Calibration, check_against_stream, stated_full_scale
from hydrovault.errors import ConflictError
from hydrovault.query.request import TimeRange, Unit
from hydrovault.query.streams import Interval, availability
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.times import format_time

_COUNTED_INTERVALS = 1000
# Hardly any curve goes lower, and the bands always do.
_LOWEST_HEEDED_HZ = 10


def check_calibrations(calibrations: tuple[Calibration, ...], info: StreamInfo) -> None:
    """Refuses calibrations that do not suit a stream."""
    signals = list(filter(None, map(info.signal_of, info.lanes)))
    channels = max((signal.channels for signal in signals), default=0)
    rate_hz = min((signal.rate_hz for signal in signals), default=0)
    check_against_stream(calibrations, channels, float(rate_hz))


@dataclass(frozen=True)
class Gauge:
    """Turns one channel's levels in a range from dBFS/Hz into the one unit that they are given in.

    Its `repr` is all that bears on the values, and so goes into an `ETag`.
    """

    timeline: Timeline = field(repr=False)
    channel: int
    stretches: tuple[tuple[range, Calibration], ...] = ()
    """In order, each with data. There are none if the levels stay in dBFS."""
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, timeline: Timeline, channel: int, wanted: TimeRange, unit: Unit) -> "Gauge":
        """Micropascals are given only if all of the channel's data in the range is calibrated."""
        plain = cls(timeline, channel)
        if unit is Unit.DBFS:
            return plain
        stretches, lacking = [], None
        for times, calibration in _stretches(timeline.info, channel, wanted):
            if first := next(plain._data(times), None):
                if calibration:
                    stretches.append((times, calibration))
                else:
                    lacking = lacking or first
        if lacking is None:
            return cls(timeline, channel, tuple(stretches))
        _, note = stated_full_scale(timeline.info.file_metadata)
        cause = (
            f"channel {channel} of stream {timeline.id} has no calibration at "
            f"{format_time(lacking.start_ns)}{f', and {note}' if note else ''}"
        )
        if unit is Unit.UPA:
            raise ConflictError(f"{cause}; set one on the stream, or ask for the unit dbfs")
        is_surprising = stretches or note
        warning = f"{cause}; so all levels of the range are in dBFS"
        return cls(timeline, channel, (), (warning,) if is_surprising else ())

    @property
    def unit(self) -> str:
        """That of a density. Without its `/Hz`, that of a band's sum."""
        return "dB re 1 µPa²/Hz" if self.stretches else "dBFS/Hz"

    def apply(
        self, levels_db: NDArray[np.float32], edges_ns: NDArray[np.int64], hz: NDArray[np.floating]
    ) -> None:
        """Calibrates levels in place. A row lies between two times, and a column is at `hz`."""
        for rows, calibration in self.rows(edges_ns):
            levels_db[rows] += full_scale_db(calibration, hz)

    def rows(self, edges_ns: NDArray[np.int64]) -> Iterator[tuple[slice, Calibration]]:
        """The calibration of rows between these times. Where it changes, that of the most data."""
        reaching = [
            (times, calibration)
            for times, calibration in self.stretches
            if times.start < edges_ns[-1] and times.stop > edges_ns[0]
        ]
        owners = np.zeros(len(edges_ns) - 1, np.intp)
        shared: dict[int, set[int]] = {}
        for number, (times, _) in enumerate(reaching[1:], 1):
            owners[(row := int(np.searchsorted(edges_ns, times.start, "right")) - 1) :] = number
            shared.setdefault(row, set()).update((number - 1, number))
        for row, numbers in shared.items():
            start_ns, end_ns = map(int, edges_ns[row : row + 2])
            held = {n: self._held_ns(reaching[n][0], start_ns, end_ns) for n in sorted(numbers)}
            owners[row] = max(held, key=held.__getitem__)
        for number, (_, calibration) in enumerate(reaching):
            yield slice(*np.searchsorted(owners, [number, number + 1])), calibration

    def beyond_curves(self, hz: NDArray[np.floating]) -> tuple[str, ...]:
        """A warning, if levels at these frequencies are calibrated by a curve's end."""
        heeded = hz[hz >= _LOWEST_HEEDED_HZ]
        for _, calibration in self.stretches:
            if (own := calibration.frequencies_hz) and is_beyond(calibration, heeded).any():
                return (
                    f"the calibration curve covers {own[0]:g} to {own[-1]:g} Hz; beyond that, "
                    "the value at its nearer end is used",
                )
        return ()

    def _data(self, times: range) -> Iterator[Interval]:
        if not times:
            return iter(())
        return availability(self.timeline, times.start, times.stop, self.channel)

    def _held_ns(self, times: range, start_ns: int, end_ns: int) -> int:
        data = self._data(range(max(times.start, start_ns), min(times.stop, end_ns)))
        return sum(each.end_ns - each.start_ns for each in islice(data, _COUNTED_INTERVALS))


def full_scale_db(calibration: Calibration, hz: NDArray[np.floating]) -> NDArray[np.float64]:
    """The level of full scale at each frequency. A curve is interpolated linearly in hertz."""
    return np.asarray(np.interp(hz, calibration.frequencies_hz or (0,), calibration.levels_db))


def is_beyond(calibration: Calibration, hz: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Which frequencies lie outside a curve."""
    own = calibration.frequencies_hz or (0, np.inf)
    return (hz < own[0]) | (hz > own[-1])


def _stretches(
    info: StreamInfo, channel: int, wanted: TimeRange
) -> list[tuple[range, Calibration | None]]:
    """A range cut wherever the channel's calibration changes."""
    stated, _ = stated_full_scale(info.file_metadata)
    fallback = None if stated is None else Calibration(stated)
    own = [
        (each.times, each)
        for each in reversed(info.settings.calibrations)
        if not each.channels or channel in each.channels
    ]
    edges = {edge for times, _ in own for edge in (times.start, times.stop)}
    inner = sorted(edge for edge in edges if wanted.start_ns < edge < wanted.end_ns)
    found: list[tuple[range, Calibration | None]] = []
    for start_ns, end_ns in pairwise([wanted.start_ns, *inner, wanted.end_ns]):
        holding = next((each for times, each in own if start_ns in times), fallback)
        if found and found[-1][1] is holding:
            start_ns = found.pop()[0].start
        found.append((range(start_ns, end_ns), holding))
    return found
