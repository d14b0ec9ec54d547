"""Sorts records into tracks by their channel ids, and joins each track's records into runs."""

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from math import isfinite
from typing import NamedTuple

import numpy as np

from hydrovault.formats.model import AudioTrack, Run, SampleType, Signal
from hydrovault.times import SECOND_NS

# Integers of every width are served alike, so that a station may change its encoding.
SAMPLE_TYPES = {
    **dict.fromkeys((1, 2, 3, 10, 11), SampleType.INT32),
    4: SampleType.FLOAT32,
    5: SampleType.FLOAT64,
}

_SLOWEST_HZ, _FASTEST_HZ = Fraction(1, 10**7), 10**8
# Some loggers state a measured rate in each record. libmseed allows the same.
_RATE_TOLERANCE = 1e-4


class TrackFields(NamedTuple):
    """The fields of a header that tell its record's track."""

    source_id: bytes
    version: int
    encoding: int
    rate: float
    rate_factor: int
    rate_multiplier: int

    @property
    def channel_id(self) -> str:
        """NETWORK.STATION.LOCATION.CHANNEL, which is the same in both versions."""
        text = self.source_id.decode("utf-8" if self.version == 3 else "latin-1", "replace")
        if self.version == 2:
            codes = [text[10:], text[:5], text[5:7], text[7:10]]
        elif len(codes := text.removeprefix("FDSN:").split("_")) == 6:
            is_short = all(len(code) <= 1 for code in codes[3:])
            codes[3:] = [("" if is_short else "_").join(codes[3:])]
        else:
            codes = [text]
        return ".".join(code.strip(" \0") for code in codes).strip(".") or "miniseed"

    @property
    def rate_hz(self) -> Fraction | None:
        """None if no possible rate is stated, as by a record that is no time series."""
        rate_hz = _ratio(self.rate_factor) * _ratio(self.rate_multiplier)
        if self.version == 3 and isfinite(self.rate):
            rate_hz = _ratio(Fraction(self.rate).limit_denominator(10**9))
        elif 0 < self.rate <= _FASTEST_HZ and np.float32(rate_hz) != np.float32(self.rate):
            rate_hz = Fraction(self.rate)
        return rate_hz if _SLOWEST_HZ <= rate_hz <= _FASTEST_HZ else None


def _ratio(stated: int | Fraction) -> Fraction:
    """A negative number divides."""
    return Fraction(stated) if stated >= 0 else -1 / Fraction(stated)


@dataclass
class Channel:
    """One track, while its records are met in the order of the file."""

    number: int
    id: str
    signal: Signal
    sample_count: int = 0
    starts: list[tuple[int, int]] = field(default_factory=list)
    """The time and the first sample of each run."""
    drift_ns: int = 0
    """How far a record's stated time has been from its place in its run, if over a sample."""

    def __post_init__(self) -> None:
        # Times are compared as multiples of 1 / _per ns, in which a sample's period is whole.
        self._period, self._per = (SECOND_NS / self.signal.rate_hz).as_integer_ratio()
        self._run_end = self._record_end = 0

    def add(self, start_ns: int, count: int, precision_ns: int) -> bool:
        """Takes the next record, and tells whether it starts a run.

        It does not if it lies within half a sample of where the run or the last record ends, or if
        its header cannot state the time more closely.
        """
        start = start_ns * self._per
        off_run = abs(start - self._run_end)
        jitter = min(off_run, abs(start - self._record_end))
        is_rounding = off_run < precision_ns * self._per
        is_new = not (self.starts and (2 * jitter < self._period or is_rounding))
        if is_new:
            self.starts.append((start_ns, self.sample_count))
            self._run_end = start
        elif off_run > self._period and not is_rounding:
            self.drift_ns = max(self.drift_ns, off_run // self._per)
        self._run_end += count * self._period
        self._record_end = start + count * self._period
        self.sample_count += count
        return is_new

    def track(self, origin_ns: int) -> AudioTrack:
        stops = [*(first for _, first in self.starts[1:]), self.sample_count]
        runs = (
            Run(stop - first, start_ns - origin_ns, first)
            for (start_ns, first), stop in zip(self.starts, stops, strict=True)
        )
        return AudioTrack(self.signal, tuple(runs), channel_id=self.id)


class Channels:
    """A file's tracks: one for each channel id, rate and type of sample."""

    def __init__(self) -> None:
        self.all: list[Channel] = []
        self._alike: dict[tuple[str, SampleType], list[Channel]] = defaultdict(list)

    def find(self, stated: TrackFields) -> Channel | None:
        if (rate_hz := stated.rate_hz) is None:
            return None
        channel_id, sample_type = stated.channel_id, SAMPLE_TYPES[stated.encoding]
        alike = self._alike[channel_id, sample_type]
        # Only the latest are tried, so that the time stays linear in the number of records.
        for channel in alike[:-9:-1]:
            if abs(rate_hz / channel.signal.rate_hz - 1) < _RATE_TOLERANCE:
                return channel
        alike.append(Channel(len(self.all), channel_id, Signal(rate_hz, 1, sample_type)))
        self.all.append(alike[-1])
        return alike[-1]
