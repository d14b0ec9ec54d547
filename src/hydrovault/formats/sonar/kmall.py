"""Kongsberg .kmall and .kmwcd, all revisions. Blocks are stepped over by the sizes they state."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.runs import Chain, Ints, spread, totals
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar.base import SonarFormat, fitting, ignore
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
from hydrovault.formats.sonar.kmall_framing import (
    ATTITUDES,
    INSTALLATION,
    SOUNDINGS,
    WATER_COLUMN,
    KmallFraming,
)
from hydrovault.formats.sonar.kmall_records import (
    ATTITUDE,
    BEAM,
    FINE_PHASE,
    SEABED_SAMPLE,
    SOUNDING,
)
from hydrovault.formats.sonar.kmall_sensors import KmallSensors
from hydrovault.formats.sonar.records import Record

# Offsets in a datagram. Those from _PARTS on are in ping datagrams only.
_SYSTEM_ID, _MODEL, _BODY = 9, 10, 20
_PARTS, _COMMON, _COUNTER, _FANS = 20, 24, 26, 28

_COUNT_IN_BEAM = BEAM.offsets["sample_count"]
_PHASE_UNITS_DEG = {1: 180 / 128, 2: 0.01}
_SERIAL = re.compile(rb"\bSN=(\w{1,16})")


@dataclass(frozen=True)
class _Swaths:
    """Well-formed #MRZ datagrams, and where their blocks begin."""

    datagrams: Datagrams
    ping_blocks: Ints
    soundings: Ints
    sounding_counts: Ints
    sounding_bytes: Ints
    seabed_counts: Ints

    @property
    def seabed(self) -> Ints:
        return self.soundings + self.sounding_counts * self.sounding_bytes


@dataclass(frozen=True)
class _Fans:
    """Well-formed #MWC datagrams."""

    datagrams: Datagrams
    receiver_blocks: Ints
    beam_counts: Ints
    # One for each beam:
    beams: Ints
    head_bytes: Ints
    phase_bytes: Ints
    sample_counts: Ints

    @property
    def amplitudes(self) -> Ints:
        return self.beams + self.head_bytes

    @property
    def phases(self) -> Ints:
        return self.amplitudes + self.sample_counts


class Kmall(SonarFormat):
    id = FormatId.KMALL
    framing = KmallFraming()
    sensors = KmallSensors()
    suffixes = ("kmall", "kmwcd")

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds, marks = self.framing.kinds(opening), self.framing.marks(opening)
        installations, pings = opening[kinds == INSTALLATION], opening[marks == PING_MARK]
        # Other programs insert datagrams of their own, which name no sonar.
        if not (own := installations or pings or opening[marks != 0] or opening):
            return None
        name = unit = f"EM{own.field(_MODEL, 'u2')[0]}-{own.field(_SYSTEM_ID, 'u1')[0]}"
        for installation in installations[:1]:
            if serial := _SERIAL.search(installation):
                name += f"-{serial[1].decode()}"
        suffix = "kmwcd" if WATER_COLUMN in kinds and SOUNDINGS not in kinds else "kmall"
        doubt = "its serial number is unknown"
        return Identity(name, suffix, bool(installations), frozenset([unit]), bool(pings), doubt)

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        kinds = self.framing.kinds(datagrams)
        if swaths := _whole(datagrams[kinds == SOUNDINGS]):
            yield from _swath_sections(_parse_swaths(swaths, warn))
        if fans := _whole(datagrams[kinds == WATER_COLUMN]):
            yield from _fan_sections(_parse_fans(fans, warn))
        if attitudes := datagrams[kinds == ATTITUDES]:
            yield from _attitude_sections(attitudes, warn)

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        kinds = self.framing.kinds(pings)
        swaths = _parse_swaths(_whole(pings[kinds == SOUNDINGS]), ignore)
        fans = _parse_fans(_whole(pings[kinds == WATER_COLUMN]), ignore)
        return {
            "swath_time": self.times(swaths.datagrams),
            **_swath_arrays(swaths),
            "fan_time": self.times(fans.datagrams),
            **_fan_arrays(fans),
        }


def _whole(pings: Datagrams) -> Datagrams:
    """Leaves out partitions, which only a logger that does not join them would store."""
    return pings[pings.field(_PARTS, "u2") <= 1]


def _after_common_block(pings: Datagrams) -> Ints:
    return np.asarray(pings.starts + _COMMON + pings.field(_COMMON, "u2"))


