"""Reson's pings as arrays. They get the settings and beam angles that come before them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Ints, spread, totals
from hydrovault.formats.sonar import s7k_framing as s7k
from hydrovault.formats.sonar import s7k_pings
from hydrovault.formats.sonar.base import ignore
from hydrovault.formats.sonar.datagrams import (
    Arrays,
    Datagrams,
    groups,
    joined,
    positive,
    scaled,
    sound_speeds,
)
from hydrovault.formats.sonar.rays import straight_rays
from hydrovault.formats.sonar.s7k_framing import S7kFraming, bodies, field, sources
from hydrovault.formats.sonar.s7k_pings import DETECTION, Fans

# Offsets in the bodies of the settings, the geometry, detections and reduced water column.
_FREQUENCY, _SAMPLE_RATE, _SOUND_SPEED = 14, 18, 146
_BEAMS, _ANGLES = 8, 12
_DETECTION_RATE = 27
_FIRST_SAMPLE, _REDUCED_RATE = 28, 32
_PHASE_DEG = {"i1": 360 / 256, "i2": np.degrees(1 / 10430)}
_HAS_QUALITY, _PASSED = 1 << 2, 0b11


def arrays(records: Datagrams) -> Arrays:
    with np.errstate(all="ignore"):
        parts = [_swaths(records), _snippets(records), *_full_fans(records)]
        return joined(parts + [_fans(records, each) for each in s7k_pings.fans(records, ignore)])


@dataclass(frozen=True)
class _InForce:
    """For each of some pings, its sonar's last record of one kind."""

    records: Datagrams
    starts: Ints
    """Of the bodies."""
    sizes: Ints
    """Of the bodies, or 0 for none."""

    @classmethod
    def of(cls, kind: int, records: Datagrams, pings: Datagrams) -> "_InForce":
        stated, (starts, sizes) = s7k.whole(records, kind), np.zeros((2, len(pings)), np.int64)
        for source, alike in groups(sources(pings)):
            if own := stated[sources(stated) == source]:
                latest = own.holding(pings.starts[alike])
                starts[alike] = bodies(own)[latest]
                sizes[alike] = (own.stops[latest] - s7k.CHECKSUM_BYTES - starts[alike]) * (
                    latest >= 0
                )
        return cls(records, starts, sizes)

    def number(self, offset: int) -> NDArray[Any]:
        return np.where(
            self.sizes >= offset + 4, self.records.at(self.starts + offset, "f4"), np.nan
        )


def _heads(row: str, pings: Datagrams) -> Arrays:
    return {
        f"{row}_time": S7kFraming().stamps_ns(pings).view("datetime64[ns]"),
        f"{row}_ping": pings.at(bodies(pings) + s7k.PING_NUMBER, "u4"),
        f"{row}_head": field(pings, "enumerator"),
    }


def _settings(row: str, records: Datagrams, pings: Datagrams, rates_hz: NDArray[Any]) -> Arrays:
    settings = _InForce.of(s7k.SETTINGS, records, pings)
    return _heads(row, pings) | {
        f"{row}_frequency_hz": positive(settings.number(_FREQUENCY)),
        f"{row}_sound_speed_m_s": sound_speeds(settings.number(_SOUND_SPEED)),
        f"{row}_sample_interval_s": 1 / positive(rates_hz),
    }


def _swaths(records: Datagrams) -> Arrays:
    found = s7k_pings.detections(records, ignore)
    pings, counts, positions = found.records, found.counts, found.positions

    def read(name: str) -> NDArray[Any]:
        return DETECTION.read(pings, positions, name)

    swaths = _settings("swath", records, pings, pings.at(bodies(pings) + _DETECTION_RATE, "f4"))
    two_way_s = read("sample") * np.repeat(swaths["swath_sample_interval_s"], counts)
    speeds_m_s = np.repeat(swaths["swath_sound_speed_m_s"], counts)
    has_amplitude = np.repeat(found.item_bytes >= DETECTION.offsets["first_gate"], counts)
    passed = (read("flags") & _HAS_QUALITY == 0) | (read("quality") & _PASSED == _PASSED)
    return (
        swaths
        | straight_rays(read("angle_rad"), two_way_s, speeds_m_s)
        | {
            "swath_sounding_count": counts,
            "sounding_amplitude": np.where(has_amplitude, read("amplitude"), np.nan),
            "sounding_valid": passed & (two_way_s > 0),
        }
    )


