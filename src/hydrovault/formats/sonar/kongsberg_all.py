"""Kongsberg .all and .wcd, in either byte order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Chain, Ints, spread, totals
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.base import NATIVE_ONLY, SonarFormat, fitting, ignore
from hydrovault.formats.sonar.datagrams import (
    Arrays,
    Datagrams,
    groups,
    means,
    positive,
    scaled,
    sound_speeds,
    within,
)
from hydrovault.formats.sonar.framing import PING_MARK
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.kongsberg_all_framing import (
    INSTALLATION,
    MB_SYSTEM_PINGS,
    ONLY_IN_ALL,
    WATER_COLUMN,
    KongsbergAllFraming,
)
from hydrovault.formats.sonar.kongsberg_all_sensors import KongsbergAllSensors
from hydrovault.formats.sonar.records import Record

# Offsets in a datagram. _SECOND_SERIAL is in installation datagrams only.
_KIND, _MODEL, _COUNTER, _SERIAL, _SECOND_SERIAL = 5, 6, 16, 18, 20


@dataclass(frozen=True)
class _List:
    """A kind of datagram that holds a count and then so many records."""

    kind: str
    record: Record
    count_offset: int
    first_offset: int
    sectors_offset: int | None = None
    """Of the number of sectors, which come before the records."""
    sector_bytes: int = 0
    chain: Chain | None = None
    """Set where each record is followed by as many bytes as it says."""


def _followed_by(record: Record, count: str) -> Chain:
    return Chain(record.size_bytes, record.offsets[count], record.fields[count].width_bytes)


_SOUNDINGS = _List("X", records.SOUNDING, 28, 40)
_RANGES = _List("N", records.RANGE, 24, 36, sectors_offset=22, sector_bytes=24)
_SEABED = _List("Y", records.SEABED_BEAM, 34, 36)
_FANS = _List("k", records.BEAM, 28, 44, 24, 6, _followed_by(records.BEAM, "sample_count"))
_NETWORK_ATTITUDES = _List(
    "n", records.NETWORK_ATTITUDE, 20, 24,
    chain=_followed_by(records.NETWORK_ATTITUDE, "message_bytes"),
)  # fmt: skip
_PING_LISTS = (_SOUNDINGS, _RANGES, _SEABED, _List("O", records.QUALITY, 20, 24))
_SENSOR_LISTS = (
    _List("A", records.ATTITUDE, 20, 22),
    _List("H", records.READING, 20, 22),
    _List("G", records.READING, 20, 22),
)


@dataclass(frozen=True)
class _Found:
    """The well-formed datagrams of one `_List`."""

    datagrams: Datagrams
    record: Record
    firsts: Ints
    counts: Ints
    chained: Ints | None

    @property
    def positions(self) -> Ints:
        """Of every record."""
        if self.chained is None:
            return spread(self.firsts, self.counts, self.record.size_bytes)
        return self.chained

    @property
    def ends(self) -> Ints:
        return self.firsts + self.counts * self.record.size_bytes

    def read(self, name: str) -> NDArray[Any]:
        return self.record.read(self.datagrams, self.positions, name)


class KongsbergAll(SonarFormat):
    id = FormatId.KONGSBERG_ALL
    framing = KongsbergAllFraming()
    sensors = KongsbergAllSensors()
    suffixes = ("all", "wcd")

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds, marks = self.framing.kinds(opening), self.framing.marks(opening)
        installations, pings = opening[kinds == INSTALLATION], opening[marks == PING_MARK]
        if not (named := installations or pings or opening[marks != 0] or opening):
            return None
        model, serials = int(named.field(_MODEL, "u2")[0]), named.field(_SERIAL, "u2").tolist()
        heads = serials + pings.field(_SERIAL, "u2").tolist()
        heads += installations.field(_SECOND_SERIAL, "u2").tolist()
        water_column = WATER_COLUMN in kinds and not np.isin(kinds, list(ONLY_IN_ALL)).any()
        return Identity(
            f"EM{model}-{min(serials)}",
            "wcd" if water_column else "all",
            is_stated=bool(installations),
            parts=frozenset((model, head) for head in heads),
            has_pings=bool(pings),
        )

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        present = set(map(chr, np.unique(self.framing.kinds(datagrams)).tolist()))
        if "D" in present:
            warn(NATIVE_ONLY.format("D, the older depth datagram,"))
        if present & set(map(chr, MB_SYSTEM_PINGS)):
            warn(NATIVE_ONLY.format("E1 to E5, which MB-System writes,"))
        for shape in (*_PING_LISTS, *_SENSOR_LISTS):
            if shape.kind in present:
                found = _find(datagrams, shape, warn)
                heads = len(np.unique(found.datagrams.field(_SERIAL, "u2")))
                yield Section(shape.record.table(period=heads), found.firsts, found.counts)
                if shape is _SEABED:
                    counts = totals(found.read("sample_count"), found.counts)
                    yield Section(records.SEABED_SAMPLE.table(), found.ends, counts)
        if _FANS.kind in present:
            yield from _fan_sections(_find(datagrams, _FANS, warn))
        if _NETWORK_ATTITUDES.kind in present:
            yield from _network_attitude_sections(_find(datagrams, _NETWORK_ATTITUDES, warn))

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        arrays: Arrays = {}
        for name, shape, contents in (
            ("swath", _SOUNDINGS, _sounding_arrays),
            ("ranges", _RANGES, _range_arrays),
            ("snippets", _SEABED, _seabed_arrays),
            ("fan", _FANS, _fan_arrays),
        ):
            found = _find(pings, shape, ignore)
            arrays[f"{name}_time"] = self.times(found.datagrams)
            arrays[f"{name}_ping"] = found.datagrams.field(_COUNTER, "u2")
            arrays[f"{name}_head"] = found.datagrams.field(_SERIAL, "u2")
            arrays |= contents(found)
        return arrays


def _find(datagrams: Datagrams, shape: _List, warn: Warn) -> _Found:
    listed = datagrams[datagrams.field(_KIND, "u1") == ord(shape.kind)]
    firsts, counts = listed.starts + shape.first_offset, listed.field(shape.count_offset, "u2")
    if shape.sectors_offset:
        firsts += listed.field(shape.sectors_offset, "u2") * shape.sector_bytes
    if shape.chain:
        walk = listed.walk(shape.chain, firsts, counts)
        ok = fitting(listed, walk.ends, warn, walk.counts == counts)
        chained = walk.items[np.repeat(ok, walk.counts)]
        return _Found(listed[ok], shape.record, firsts[ok], counts[ok], chained)
    ends = firsts + counts * shape.record.size_bytes
    if shape is _SEABED:
        inside = _Found(listed, shape.record, firsts, counts * (ends <= listed.stops), None)
        ends += 2 * totals(inside.read("sample_count"), inside.counts)
    ok = fitting(listed, ends, warn)
    return _Found(listed[ok], shape.record, firsts[ok], counts[ok], None)


def _fan_sections(fans: _Found) -> Iterator[Section]:
    beams, head_bytes = fans.positions, records.BEAM.size_bytes
    distance = head_bytes - records.BEAM.offsets["sample_count"]
    yield Section(records.BEAM.table(), beams, np.ones_like(beams))
    counts = fans.read("sample_count")
    yield Section(Image(), beams + head_bytes, counts, distance, Content.AMPLITUDES)


def _network_attitude_sections(attitudes: _Found) -> Iterator[Section]:
    entries, record = attitudes.positions, attitudes.record
    sensors = np.repeat(attitudes.datagrams.field(22, "u1"), attitudes.counts)
    for key, alike in groups(sensors << 8 | attitudes.read("message_bytes"), most=4):
        starts = entries[alike]
        yield Section(record.table(), starts, np.ones_like(starts))
        if message_bytes := key & 0xFF:
            yield Section(Planes(message_bytes), starts + record.size_bytes, np.ones_like(starts))


def _sounding_arrays(swaths: _Found) -> Arrays:
    return {f"sounding_{name}": swaths.read(name) for name in ("x_m", "y_m", "z_m")} | {
        "swath_sounding_count": swaths.counts,
        "swath_heading_deg": within(scaled(swaths.datagrams.field(20, "u2"), 0.01), 0, 360),
        "swath_sound_speed_m_s": sound_speeds(scaled(swaths.datagrams.field(22, "u2"), 0.1)),
        "swath_sample_interval_s": 1 / positive(swaths.datagrams.field(32, "f4")),
        "swath_transducer_depth_m": swaths.datagrams.field(24, "f4"),
        "sounding_reflectivity_db": scaled(swaths.read("reflectivity"), 0.1),
        "sounding_valid": swaths.read("detection") < 0x80,
    }


def _sectors(found: _Found, shape: _List) -> tuple[Ints, Ints]:
    """Where each transmit sector lies, and how many each datagram has."""
    counts = found.datagrams.field(shape.sectors_offset or 0, "u2")
    return spread(found.datagrams.starts + shape.first_offset, counts, shape.sector_bytes), counts


def _range_arrays(ranges: _Found) -> Arrays:
    datagrams, (sectors, counts) = ranges.datagrams, _sectors(ranges, _RANGES)
    return {
        "ranges_frequency_hz": means(positive(datagrams.at(sectors + 12, "f4")), counts),
        "ranges_sample_interval_s": 1 / positive(datagrams.field(28, "f4")),
        "ranges_sound_speed_m_s": sound_speeds(scaled(datagrams.field(20, "u2"), 0.1)),
        "ranges_beam_count": ranges.counts,
        "range_angle_deg": scaled(ranges.read("angle"), 0.01),
        "range_two_way_time_s": ranges.read("two_way_time_s"),
    }


def _seabed_arrays(snippets: _Found) -> Arrays:
    counts = snippets.read("sample_count")
    levels = snippets.datagrams.samples(snippets.ends, totals(counts, snippets.counts), "i2")
    return {
        "snippets_beam_count": snippets.counts,
        "seabed_sample_count": counts,
        "seabed_db": scaled(levels, 0.1),
    }


def _fan_arrays(fans: _Found) -> Arrays:
    starts, counts = fans.positions + records.BEAM.size_bytes, fans.read("sample_count")
    datagrams, (sectors, sector_counts) = fans.datagrams, _sectors(fans, _FANS)
    frequencies_hz = 10 * within(datagrams.at(sectors + 2, "u2"), 1, 0xFFFE)
    rates_hz = within(scaled(datagrams.field(32, "u4"), 0.01), 0.01, 1e7)
    return {
        "fan_beam_count": fans.counts,
        "fan_frequency_hz": means(frequencies_hz, sector_counts),
        "fan_sound_speed_m_s": sound_speeds(scaled(datagrams.field(30, "u2"), 0.1)),
        "fan_sample_rate_hz": rates_hz,
        "fan_sample_interval_s": 1 / rates_hz,
        "beam_angle_deg": scaled(fans.read("angle"), 0.01),
        "beam_first_sample": fans.read("first_sample"),
        "beam_bottom_sample": fans.read("bottom_sample"),
        "beam_sample_count": counts,
        "amplitude_db": scaled(fans.datagrams.samples(starts, counts, "i1"), 0.5),
    }