def _parse_swaths(swaths: Datagrams, warn: Warn) -> _Swaths:
    def u16(positions: Ints) -> Ints:
        return swaths.at(positions, "u2")

    ping = _after_common_block(swaths)
    receiver = ping + u16(ping) + u16(ping + 92) * u16(ping + 94)
    first = receiver + u16(receiver) + u16(receiver + 28) * u16(receiver + 30)
    counts, size = u16(receiver + 2) + u16(receiver + 26), u16(receiver + 6)
    seabed = first + counts * size
    sane = (seabed <= swaths.stops) & ((size >= SOUNDING.size_bytes) | (counts == 0))
    counts = np.where(sane, counts, 0)
    samples = totals(
        SOUNDING.read(swaths, spread(first, counts, size), "seabed_sample_count"), counts
    )
    ok = fitting(swaths, seabed + 2 * samples, warn, sane)
    return _Swaths(swaths[ok], ping[ok], first[ok], counts[ok], size[ok], samples[ok])


def _parse_fans(fans: Datagrams, warn: Warn) -> _Fans:
    transmitter = _after_common_block(fans)
    sectors_bytes = fans.at(transmitter + 2, "u2") * fans.at(transmitter + 4, "u2")
    receiver = transmitter + fans.at(transmitter, "u2") + sectors_bytes
    first, counts = receiver + fans.at(receiver, "u2"), fans.at(receiver + 2, "u2")
    head_bytes, phase_bytes = fans.at(receiver + 4, "u1"), fans.at(receiver + 5, "u1")

    known = (head_bytes >= _COUNT_IN_BEAM + 2) & (phase_bytes <= 2)
    complete, ends, found = np.zeros(len(fans), np.bool_), first.copy(), [np.empty(0, np.int64)]
    for shape, alike in groups(np.where(known, head_bytes << 2 | phase_bytes, 0)):
        if shape:
            chain = Chain(shape >> 2, _COUNT_IN_BEAM, count_bytes=2, unit_bytes=1 + (shape & 3))
            walk = fans[alike].walk(chain, first[alike], counts[alike])
            complete[alike], ends[alike] = walk.counts == counts[alike], walk.ends
            found.append(walk.items)
    ok = fitting(fans, ends, warn, complete)
    beams = np.sort(np.concatenate(found), kind="stable")
    if not ok.all():
        beams = beams[ok[fans.holding(beams)]]
    head_bytes, phase_bytes = (
        np.repeat(each[ok], counts[ok]) for each in (head_bytes, phase_bytes)
    )
    samples = BEAM.read(fans, beams, "sample_count")
    return _Fans(fans[ok], receiver[ok], counts[ok], beams, head_bytes, phase_bytes, samples)


def _tables(
    record: Record, starts: Ints, counts: Ints, sizes: Ints, period: int = 1
) -> Iterator[Section]:
    for size, alike in groups(sizes, most=4):
        if 0 < size <= MAX_UNIT_BYTES:
            yield Section(record.table(size, period), starts[alike], counts[alike])


def _swath_sections(swaths: _Swaths) -> Iterator[Section]:
    fans_per_ping = int(swaths.datagrams.field(_FANS, "u1").max(initial=1))
    yield from _tables(
        SOUNDING, swaths.soundings, swaths.sounding_counts, swaths.sounding_bytes, fans_per_ping
    )
    yield Section(SEABED_SAMPLE.table(), swaths.seabed, swaths.seabed_counts)


def _fan_sections(fans: _Fans) -> Iterator[Section]:
    yield from _tables(BEAM, fans.beams, np.ones_like(fans.beams), fans.head_bytes)
    for head_bytes, alike in groups(fans.head_bytes):
        starts, counts = fans.amplitudes[alike], fans.sample_counts[alike]
        yield Section(Image(), starts, counts, head_bytes - _COUNT_IN_BEAM, Content.AMPLITUDES)
    phases = (Image(circular=True), Content.PHASES), (FINE_PHASE.table(), Content.FINE_PHASES)
    for model, content in phases:
        if (alike := fans.phase_bytes == model.unit_bytes).any():
            yield Section(model, fans.phases[alike], fans.sample_counts[alike], content=content)


