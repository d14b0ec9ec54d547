"""Kongsberg .all and .wcd, in either byte order."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Chain, Ints, Mask, byte_sums, spread, totals
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.base import SonarFormat, fitting, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, scaled
from hydrovault.formats.sonar.framing import Framing, marks_from, spelled, stamps_from
from hydrovault.formats.sonar.records import Record

# Offsets in a datagram. _PART is in water column datagrams only.
_START, _KIND, _MODEL, _DATE, _MILLISECONDS, _COUNTER, _SERIAL, _PART = 4, 5, 6, 8, 12, 16, 18, 22
_START_BYTE, _END_BYTE = 2, 3

_WATER_COLUMN, _INSTALLATION, _EXTRA_PARAMETERS = b"kI3"
# A .wcd may repeat the soundings ("X") of its line, but never these.
_ONLY_IN_ALL = b"NYFfS"
_MARKS = {
    **dict.fromkeys(b"kXODKlm" + _ONLY_IN_ALL, framing.PING_MARK),
    _INSTALLATION: framing.INSTALLATION_MARK,
    ord("R"): framing.RUNTIME_MARK,
    ord("U"): framing.ENVIRONMENT_MARK,
    _EXTRA_PARAMETERS: framing.OTHER_SETTINGS_MARK,
}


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


class _Framing(Framing):
    length_excess = 4
    least_bytes = 23
    byte_orders = (False, True)
    counts_pings = True

    def plausible(self, heads: Datagrams) -> Mask:
        return spelled(heads, _START, chr(_START_BYTE) * 2, "0z")

    def recognised(self, heads: Datagrams) -> Mask:
        return _is_time(heads.field(_DATE, "u4"), heads.field(_MILLISECONDS, "u4"))

    def closed(self, datagrams: Datagrams, sizes: Ints) -> Mask:
        stops = datagrams.stops
        end, checksum = datagrams.at(stops - 3, "u1"), datagrams.at(stops - 2, "u2")
        # Some loggers leave both at zero. Zeros are common, so what follows has to agree.
        followed = (stops + _START >= len(datagrams.data)) | (
            datagrams.at(stops + _START, "u1") == _START_BYTE
        )
        return np.asarray((end == _END_BYTE) | ((end == 0) & (checksum == 0) & followed))

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        datagrams.toggle(datagrams.stops - 2, 2, _checksums(datagrams))

    def checksums_hold(self, datagrams: Datagrams) -> Mask:
        stops = datagrams.stops
        is_ended = datagrams.at(stops - 3, "u1") == _END_BYTE
        return np.asarray(is_ended & (datagrams.at(stops - 2, "u2") == _checksums(datagrams)))

    def kinds(self, datagrams: Datagrams) -> Ints:
        return datagrams.field(_KIND, "u1")

    def marks(self, datagrams: Datagrams) -> Ints:
        return marks_from(self.kinds(datagrams), _MARKS)

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        date, milliseconds = datagrams.field(_DATE, "u4"), datagrams.field(_MILLISECONDS, "u4")
        months = (date // 10000 - 1970) * 12 + date // 100 % 100 - 1
        days = (
            months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64) + date % 100 - 1
        )
        seconds, rest = np.divmod(milliseconds, 1000)
        return stamps_from(days * 86400 + seconds, rest * 1_000_000, _is_time(date, milliseconds))

    def ping_numbers(self, pings: Datagrams) -> tuple[Ints, Ints]:
        kinds = self.kinds(pings)
        parts = np.where(kinds == _WATER_COLUMN, pings.field(_PART, "u2"), 0)
        return pings.field(_COUNTER, "u2"), kinds << 32 | pings.field(_SERIAL, "u2") << 16 | parts

    def setting(self, configuration: memoryview) -> Hashable:
        kind = configuration[_KIND]
        # Extra parameters go on to say what they contain.
        return kind, bytes(
            configuration[_SERIAL : _SERIAL + (4 if kind == _EXTRA_PARAMETERS else 2)]
        )


def _checksums(datagrams: Datagrams) -> Ints:
    return byte_sums(datagrams.data, datagrams.starts + _KIND, datagrams.sizes - _KIND - 3)


def _is_time(date: Ints, milliseconds: Ints) -> Mask:
    month, day = date // 100 % 100, date % 100
    in_year = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return in_year & (date > 1970_00_00) & (date < 2200_00_00) & (milliseconds <= 86_401_000)


class KongsbergAll(SonarFormat):
    id = FormatId.KONGSBERG_ALL
    framing = _Framing()

    def instrument(self, opening: Datagrams) -> str | None:
        kinds = self.framing.kinds(opening)
        named = (
            opening[kinds == _INSTALLATION] or opening[self.framing.marks(opening) != 0] or opening
        )
        if not named:
            return None
        water_column = _WATER_COLUMN in kinds and not np.isin(kinds, list(_ONLY_IN_ALL)).any()
        model, serial = named.field(_MODEL, "u2")[0], named.field(_SERIAL, "u2").min()
        return f"EM{model}-{serial}.{'wcd' if water_column else 'all'}"

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        present = set(map(chr, np.unique(self.framing.kinds(datagrams)).tolist()))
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
        "swath_heading_deg": scaled(swaths.datagrams.field(20, "u2"), 0.01),
        "swath_transducer_depth_m": swaths.datagrams.field(24, "f4"),
        "sounding_reflectivity_db": scaled(swaths.read("reflectivity"), 0.1),
        "sounding_valid": swaths.read("detection") < 0x80,
    }


def _range_arrays(ranges: _Found) -> Arrays:
    return {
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
    return {
        "fan_beam_count": fans.counts,
        "fan_sound_speed_m_s": scaled(fans.datagrams.field(30, "u2"), 0.1),
        "fan_sample_rate_hz": scaled(fans.datagrams.field(32, "u4"), 0.01),
        "beam_angle_deg": scaled(fans.read("angle"), 0.01),
        "beam_first_sample": fans.read("first_sample"),
        "beam_bottom_sample": fans.read("bottom_sample"),
        "beam_sample_count": counts,
        "amplitude_db": scaled(fans.datagrams.samples(starts, counts, "i1"), 0.5),
    }
