"""The pings of .all and .wcd files as arrays. Each generation of datagram gives the same ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.sonar import kongsberg_all_lists as lists
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.base import ignore
from hydrovault.formats.sonar.datagrams import (
    Arrays,
    Datagrams,
    means,
    positive,
    scaled,
    sound_speeds,
    within,
)
from hydrovault.formats.sonar.kongsberg_all_lists import COUNTER, MODEL, Found, Shape, find

# The shallow-water sonars, whose soundings may lie above the transducer.
_SIGNED_DEPTHS = (1002, 2000, *range(3000, 3009), 3020)
# An EM 3000 with two heads states their difference in depth where others have the sample rate.
_TWO_HEADS = tuple(range(3002, 3009))
_FLAGGED = 1


def _headings_deg(datagrams: Datagrams, offset: int) -> NDArray[Any]:
    return within(scaled(datagrams.field(offset, "u2"), 0.01), 0, 360)


def _sound_speeds_m_s(datagrams: Datagrams, offset: int) -> NDArray[Any]:
    return sound_speeds(scaled(datagrams.field(offset, "u2"), 0.1))


def _soundings(swaths: Found) -> Arrays:
    datagrams, is_raw = swaths.datagrams, swaths.shape is lists.SOUNDINGS
    heading, sound_speed, depth, rate = (20, 22, 24, 32) if is_raw else (28, 38, 40, 48)
    valid = swaths.read("detection") < 0x80 if is_raw else swaths.read("flag") & _FLAGGED == 0
    return {f"sounding_{name}": swaths.read(name) for name in ("x_m", "y_m", "z_m")} | {
        "swath_sounding_count": swaths.counts,
        "swath_heading_deg": _headings_deg(datagrams, heading),
        "swath_sound_speed_m_s": _sound_speeds_m_s(datagrams, sound_speed),
        "swath_sample_interval_s": 1 / positive(datagrams.field(rate, "f4")),
        "swath_transducer_depth_m": datagrams.field(depth, "f4"),
        "sounding_reflectivity_db": scaled(swaths.read("reflectivity"), 0.1),
        "sounding_valid": valid,
    }


def _depths(swaths: Found) -> Arrays:
    datagrams, counts = swaths.datagrams, swaths.counts
    # Both kinds have the same twelve bytes before their beams.
    head = swaths.shape.first_offset - 12
    z_unit_m, xy_unit_m = (
        np.repeat(datagrams.field(head + at, "u1"), counts) / 100 for at in (8, 9)
    )
    is_signed = np.repeat(np.isin(datagrams.field(MODEL, "u2"), _SIGNED_DEPTHS), counts)
    depths = np.where(is_signed, swaths.read("z").astype(np.int16), swaths.read("z"))
    transducer_cm = datagrams.field(head + 4, "u2") + 65536 * datagrams.at(swaths.ends, "i1")
    flags = swaths.read("flag") if "flag" in swaths.shape.record.fields else np.zeros_like(depths)
    return {
        "sounding_x_m": scaled(swaths.read("x"), xy_unit_m),
        "sounding_y_m": scaled(swaths.read("y"), xy_unit_m),
        "sounding_z_m": scaled(depths, z_unit_m),
        "swath_sounding_count": counts,
        "swath_heading_deg": _headings_deg(datagrams, head),
        "swath_sound_speed_m_s": _sound_speeds_m_s(datagrams, head + 2),
        "swath_sample_interval_s": _depth_intervals_s(swaths),
        "swath_transducer_depth_m": scaled(transducer_cm, 0.01),
        "sounding_reflectivity_db": scaled(swaths.read("reflectivity"), 0.5),
        "sounding_valid": (flags & _FLAGGED == 0) & (depths != 0),
    }


def _depth_intervals_s(swaths: Found) -> NDArray[Any]:
    is_stated = ~np.isin(swaths.datagrams.field(MODEL, "u2"), _TWO_HEADS)
    rates_hz = swaths.datagrams.at(swaths.firsts - 2, "u2") * is_stated
    return np.asarray(1 / positive(rates_hz), np.float32)


def _ranges(ranges: Found) -> Arrays:
    datagrams, (sectors, counts) = ranges.datagrams, ranges.sectors()
    return {
        "ranges_frequency_hz": means(positive(datagrams.at(sectors + 12, "f4")), counts),
        "ranges_sample_interval_s": 1 / positive(datagrams.field(28, "f4")),
        "ranges_sound_speed_m_s": _sound_speeds_m_s(datagrams, 20),
        "ranges_beam_count": ranges.counts,
        "range_angle_deg": scaled(ranges.read("angle"), 0.01),
        "range_two_way_time_s": ranges.read("two_way_time_s"),
    }


def _old_ranges(ranges: Found) -> Arrays:
    datagrams, (sectors, counts) = ranges.datagrams, ranges.sectors()
    intervals_s = 1 / positive(scaled(datagrams.field(24, "u4"), 0.01))
    return _counted_ranges(ranges, intervals_s) | {
        "ranges_frequency_hz": means(positive(datagrams.at(sectors + 12, "u4")), counts),
        "ranges_sound_speed_m_s": _sound_speeds_m_s(datagrams, 32),
    }


def _oldest_ranges(ranges: Found, pings: Datagrams) -> Arrays:
    """These leave their sample rate to the depth datagram of the same ping."""

    def keys(found: Found) -> list[int]:
        return list(found.datagrams.field(COUNTER, "u4").tolist())  # With the serial number.

    stated: dict[int, float] = {}
    for shape in lists.DEPTHS, lists.PROCESSED_DEPTHS:
        swaths = find(pings, shape, ignore)
        stated |= zip(keys(swaths), _depth_intervals_s(swaths).tolist(), strict=True)
    intervals_s = np.array([stated.get(key, np.nan) for key in keys(ranges)], np.float32)
    return _counted_ranges(ranges, intervals_s) | {
        "ranges_frequency_hz": np.full_like(intervals_s, np.nan),
        "ranges_sound_speed_m_s": _sound_speeds_m_s(ranges.datagrams, 22),
    }


def _counted_ranges(ranges: Found, intervals_s: NDArray[Any]) -> Arrays:
    units_s = np.repeat(intervals_s / 4, ranges.counts)
    return {
        "ranges_sample_interval_s": intervals_s,
        "ranges_beam_count": ranges.counts,
        "range_angle_deg": scaled(ranges.read("angle"), 0.01),
        "range_two_way_time_s": scaled(ranges.read("quarter_samples"), units_s),
    }


def _seabed(snippets: Found) -> Arrays:
    code, step_db = ("i2", 0.1) if snippets.shape.sample is records.SEABED_SAMPLE else ("i1", 0.5)
    levels = snippets.datagrams.samples(snippets.ends, snippets.sample_counts, code)
    return {
        "snippets_beam_count": snippets.counts,
        "seabed_sample_count": snippets.read("sample_count"),
        "seabed_db": scaled(levels, step_db),
    }


def _fans(fans: Found) -> Arrays:
    starts, counts = fans.positions + records.BEAM.size_bytes, fans.read("sample_count")
    datagrams, (sectors, sector_counts) = fans.datagrams, fans.sectors()
    frequencies_hz = 10 * within(datagrams.at(sectors + 2, "u2"), 1, 0xFFFE)
    rates_hz = within(scaled(datagrams.field(32, "u4"), 0.01), 0.01, 1e7)
    return {
        "fan_beam_count": fans.counts,
        "fan_frequency_hz": means(frequencies_hz, sector_counts),
        "fan_sound_speed_m_s": _sound_speeds_m_s(datagrams, 30),
        "fan_sample_rate_hz": rates_hz,
        "fan_sample_interval_s": 1 / rates_hz,
        "beam_angle_deg": scaled(fans.read("angle"), 0.01),
        "beam_first_sample": fans.read("first_sample"),
        "beam_bottom_sample": fans.read("bottom_sample"),
        "beam_sample_count": counts,
        "amplitude_db": scaled(fans.datagrams.samples(starts, counts, "i1"), 0.5),
    }


def readers(pings: Datagrams) -> list[tuple[str, Shape, Callable[[Found], Arrays]]]:
    """For each kind of ping: the name of its rows, its layout, and what gives its arrays."""
    return [
        ("swath", lists.SOUNDINGS, _soundings),
        ("swath", lists.EARLY_PROCESSED_SOUNDINGS, _soundings),
        ("swath", lists.PROCESSED_SOUNDINGS, _soundings),
        ("swath", lists.DEPTHS, _depths),
        ("swath", lists.PROCESSED_DEPTHS, _depths),
        ("ranges", lists.RANGES, _ranges),
        ("ranges", lists.OLD_RANGES, _old_ranges),
        ("ranges", lists.OLDEST_RANGES, lambda ranges: _oldest_ranges(ranges, pings)),
        ("snippets", lists.SEABED, _seabed),
        ("snippets", lists.OLD_SEABED, _seabed),
        ("snippets", lists.PROCESSED_SEABED, _seabed),
        ("snippets", lists.PROCESSED_OLD_SEABED, _seabed),
        ("fan", lists.FANS, _fans),
    ]
