"""HAC, the ICES exchange format for echosounders. It calls its datagrams tuples."""

import struct
import zlib
from collections.abc import Hashable, Iterator

import numpy as np

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar.base import NATIVE_ONLY, SonarFormat, fitting, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Buffer, Datagrams, groups, scaled
from hydrovault.formats.sonar.framing import HEADER_MARK, RUNTIME_MARK, Framing, stamps_from
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.records import Field, Record
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors
from hydrovault.times import SECOND_NS

# Samples under a threshold are left out, which is why each has its number.
_SAMPLE = Record(Field("number", "u2"), Field("value", "i2"))
_WIDE_SAMPLE = Record(Field("number", "u4"), Field("value", "i4"))

_KIND, _FRACTION, _SECONDS, _CHANNEL, _PING_NUMBER, _SAMPLES = 4, 6, 8, 12, 16, 24
_TRAILER_BYTES = 8
_FRACTION_NS = 100_000

_POSITION, _EK60_CHANNEL, _TARGET_SETTINGS, _THRESHOLD = 20, 2100, 4000, 10100
_PING, _WIDE_PING, _END, _SIGNATURE = 10030, 10000, 65534, 65535
_ECHOSOUNDERS, _CHANNELS, _PINGS = range(100, 1000), range(1000, 10000), range(10000, 10100)
_EK60, _ATTITUDE, _DYNAMIC_POSITION, _SINGLE_TARGETS, _PROFILE = 210, 10140, 10142, 10090, 11000
_PLATFORM_SETTINGS = (41, 42)
_HAC_IDENTIFIER = 0xACAC


def _among(kinds: Ints, wanted: range) -> Mask:
    return (kinds >= wanted.start) & (kinds < wanted.stop)


class _Framing(Framing):
    length_excess = 10
    least_bytes = 14
    preamble = struct.pack("<I", 172)

    def plausible(self, heads: Datagrams) -> Mask:
        return np.asarray(self.kinds(heads) != 0)

    def recognised(self, heads: Datagrams) -> Mask:
        # A tuple has no signature, and samples can look like a length that is confirmed.
        kinds = self.kinds(heads)
        common = np.isin(kinds, (_POSITION, _END, _SIGNATURE, _PING, _WIDE_PING))
        likely = (heads.sizes < 1024) & (kinds >= _ECHOSOUNDERS.start) & (kinds % 10 == 0)
        return np.asarray(common | likely)

    def trailers(self, sizes: Ints) -> Ints:
        return sizes

    def kinds(self, datagrams: Datagrams) -> Ints:
        return datagrams.field(_KIND, "u2")

    def marks(self, datagrams: Datagrams) -> Ints:
        kinds = self.kinds(datagrams)
        marks = np.zeros_like(kinds)
        marks[_among(kinds, _PINGS)] = framing.PING_MARK
        marks[_among(kinds, _ECHOSOUNDERS)] = framing.INSTALLATION_MARK
        marks[_among(kinds, _CHANNELS)] = RUNTIME_MARK
        marks[kinds == _THRESHOLD] = framing.FILTER_MARK
        marks[np.isin(kinds, (*_PLATFORM_SETTINGS, _PROFILE))] = framing.AUXILIARY_MARK
        marks[kinds == _SIGNATURE] = HEADER_MARK
        return marks

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        kinds = self.kinds(datagrams)
        timed = (kinds < _ECHOSOUNDERS.start) | ((kinds >= _PINGS.start) & (kinds < _END))
        fraction_ns = datagrams.field(_FRACTION, "u2") * _FRACTION_NS
        return stamps_from(datagrams.field(_SECONDS, "u4"), fraction_ns, timed)

    def sets(self, configuration: Buffer) -> set[Hashable]:
        kind = _kind_of(configuration)
        if kind in (_TARGET_SETTINGS, _THRESHOLD):
            return {(kind, bytes(configuration[_CHANNEL : _CHANNEL + 2]))}
        if kind in _PLATFORM_SETTINGS:  # For one sensor and one channel.
            return {(kind, bytes(configuration[12:16]))}
        if kind in (_SIGNATURE, _PROFILE):
            return {kind}
        # A channel's number, and the number of the document that describes its echosounder.
        return {(kind, bytes(configuration[6:12]))}

    def content(self, configuration: Buffer) -> bytes:
        timed = (_TARGET_SETTINGS, _THRESHOLD, _PROFILE, *_PLATFORM_SETTINGS)
        return bytes(configuration[_CHANNEL if _kind_of(configuration) in timed else _KIND :])


class _Sensors(Sensors):
    def ids(self, datagrams: Datagrams) -> Ints:
        kinds, numbers = datagrams.field(_KIND, "u2"), datagrams.field(12, "u2")
        return np.select(
            [kinds == _POSITION, kinds == _ATTITUDE, kinds == _DYNAMIC_POSITION],
            [Role.POSITION.of(0), Role.ATTITUDE.of(numbers), Role.OTHER.of(numbers)],
        )

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        own = (datagrams.field(_KIND, "u2") == _POSITION) & (datagrams.sizes >= 28 + _TRAILER_BYTES)
        for name, offset in ("latitude_deg", 20), ("longitude_deg", 24):
            yield Readings(name, stamps_ns[own], datagrams[own].field(offset, "i4") / 1e6)


