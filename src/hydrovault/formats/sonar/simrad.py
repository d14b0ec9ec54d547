"""Simrad EK60 and EK80 .raw, and the .bot and .out files that go with them."""

import math
import struct
import zlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Ints, Mask, gather
from hydrovault.codecs.sonar.sections import Section
from hydrovault.codecs.sonar.wave import Wave
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import simrad_xml
from hydrovault.formats.sonar.base import SonarFormat, fitting, ignore
from hydrovault.formats.sonar.datagrams import (
    Arrays,
    Buffer,
    Datagrams,
    groups,
    positive,
    scaled,
    sound_speeds,
)
from hydrovault.formats.sonar.framing import (
    AUXILIARY_MARK,
    ENVIRONMENT_MARK,
    FILTER_MARK,
    HEADER_MARK,
    INSTALLATION_MARK,
    OTHER_SETTINGS_MARK,
    PING_MARK,
    RUNTIME_MARK,
    Framing,
    marks_from,
    spelled,
    stamps_from,
    tag,
)
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.records import Field, Record
from hydrovault.formats.sonar.simrad_sensors import SimradSensors

_POWER = Record(Field("power", "i2"))
_ANGLES = Record(Field("athwartship", "i1"), Field("alongship", "i1"))
_POWER_UNIT_DB = 10 * math.log10(2) / 256
_ANGLE_UNIT_DEG = 180 / 128

_KIND, _TIME, _BODY = 4, 8, 16
_NAME_BYTES = 128
_TICKS_PER_SECOND = 10_000_000
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600

_EK60_HEADER, _XML, _FILTER = map(tag, ("CON0", "XML0", "FIL1"))
_EK60_SAMPLES, _EK80_SAMPLES, _EK80_PULSE = map(tag, ("RAW0", "RAW3", "RAW4"))
_EK60_HEAD_BYTES, _EK80_HEAD_BYTES = 88, 156
_SUFFIXES = {
    _EK60_SAMPLES: "raw",
    _EK80_SAMPLES: "raw",
    tag("BOT0"): "bot",
    tag("IDX0"): "idx",
    tag("DEP0"): "out",
}
_MARKS = {
    **dict.fromkeys([*_SUFFIXES, _EK80_PULSE], PING_MARK),
    _EK60_HEADER: HEADER_MARK,
    tag("CON1"): INSTALLATION_MARK,
    _FILTER: FILTER_MARK,
    tag("SVP0"): AUXILIARY_MARK,
}
_XML_MARKS = {
    b"Configuration": HEADER_MARK,
    b"InitialParameter": INSTALLATION_MARK,
    b"Parameter": RUNTIME_MARK,
    b"Environment": ENVIRONMENT_MARK,
    b"PingSequence": OTHER_SETTINGS_MARK,
}

# In CON0: the sounder's name, which follows those of the survey and transect, and the channels.
_SOUNDER, _FIRST_CHANNEL, _CHANNEL_BYTES, _CHANNEL_FREQUENCY = 272, 532, 320, 132

UNKNOWN_SAMPLES = "some pings do not say what their samples are; they are left out of arrays"


class _Framing(Framing):
    length_excess = 8
    least_bytes = 20
    restated_marks = RUNTIME_MARK | OTHER_SETTINGS_MARK

    def plausible(self, heads: Datagrams) -> Mask:
        return spelled(heads, _KIND, "AZ", "AZ", "AZ", "09")

    def kinds(self, datagrams: Datagrams) -> Ints:
        return datagrams.field(_KIND, "u4")

    def marks(self, datagrams: Datagrams) -> Ints:
        kinds = self.kinds(datagrams)
        marks, is_xml = marks_from(kinds, _MARKS), kinds == _XML
        roots = map(simrad_xml.root_of, datagrams[is_xml])
        marks[is_xml] = [_XML_MARKS.get(root, AUXILIARY_MARK) for root in roots]
        return marks

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        seconds, ticks = np.divmod(datagrams.field(_TIME, "i8"), _TICKS_PER_SECOND)
        return stamps_from(seconds - _SECONDS_FROM_1601_TO_1970, ticks * 100)

    def sets(self, configuration: Buffer) -> set[Hashable]:
        kind = _kind_of(configuration)
        if kind == _XML:
            return simrad_xml.sets(configuration)
        if kind == _FILTER:
            stage, channel_name = configuration[_BODY : _BODY + 2], configuration[_BODY + 4 :]
            return {(bytes(stage), _text(channel_name))}
        return {kind}

    def content(self, configuration: Buffer) -> bytes:
        if _kind_of(configuration) == _FILTER:
            # Without the spare bytes, and the litter that may follow the channel's name.
            return _text(configuration[_BODY + 4 :]) + configuration[_BODY + 4 + _NAME_BYTES :]
        return bytes(configuration[_BODY:-4]).rstrip(b"\0")


def _kind_of(datagram: Buffer) -> int:
    return int.from_bytes(datagram[_KIND:_TIME], "little")


