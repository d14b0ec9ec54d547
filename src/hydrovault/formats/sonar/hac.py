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
from hydrovault.formats.sonar.base import SonarFormat, fitting, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, scaled
from hydrovault.formats.sonar.framing import Framing, stamps_from
from hydrovault.formats.sonar.records import Field, Record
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
        marks[_among(kinds, _CHANNELS)] = framing.RUNTIME_MARK
        marks[kinds == _THRESHOLD] = framing.FILTER_MARK
        marks[kinds == _SIGNATURE] = framing.HEADER_MARK
        return marks

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        kinds = self.kinds(datagrams)
        timed = (kinds < _ECHOSOUNDERS.start) | ((kinds >= _PINGS.start) & (kinds < _END))
        fraction_ns = datagrams.field(_FRACTION, "u2") * _FRACTION_NS
        return stamps_from(datagrams.field(_SECONDS, "u4"), fraction_ns, timed)

    def setting(self, configuration: memoryview) -> Hashable:
        kind = _kind_of(configuration)
        if kind in (_TARGET_SETTINGS, _THRESHOLD):
            return kind, bytes(configuration[_CHANNEL : _CHANNEL + 2])
        # A channel's number, and the number of the document that describes its echosounder.
        return kind, bytes(configuration[6:12])


def _kind_of(datagram: bytes | memoryview) -> int:
    return int.from_bytes(datagram[_KIND : _KIND + 2], "little")


class Hac(SonarFormat):
    id = FormatId.HAC
    framing = _Framing()

    def instrument(self, opening: Datagrams) -> str | None:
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
        return f"HAC-{len(names)}ch-{zlib.crc32(b','.join(sorted(names))):08x}.hac"

    def closes_file(self, datagram: bytes | memoryview) -> bool:
        return _kind_of(datagram) == _END

    def closing(self, last_ns: int) -> bytes:
        seconds, rest_ns = divmod(last_ns, SECOND_NS)
        return struct.pack(
            "<IHHIHHII", 14, _END, rest_ns // _FRACTION_NS, seconds % 2**32, 1, 0, 0, 24
        )

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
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
