"""Takes from each ping the one line of values that stands for it in a picture against time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.sonar.datagrams import Arrays
from hydrovault.products.pictures.png import Grid

BEAM_TOLERANCE_DEG = 3

_NO_VALUES = np.empty(0, np.float32)


class Kind(Enum):
    """What a trace holds: the labels of its places and of its values."""

    WATER_COLUMN = "Range (m)", "Amplitude (dB)"
    POWER = "Range (samples)", "Power (dB)"
    COMPLEX = "Range (samples)", "Power of the samples (dB)"
    LEVEL = "Range (samples)", "Level (dB)"
    SIDESCAN = "Sample, in the order recorded", "Amplitude (dB)"
    SOUNDINGS = "Distance to starboard (m)", "Depth (m)"


@dataclass(frozen=True, slots=True)
class Trace:
    """One ping's values along range, or across the swath."""

    kind: Kind
    time_ns: int
    places: NDArray[Any]
    """In ascending order."""
    values: Grid
    ping: int | None = None
    """The counter, where several datagrams may make one ping."""
    channel: str = ""
    angle_deg: float = 0
    frequency_hz: float = nan
    spacing_m: float = nan
    """For an echosounder, whose places are samples: the range from one to the next."""
    origin: tuple[int, int] | None = None
    """For an outline: the numbers of its frame, and of its trace in that frame."""

    def outline(self, frame: int, number: int) -> "Trace":
        """The trace with only its ends and no values, which can be read again from its origin."""
        return replace(self, places=self.places[[0, -1]], values=_NO_VALUES, origin=(frame, number))

    def in_metres(self, spreading_db: float) -> "Trace":
        """An echosounder's trace by range, with so many decibels added for each decade of it."""
        ranges_m = self.places * self.spacing_m
        if not len(self.values):
            return replace(self, places=ranges_m)
        gain_db = spreading_db * np.log10(np.maximum(ranges_m, 1))
        return replace(self, places=ranges_m, values=self.values + gain_db.astype(np.float32))


def traces_of(arrays: Arrays, angle_deg: float) -> list[Trace]:
    """From the arrays of sonar.md. Of water column, the beam nearest to an angle."""
    traces = [*_beams(arrays, angle_deg), *_swaths(arrays), *_echoes(arrays), *_levels(arrays)]
    traces += _amplitudes(arrays)
    return [trace for trace in traces if len(trace.places) > 1]


def slices(counts: NDArray[Any]) -> list[slice]:
    ends = np.cumsum(counts, dtype=np.int64).tolist()
    return [slice(end - count, end) for end, count in zip(ends, counts.tolist(), strict=True)]


def sample_spacings_m(arrays: Arrays) -> NDArray[np.float64]:
    """For each fan. NaN where its sound speed or rate makes no sense."""
    with np.errstate(all="ignore"):
        spacings = arrays["fan_sound_speed_m_s"] / (2 * arrays["fan_sample_rate_hz"].astype(float))
    return np.where((spacings > 1e-6) & (spacings < 1e3), spacings, np.nan)


def times_of(arrays: Arrays, name: str) -> list[int]:
    return list(map(int, arrays[name].view(np.int64))) if name in arrays else []


def _beams(arrays: Arrays, angle_deg: float) -> Iterator[Trace]:
    if not (times_ns := times_of(arrays, "fan_time")):
        return
    samples, spacings_m = slices(arrays["beam_sample_count"]), sample_spacings_m(arrays)
    for fan, beams in enumerate(slices(arrays["fan_beam_count"])):
        off_deg = np.nan_to_num(np.abs(arrays["beam_angle_deg"][beams] - angle_deg), nan=180)
        if np.isnan(spacings_m[fan]) or off_deg.min(initial=180) > BEAM_TOLERANCE_DEG:
            continue
        beam = beams.start + int(off_deg.argmin())
        values = arrays["amplitude_db"][samples[beam]].copy()
        places = (arrays["beam_first_sample"][beam] + np.arange(len(values))) * spacings_m[fan]
        ping, angle = int(arrays["fan_ping"][fan]), float(arrays["beam_angle_deg"][beam])
        yield Trace(Kind.WATER_COLUMN, times_ns[fan], places, values, ping, angle_deg=angle)


def _swaths(arrays: Arrays) -> Iterator[Trace]:
    if not (times_ns := times_of(arrays, "swath_time")):
        return
    for swath, own in enumerate(slices(arrays["swath_sounding_count"])):
        across_m, depths_m = arrays["sounding_y_m"][own], arrays["sounding_z_m"][own]
        is_sane = (np.abs(across_m) < 1e5) & (np.abs(depths_m) < 1e5)
        valid = np.flatnonzero(arrays["sounding_valid"][own] & is_sane)
        order = valid[np.argsort(across_m[valid])]
        ping = int(arrays["swath_ping"][swath]) if "swath_ping" in arrays else None
        yield Trace(Kind.SOUNDINGS, times_ns[swath], across_m[order], depths_m[order], ping)


def _echoes(arrays: Arrays) -> Iterator[Trace]:
    if "echo_power_count" not in arrays:
        return
    sectors = arrays["echo_sectors"]
    powers = slices(arrays["echo_power_count"])
    pairs = slices(arrays["echo_complex_count"] * sectors)
    for echo, time_ns in enumerate(times_of(arrays, "echo_time")):
        kind, values = Kind.POWER, arrays.get("power_db", _NO_VALUES)[powers[echo]].copy()
        if pairs[echo].stop > pairs[echo].start:
            with np.errstate(all="ignore"):
                mean = arrays["complex"][pairs[echo]].reshape(-1, sectors[echo]).mean(axis=1)
                kind, values = Kind.COMPLEX, 20 * np.log10(np.abs(mean))
        places = np.arange(len(values), dtype=np.float32) + int(arrays["echo_first_sample"][echo])
        yield _with_settings(Trace(kind, time_ns, places, values), arrays, echo)


def _levels(arrays: Arrays) -> Iterator[Trace]:
    if "echo_sample_count" not in arrays or "level_db" not in arrays:
        return
    times_ns = times_of(arrays, "echo_time")
    for echo, own in enumerate(slices(arrays["echo_sample_count"])):
        order = np.argsort(numbers := arrays["sample_number"][own].astype(np.float32))
        trace = Trace(Kind.LEVEL, times_ns[echo], numbers[order], arrays["level_db"][own][order])
        yield _with_settings(trace, arrays, echo)


def _with_settings(trace: Trace, arrays: Arrays, echo: int) -> Trace:
    frequency_hz, interval_s, speed_m_s = (
        float(arrays[f"echo_{name}"][echo])
        for name in ("frequency_hz", "sample_interval_s", "sound_speed_m_s")
    )
    spacing_m = interval_s * speed_m_s / 2
    return replace(
        trace,
        channel=str(arrays["echo_channel"][echo]),
        frequency_hz=frequency_hz,
        spacing_m=spacing_m if 1e-6 < spacing_m < 1e3 else nan,
    )


def _amplitudes(arrays: Arrays) -> Iterator[Trace]:
    if "echo_amplitude_count" not in arrays:
        return
    times_ns = times_of(arrays, "echo_time")
    for echo, own in enumerate(slices(arrays["echo_amplitude_count"])):
        with np.errstate(all="ignore"):
            sizes = np.abs(arrays["amplitude"][own].astype(np.float32))
            values = 20 * np.log10(np.where(sizes > 0, sizes, np.nan))
        places, channel = np.arange(len(values), dtype=np.float32), arrays["echo_channel"][echo]
        yield Trace(Kind.SIDESCAN, times_ns[echo], places, values, channel=str(channel))