def _text(field: Buffer) -> bytes:
    return bytes(field[:_NAME_BYTES]).partition(b"\0")[0]


@dataclass(frozen=True)
class _Echoes:
    """Well-formed sample datagrams. A count is 0 where a datagram lacks that kind of sample."""

    datagrams: Datagrams
    channels: NDArray[np.bytes_]
    first_samples: Ints
    starts: Ints
    power_counts: Ints
    angle_counts: Ints
    complex_counts: Ints
    sectors: Ints
    float_bytes: Ints

    @property
    def angle_starts(self) -> Ints:
        return self.starts + 2 * self.power_counts

    @property
    def complex_starts(self) -> Ints:
        return self.angle_starts + 2 * self.angle_counts


class SimradRaw(SonarFormat):
    id = FormatId.SIMRAD_RAW
    framing = _Framing()
    sensors = SimradSensors()
    suffixes = ("raw", "bot", "out")
    opening_mark = HEADER_MARK
    is_echosounder = True
    fixed_marks = HEADER_MARK | INSTALLATION_MARK | FILTER_MARK

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds, marks = self.framing.kinds(opening), self.framing.marks(opening)
        suffix = next((suffix for kind, suffix in _SUFFIXES.items() if kind in kinds), "raw")
        # An index file holds no pings, only where those of another file lie.
        if suffix == "idx" or not np.isin(kinds, [*_MARKS, _XML]).any():
            return None
        header = next(iter(opening[marks == HEADER_MARK]), None)
        parts: set[Hashable]
        if header is None:
            echoes = _parse_echoes(opening, ignore)
            names, own = set(echoes.channels.tolist()), opening[kinds == _EK60_SAMPLES]
            frequencies_hz = own.field(24, "u4").tolist()
            parts = {*zip(own.field(_BODY, "i2").tolist(), frequencies_hz, strict=True)} or {*names}
        elif _kind_of(header) == _EK60_HEADER:
            places = range(_FIRST_CHANNEL, len(header) - _NAME_BYTES, _CHANNEL_BYTES)
            names = {_text(header[at:]) for at in places} - {b""}
            fields = (header[at + _CHANNEL_FREQUENCY :][:4] for at in places)
            parts = {*enumerate((int.from_bytes(each, "little") for each in fields), start=1)}
        else:
            names = simrad_xml.channel_ids(header)
            parts = {*names}
        model = "EK60" if _EK60_HEADER in kinds or _EK60_SAMPLES in kinds else "EK80"
        # A channel's name holds its transceiver's serial number and its transducer's model.
        return Identity(
            f"{model}-{len(names)}ch-{zlib.crc32(b','.join(sorted(names))):08x}",
            suffix,
            is_stated=header is not None,
            frequencies_hz=_frequencies_hz(header, opening[kinds == _EK60_SAMPLES])
            if suffix == "raw"
            else {},
            parts=frozenset(parts),
            has_pings=PING_MARK in marks,
            doubt="its channels' serial numbers or their number are unknown",
        )

    def fixed_settings(self, configuration: Buffer) -> bytes:
        kind = _kind_of(configuration)
        if kind == _EK60_HEADER:
            return bytes(configuration[_SOUNDER:-4])
        if kind != _XML:
            return self.framing.content(configuration)
        is_header = simrad_xml.root_of(configuration) == b"Configuration"
        return simrad_xml.fixed_part(configuration) if is_header else b""

    def channel_settings(self, configuration: Buffer) -> dict[tuple[str, str], float]:
        return simrad_xml.channel_settings(configuration) if _kind_of(configuration) == _XML else {}

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        echoes = _parse_echoes(datagrams, warn)
        channels = np.unique(echoes.channels, return_inverse=True)[1]
        pulses = echoes.datagrams.field(_KIND, "u4") == _EK80_PULSE
        head_bytes = echoes.starts - echoes.datagrams.starts
        shapes = echoes.sectors << 12 | echoes.float_bytes << 8 | head_bytes
        for key, alike in groups((2 * channels + pulses) << 16 | shapes, most=48):
            heads = echoes.datagrams.starts[alike]
            yield Section(
                Planes(key & 0xFF), heads, np.ones_like(heads), content=Content.PING_HEADERS
            )
            for record, starts, counts, content in (
                (_POWER, echoes.starts, echoes.power_counts, Content.LEVELS),
                (_ANGLES, echoes.angle_starts, echoes.angle_counts, Content.ANGLES),
            ):
                if counts[alike].any():
                    yield Section(record.table(), starts[alike], counts[alike], content=content)
            wave = Wave(sectors=key >> 12 & 0xF, float_bytes=key >> 8 & 0xF)
            yield Section(wave, echoes.complex_starts[alike], echoes.complex_counts[alike])

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        echoes = _parse_echoes(pings[self.framing.kinds(pings) != _EK80_PULSE], ignore)
        power = pings.samples(echoes.starts, echoes.power_counts, "i2")
        angles = pings.samples(echoes.angle_starts, 2 * echoes.angle_counts, "i1")
        is_ek60 = echoes.datagrams.field(_KIND, "u4") == _EK60_SAMPLES

        def own(offset: int) -> NDArray[np.float32]:
            return np.where(is_ek60, echoes.datagrams.field(offset, "f4"), np.nan)

        return {
            "echo_frequency_hz": positive(own(24)),
            "echo_sample_interval_s": positive(own(40)),
            "echo_sound_speed_m_s": sound_speeds(own(44)),
            "echo_time": self.times(echoes.datagrams),
            "echo_channel": np.array([name.decode("latin-1") for name in echoes.channels], str),
            "echo_first_sample": echoes.first_samples,
            "echo_power_count": echoes.power_counts,
            "echo_angle_count": echoes.angle_counts,
            "echo_complex_count": echoes.complex_counts,
            "echo_sectors": echoes.sectors,
            "power_db": scaled(power, _POWER_UNIT_DB),
            "athwartship_electrical_deg": scaled(angles[0::2], _ANGLE_UNIT_DEG),
            "alongship_electrical_deg": scaled(angles[1::2], _ANGLE_UNIT_DEG),
            "complex": _complex_samples(echoes),
        }