def _attitude_sections(attitudes: Datagrams, warn: Warn) -> Iterator[Section]:
    first = attitudes.starts + _BODY + attitudes.field(_BODY, "u2")
    counts, sizes = attitudes.field(_BODY + 6, "u2"), attitudes.field(_BODY + 8, "u2")
    ok = fitting(attitudes, first + counts * sizes, warn)
    yield from _tables(ATTITUDE, first[ok], counts[ok], sizes[ok])


def _frequencies(pings: Datagrams, firsts: Ints, sectors: Ints, sizes: Ints) -> NDArray[np.float32]:
    """For each ping, the mean of its transmit sectors' centre frequencies."""
    sectors = sectors * (sizes >= 4)
    return means(positive(pings.at(spread(firsts, sectors, sizes), "f4")), sectors)


def _swath_arrays(swaths: _Swaths) -> Arrays:
    datagrams, ping = swaths.datagrams, swaths.ping_blocks
    soundings = spread(swaths.soundings, swaths.sounding_counts, swaths.sounding_bytes)
    names = ("x_m", "y_m", "z_m", "latitude_offset_deg", "longitude_offset_deg", "angle_deg")
    arrays = {
        f"sounding_{name}": SOUNDING.read(datagrams, soundings, name)
        for name in (*names, "two_way_time_s")
    }
    first_sectors = ping + datagrams.at(ping, "u2")
    sectors, sector_bytes = datagrams.at(ping + 92, "u2"), datagrams.at(ping + 94, "u2")
    receivers = first_sectors + sectors * sector_bytes
    return arrays | {
        "swath_frequency_hz": _frequencies(datagrams, first_sectors + 20, sectors, sector_bytes),
        "swath_sample_interval_s": 1 / positive(datagrams.at(receivers + 12, "f4")),
        "swath_sound_speed_m_s": sound_speeds(datagrams.at(ping + 100, "f4")),
        "swath_ping": datagrams.field(_COUNTER, "u2"),
        "swath_sounding_count": swaths.sounding_counts,
        "swath_heading_deg": within(datagrams.at(ping + 96, "f4"), -360, 360),
        "swath_latitude_deg": within(datagrams.at(ping + 124, "f8"), -90, 90),
        "swath_longitude_deg": within(datagrams.at(ping + 132, "f8"), -180, 180),
        "sounding_reflectivity_db": SOUNDING.read(datagrams, soundings, "reflectivity_1_db"),
        "sounding_valid": SOUNDING.read(datagrams, soundings, "detection_type") == 0,
        "seabed_sample_count": SOUNDING.read(datagrams, soundings, "seabed_sample_count"),
        "seabed_db": scaled(datagrams.samples(swaths.seabed, swaths.seabed_counts, "i2"), 0.1),
    }


def _fan_arrays(fans: _Fans) -> Arrays:
    datagrams, counts = fans.datagrams, fans.sample_counts
    phase_counts = np.where(fans.phase_bytes > 0, counts, 0)
    phases = np.empty(phase_counts.sum(), np.float32)
    for width_bytes, unit_deg in _PHASE_UNITS_DEG.items():
        alike = fans.phase_bytes == width_bytes
        values = datagrams.samples(fans.phases[alike], counts[alike], f"i{width_bytes}")
        phases[np.repeat(alike, phase_counts)] = scaled(values, unit_deg)
    transmitter = _after_common_block(datagrams)
    size, sectors, sector_bytes = (datagrams.at(transmitter + at, "u2") for at in (0, 2, 4))
    rates_hz = positive(datagrams.at(fans.receiver_blocks + 8, "f4"))
    names = ("angle_deg", "first_sample", "bottom_sample", "sample_count")
    return {f"beam_{name}": BEAM.read(datagrams, fans.beams, name) for name in names} | {
        "fan_ping": datagrams.field(_COUNTER, "u2"),
        "fan_beam_count": fans.beam_counts,
        "fan_has_phase": datagrams.at(fans.receiver_blocks + 5, "u1") > 0,
        "fan_frequency_hz": _frequencies(datagrams, transmitter + size + 4, sectors, sector_bytes),
        "fan_sample_rate_hz": rates_hz,
        "fan_sample_interval_s": 1 / rates_hz,
        "fan_sound_speed_m_s": sound_speeds(datagrams.at(fans.receiver_blocks + 12, "f4")),
        "amplitude_db": scaled(datagrams.samples(fans.amplitudes, counts, "i1"), 0.5),
        "phase_deg": phases,
    }
