"""XTF, Triton's format for sidescan, which also wraps the packets of multibeams."""

import zlib
from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.runs import Ints
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import xtf_framing as xtf
from hydrovault.formats.sonar import xtf_r2sonic, xtf_sidescan
from hydrovault.formats.sonar.base import NATIVE_ONLY, SonarFormat, holding
from hydrovault.formats.sonar.datagrams import Arrays, Buffer, Datagrams, groups
from hydrovault.formats.sonar.framing import HEADER_MARK
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.records import Field, Record, packed
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors
from hydrovault.formats.sonar.xtf_framing import PING_HEAD_BYTES, XtfFraming, kinds_of

_START = packed("start", "u2 u1 u1 u2 u4 u4")
_DATE = packed("date", "u2 u1 u1 u1 u1 u1")
# The rest of a ping header is 32-bit words, but for a few flags.
_PING_HEAD = Record(*_START, *_DATE, *packed("rest", "u1 u2"))
_SENSOR_PACKETS = {
    xtf.ATTITUDE: Record(*_START, *packed("motion", "u4 " * 10), *_DATE, Field("fraction", "u2")),
    xtf.POSITION: Record(*_START, *_DATE, Field("fraction", "u2")),
    **dict.fromkeys((xtf.NAVIGATION, *xtf.GYROS), Record(*_START, *_DATE)),
}
_SENSOR_BYTES = 64

# For each source, best first: its kinds, its least size, and the offset of each quantity.
_PLACES = (
    (xtf.PINGS, PING_HEAD_BYTES, 160, 168),  # The sonar's own.
    ((xtf.POSITION,), _SENSOR_BYTES, 23, 31),
    ((xtf.NAVIGATION,), _SENSOR_BYTES, 33, 41),
    (xtf.PINGS, PING_HEAD_BYTES, 128, 136),  # The ship's.
)
_MOTIONS = (
    (xtf.PINGS, PING_HEAD_BYTES, {"pitch_deg": 204, "roll_deg": 208, "heave_m": 216}),
    (xtf.PINGS, PING_HEAD_BYTES, {"heading_deg": 212}),
    ((xtf.ATTITUDE,), _SENSOR_BYTES, {"pitch_deg": 30, "roll_deg": 34, "heave_m": 38}),
    (xtf.GYROS, _SENSOR_BYTES, {"heading_deg": 33}),
    ((xtf.ATTITUDE,), _SENSOR_BYTES, {"heading_deg": 50}),
)

# In the file header.
_SONAR, _NOTES = slice(18, 36), slice(36, xtf.NAVIGATION_UNITS)
_CHANNEL_NAME = slice(12, 28)


class _Sensors(Sensors):
    is_in_pings = True

    def ids(self, datagrams: Datagrams) -> Ints:
        kinds = kinds_of(datagrams)
        numbers = kinds << 8 | datagrams.field(3, "u1")
        roles = {
            Role.POSITION: (xtf.POSITION, xtf.NAVIGATION),
            Role.ATTITUDE: (xtf.ATTITUDE,),
            Role.OTHER: xtf.GYROS,
        }
        return np.select(
            [np.isin(kinds, own) for own in roles.values()], [r.of(numbers) for r in roles]
        )

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        kinds = kinds_of(datagrams)
        sources: list[tuple[tuple[int, ...], int, dict[str, int], str]]
        sources = [(own, size, offsets, "f4") for own, size, offsets in _MOTIONS]
        if xtf.DEGREES in datagrams[kinds == xtf.HEADER].field(xtf.NAVIGATION_UNITS, "u2"):
            sources += [
                (own, size, {"latitude_deg": y, "longitude_deg": x}, "f8")
                for own, size, y, x in _PLACES
            ]
        for rank, (wanted, least_bytes, offsets, code) in enumerate(sources):
            own = np.flatnonzero(np.isin(kinds, wanted) & (datagrams.sizes >= least_bytes))
            values = np.array([datagrams[own].field(at, code) for at in offsets.values()])
            # A logger leaves at zero what it does not know.
            with np.errstate(invalid="ignore"):
                own, values = own[stated := (values != 0).any(axis=0)], values[:, stated]
            ranks = rank << 8 | datagrams[own].field(3, "u1")
            for name, row in zip(offsets, values, strict=True):
                yield Readings(name, stamps_ns[own], row, ranks)


class Xtf(SonarFormat):
    id = FormatId.XTF
    framing = XtfFraming()
    sensors = _Sensors()
    suffixes = ("xtf",)
    opening_mark = fixed_marks = context_marks = HEADER_MARK

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds = kinds_of(opening)
        if len(kinds) < 2 or kinds[0] != xtf.HEADER:
            return None
        header, count = bytes(next(iter(opening))), int(xtf.channel_counts(opening[:1])[0])
        channels = (header[xtf.CHANNELS + n * xtf.CHANNEL_BYTES :] for n in range(count))
        names = [each[:1] + each[_CHANNEL_NAME].partition(b"\0")[0] for each in channels]
        sonar = header[_SONAR][:-2].partition(b"\0")[0] + header[_SONAR][-2:]
        return Identity(
            f"XTF-{count}ch-{zlib.crc32(b','.join([sonar, *names])):08x}",
            "xtf",
            is_stated=True,
            parts=frozenset(names),
            has_pings=bool(np.isin(kinds, xtf.PINGS).any()),
        )

    def fixed_settings(self, configuration: Buffer) -> bytes:
        return bytes(configuration[_NOTES.stop :])

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        pings = datagrams[np.isin(kinds_of(datagrams), xtf.PINGS)]
        pings = pings[holding(pings, pings.starts + PING_HEAD_BYTES, warn)]
        kinds = kinds_of(pings)
        for kind, alike in groups(kinds):
            starts = pings.starts[alike]
            yield Section(_PING_HEAD.table(PING_HEAD_BYTES), starts, np.ones_like(starts))
            if kind not in (xtf.SIDESCAN, *xtf.R2SONIC):
                warn(NATIVE_ONLY.format(kind))
        yield from xtf_sidescan.sections(pings[kinds == xtf.SIDESCAN], warn)
        yield from xtf_r2sonic.sections(pings[np.isin(kinds, xtf.R2SONIC)], warn)
        small = datagrams[datagrams.sizes == _SENSOR_BYTES]
        for kind, record in _SENSOR_PACKETS.items():
            starts = small.starts[kinds_of(small) == kind]
            yield Section(record.table(_SENSOR_BYTES), starts, np.ones_like(starts))

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        pings, arrays = pings[pings.sizes >= PING_HEAD_BYTES], Arrays()
        kinds = kinds_of(pings)
        if (header := pings[kinds == xtf.HEADER]) and (own := pings[kinds == xtf.SIDESCAN]):
            arrays |= xtf_sidescan.arrays(header, own, self.times(own))
        if own := pings[np.isin(kinds, xtf.R2SONIC)]:
            arrays |= xtf_r2sonic.arrays(own, self.times(own))
        return arrays