def _frequencies_hz(header: Buffer | None, ek60_echoes: Datagrams) -> dict[str, float]:
    if header is None:
        numbers, frequencies_hz = ek60_echoes.field(_BODY, "i2"), ek60_echoes.field(24, "f4")
        return dict(zip(map(str, numbers.tolist()), frequencies_hz.tolist(), strict=True))
    if _kind_of(header) != _EK60_HEADER:
        return simrad_xml.frequencies_hz(header)
    places = range(_FIRST_CHANNEL + _CHANNEL_FREQUENCY, len(header) - 8, _CHANNEL_BYTES)
    return {str(n): struct.unpack_from("<f", header, at)[0] for n, at in enumerate(places, 1)}


def _parse_echoes(datagrams: Datagrams, warn: Warn) -> _Echoes:
    echoes = datagrams[
        np.isin(datagrams.field(_KIND, "u4"), (_EK60_SAMPLES, _EK80_SAMPLES, _EK80_PULSE))
    ]
    is_ek60 = echoes.field(_KIND, "u4") == _EK60_SAMPLES
    starts = echoes.starts + np.where(is_ek60, _EK60_HEAD_BYTES, _EK80_HEAD_BYTES)
    counts = echoes.at(starts - 4, "u4")
    # Where an EK60's mode and length disagree, the length has the last word.
    sample_bytes = echoes.stops - 4 - starts
    mode = echoes.field(18, "u2") & 3
    mode = np.select(
        [sample_bytes == 4 * counts, sample_bytes >= 2 * counts], [3, mode.clip(1)], mode
    )
    content = np.where(is_ek60, mode, echoes.field(144, "u2"))
    float_bytes = np.select([content & 8 != 0, content & 4 != 0], [4, 2], 0)
    sectors = np.where(float_bytes > 0, content >> 8 & 7, 0)
    power, angles, pairs = (counts * (has != 0) for has in (content & 1, content & 2, sectors))
    if ((counts > 0) & (sample_bytes > 0) & (power + angles + pairs == 0)).any():
        warn(UNKNOWN_SAMPLES)
    ok = fitting(echoes, starts + 2 * (power + angles + pairs * sectors * float_bytes), warn)
    echoes, starts = echoes[ok], starts[ok]
    rest = (column[ok] for column in (power, angles, pairs, sectors, float_bytes))
    return _Echoes(
        echoes, _channels(echoes, is_ek60[ok]), echoes.at(starts - 8, "i4"), starts, *rest
    )


def _channels(echoes: Datagrams, is_ek60: Mask) -> NDArray[np.bytes_]:
    """An EK80 channel's name, or an EK60 channel's number."""
    channels = np.zeros(len(echoes), f"S{_NAME_BYTES}")
    channels[is_ek60] = echoes[is_ek60].field(_BODY, "i2")
    places = echoes.starts[~is_ek60] + _BODY
    names = gather(echoes.data, places, np.full_like(places, _NAME_BYTES)).reshape(-1, _NAME_BYTES)
    names *= np.logical_and.accumulate(names != 0, axis=1)  # Whatever follows a zero is litter.
    channels[~is_ek60] = names.view(channels.dtype)[:, 0]
    return channels


def _complex_samples(echoes: _Echoes) -> NDArray[np.complex64]:
    counts = 2 * echoes.complex_counts * echoes.sectors
    floats = np.empty(counts.sum(), np.float32)
    for width_bytes in (2, 4):
        alike = echoes.float_bytes == width_bytes
        samples = echoes.datagrams.samples(
            echoes.complex_starts[alike], counts[alike], f"f{width_bytes}"
        )
        floats[np.repeat(alike, counts)] = samples
    return floats.view(np.complex64)