def _kind_of(datagram: bytes | memoryview) -> int:
    return int.from_bytes(datagram[_KIND : _KIND + 2], "little")


class Hac(SonarFormat):
    id = FormatId.HAC
    framing = _Framing()
    sensors = _Sensors()
    suffixes = ("hac",)
    opening_mark = RUNTIME_MARK
    is_echosounder = True
    fixed_marks = HEADER_MARK

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds = self.framing.kinds(opening)
        if _HAC_IDENTIFIER not in opening[kinds == _SIGNATURE].field(6, "u2"):
            return None
        channels = opening[_among(kinds, _CHANNELS) & (kinds != _TARGET_SETTINGS)]
        # An EK60 channel has a name with a serial number. Of others, the kind and number must do.
        names = {
            bytes(channel[12:60]).partition(b"\0")[0]
            if _kind_of(channel) == _EK60_CHANNEL
            else bytes(channel[_KIND:8])
            for channel in channels
        }
        pings = opening[_among(kinds, _PINGS) & (kinds != _SINGLE_TARGETS)]
        numbers = channels.field(6, "u2") if channels else pings.field(_CHANNEL, "u2")
        return Identity(
            f"HAC-{len(names)}ch-{zlib.crc32(b','.join(sorted(names))):08x}",
            "hac",
            is_stated=bool(channels),
            parts=frozenset(numbers.tolist()),
            has_pings=bool(pings),
            doubt="its channels are unknown",
            frequencies_hz={
                channel: value
                for each in channels
                for (name, channel), value in self.channel_settings(each).items()
                if name == "frequency_hz"
            },
        )

    def fixed_settings(self, configuration: Buffer) -> bytes:
        return bytes(configuration[6:10])  # The identifier, and the version of the format.

    def channel_settings(self, configuration: Buffer) -> dict[tuple[str, str], float]:
        def number(offset: int, width_bytes: int, steps: float) -> float:
            value = int.from_bytes(configuration[offset : offset + width_bytes], "little")
            return value / steps if 0 < value < 256**width_bytes - 1 else np.nan

        kind = _kind_of(configuration)
        if kind == _EK60 and len(configuration) >= 14 + _TRAILER_BYTES:
            return {("sound_speed_m_s", ""): number(12, 2, steps=10)}
        if kind == _EK60_CHANNEL and len(configuration) >= 132 + _TRAILER_BYTES:
            channel = str(int.from_bytes(configuration[6:8], "little"))
            return {
                ("sample_interval_s", channel): number(120, 4, steps=1e6),
                ("frequency_hz", channel): number(128, 4, steps=1),
            }
        return {}

    def closes_file(self, datagram: bytes | memoryview) -> bool:
        return _kind_of(datagram) == _END

    def closing(self, last_ns: int) -> bytes:
        seconds, rest_ns = divmod(last_ns, SECOND_NS)
        return struct.pack(
            "<IHHIHHII", 14, _END, rest_ns // _FRACTION_NS, seconds % 2**32, 1, 0, 0, 24
        )

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        kinds = self.framing.kinds(datagrams)
        for kind in {*kinds[_among(kinds, _PINGS)].tolist()} - {_PING, _SINGLE_TARGETS}:
            warn(NATIVE_ONLY.format(kind))
        for kind, record in (_PING, _SAMPLE), (_WIDE_PING, _WIDE_SAMPLE):
            pings, counts = _parse_pings(datagrams, kind, record, warn)
            for _, alike in groups(pings.field(_CHANNEL, "u2")):
                starts = pings.starts[alike]
                ones, firsts = np.ones_like(starts), starts + _SAMPLES
                yield Section(Planes(_SAMPLES), starts, ones, content=Content.PING_HEADERS)
                yield Section(
                    record.table(), firsts, counts[alike], content=Content.NUMBERED_LEVELS
                )

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        pings, counts = _parse_pings(pings, _PING, _SAMPLE, ignore)
        samples = pings.samples(pings.starts + _SAMPLES, 2 * counts, "i2")
        return {
            "echo_time": self.times(pings),
            "echo_channel": pings.field(_CHANNEL, "u2").astype("U5"),
            "echo_ping": pings.field(_PING_NUMBER, "u4"),
            "echo_sample_count": counts,
            "sample_number": samples[0::2].astype(np.uint16),
            "level_db": scaled(samples[1::2], 0.01),
        }


def _parse_pings(
    datagrams: Datagrams, kind: int, record: Record, warn: Warn
) -> tuple[Datagrams, Ints]:
    """The ping tuples of one kind, and how many samples each has."""
    pings = datagrams[datagrams.field(_KIND, "u2") == kind]
    pings = pings[
        fitting(pings, pings.starts + _SAMPLES, warn, pings.sizes >= _SAMPLES + _TRAILER_BYTES)
    ]
    return pings, (pings.sizes - _SAMPLES - _TRAILER_BYTES) // record.size_bytes