def _snippets(records: Datagrams) -> Arrays:
    found, counts, widths = s7k_pings.snippets(records, ignore)
    codes = np.where(widths == 2, "u2", "u4")
    return _heads("snippets", found.records) | {
        "snippets_beam_count": found.counts,
        "seabed_sample_count": counts,
        "seabed_amplitude": records.mixed_samples(found.ends, totals(counts, found.counts), codes),
    }


def _beams(
    records: Datagrams, fans: Datagrams, counts: Ints, numbers: Ints, rates_hz: NDArray[Any]
) -> Arrays:
    """What both kinds of water column say of their fans, and of the beams with these numbers."""
    geometry = _InForce.of(s7k.GEOMETRY, records, fans)
    stated = records.at(geometry.starts + _BEAMS, "u4")
    stated *= _ANGLES + 8 * stated <= geometry.sizes
    # The angles along the track come first.
    places = np.repeat(geometry.starts + _ANGLES + 4 * stated, counts) + 4 * numbers
    angles_rad = np.where(numbers < np.repeat(stated, counts), records.at(places, "f4"), np.nan)
    return _settings("fan", records, fans, rates_hz) | {
        "fan_beam_count": counts,
        "fan_sample_rate_hz": positive(rates_hz),
        "beam_angle_deg": -np.degrees(angles_rad),
    }


def _full_fans(records: Datagrams) -> Iterator[Arrays]:
    found = s7k_pings.beamformed(records, ignore)
    fans, sample_bytes = found.records, s7k_pings.BEAMFORMED_SAMPLE.size_bytes
    counts = found.item_bytes // sample_bytes * (found.counts > 0)
    rates_hz = _InForce.of(s7k.SETTINGS, records, fans).number(_SAMPLE_RATE)
    yield _beams(records, fans, counts, spread(np.zeros_like(counts), counts, 1), rates_hz) | {
        "fan_has_phase": np.ones(len(fans), np.bool_),
        "beam_first_sample": np.zeros(counts.sum(), np.int64),
        "beam_sample_count": np.repeat(found.counts, counts),
    }
    for first, samples, beams in zip(found.firsts, found.counts, counts, strict=True):
        pairs = records.data[first:][: samples * beams * sample_bytes].view("<u2")
        amplitudes, phases = pairs.reshape(samples, beams, 2).T
        yield {
            "amplitude_db": _decibels(amplitudes.ravel()),
            "phase_deg": scaled(phases.ravel().view("<i2"), _PHASE_DEG["i2"]),
        }


def _fans(records: Datagrams, found: Fans) -> Arrays:
    fans, counts, fields = found.records, found.sample_counts, found.sample.fields
    starts, layout = bodies(fans), np.dtype([(name, "<" + f.code) for name, f in fields.items()])
    firsts = found.beams + found.beam_head.size_bytes
    samples = records.samples(firsts, counts * layout.itemsize, "u1").view(layout)
    numbers, amplitudes = found.beam_head.read(fans, found.beams, "beam"), samples["amplitude"]
    arrays = _beams(
        records, fans, found.beam_counts, numbers, fans.at(starts + _REDUCED_RATE, "f4")
    )
    if "phase" in fields:
        arrays["phase_deg"] = scaled(samples["phase"], _PHASE_DEG[fields["phase"].code])
    return arrays | {
        "fan_has_phase": np.full(len(fans), "phase" in fields),
        "beam_first_sample": np.repeat(fans.at(starts + _FIRST_SAMPLE, "u4"), found.beam_counts),
        "beam_sample_count": counts,
        "amplitude_db": amplitudes.astype(np.float32)
        if amplitudes.itemsize == 1
        else _decibels(amplitudes),
    }


def _decibels(amplitudes: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(20 * np.log10(np.maximum(amplitudes, 1), dtype=np.float32))
