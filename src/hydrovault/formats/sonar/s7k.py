"""Reson's .s7k, after the layouts that open readers use. No logger's file was at hand to try."""

import struct
from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.runs import Ints, spread
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import NO_TIME, FormatId
from hydrovault.formats.sonar import s7k_arrays, s7k_pings
from hydrovault.formats.sonar import s7k_framing as s7k
from hydrovault.formats.sonar.base import NATIVE_ONLY, SonarFormat
from hydrovault.formats.sonar.datagrams import Arrays, Buffer, Datagrams, groups
from hydrovault.formats.sonar.framing import HEADER_MARK, OTHER_SETTINGS_MARK, RUNTIME_MARK
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.records import Field, Record, like_records, packed
from hydrovault.formats.sonar.s7k_framing import (
    CHECKSUM_BYTES,
    FRAME,
    S7kFraming,
    bodies,
    field,
    whole,
)
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors

_POSITION, _DEPTH, _MOTION, _HEADING, _NAVIGATION, _ATTITUDES = 1003, 1008, 1012, 1013, 1015, 1016
_CUSTOM_ATTITUDE = 1004
_ROLES = {
    Role.POSITION: (_POSITION, _NAVIGATION),
    Role.ATTITUDE: (_MOTION, _ATTITUDES, _CUSTOM_ATTITUDE),
    Role.OTHER: (_HEADING, _DEPTH),
}

# Angles are in radians. Each field that is read has the name of its quantity.
_PLACE = Field("latitude_deg", "f8"), Field("longitude_deg", "f8")
_TILT = Field("roll_deg", "f4"), Field("pitch_deg", "f4"), Field("heave_m", "f4")
_COURSE = Field("heading_deg", "f4")
_SENSOR_BODIES = {
    _POSITION: Record(
        *packed("datum", "u4 f4"), *_PLACE, Field("height", "f8"), Field("grid", "u1")
    ),
    _MOTION: Record(*_TILT),
    _HEADING: Record(_COURSE),
    _NAVIGATION: Record(Field("reference", "u1"), *_PLACE, *packed("rest", "f4 " * 5), _COURSE),
}
_ATTITUDE = Record(Field("milliseconds", "u2"), *_TILT, _COURSE)

_CATALOGUE_HEAD_BYTES, _CATALOGUE_COUNT = 14, 6
_CATALOGUE_ENTRY = Record(*packed("entry", "u4 u8 u2 u2 u2 u2 u2 f4 u1 u1 u4 u8 u8"))

_WITH_ARRAYS = (s7k.DETECTIONS, s7k.BEAMFORMED, s7k.WATER_COLUMN)
_WITHOUT_ARRAYS = (s7k.BATHYMETRY, 7008, s7k.SEGMENTED_DETECTIONS)
_MOST_KINDS = 32


class _Sensors(Sensors):
    def ids(self, datagrams: Datagrams) -> Ints:
        kinds = field(datagrams, "kind")
        numbers = s7k.sources(datagrams) << 12 | kinds & 0xFFF
        chosen = [np.isin(kinds, own) for own in _ROLES.values()]
        return np.select(chosen, [role.of(numbers) for role in _ROLES])

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        for kind, record in _SENSOR_BODIES.items():
            own = whole(datagrams, kind)
            own = own[bodies(own) + record.size_bytes <= own.stops - CHECKSUM_BYTES]
            if kind == _POSITION:  # It may be in metres instead.
                own = own[record.read(own, bodies(own), "grid") == 0]
            yield from _readings(record, own, bodies(own), stamps_ns[datagrams.holding(own.starts)])
        own, firsts, counts = _attitudes(datagrams)
        entries, owners = (
            spread(firsts, counts, _ATTITUDE.size_bytes),
            np.repeat(np.arange(len(own)), counts),
        )
        times_ns = stamps_ns[datagrams.holding(entries)]
        times_ns += (times_ns != NO_TIME) * _ATTITUDE.read(own, entries, "milliseconds") * 1_000_000
        yield from _readings(_ATTITUDE, own[owners], entries, times_ns)


def _readings(
    record: Record, owners: Datagrams, starts: Ints, times_ns: Ints
) -> Iterator[Readings]:
    ranks = field(owners, "kind") << 48 | s7k.sources(owners)
    for name in (each.name for each in (*_PLACE, *_TILT, _COURSE) if each.name in record.fields):
        with np.errstate(all="ignore"):
            values = record.read(owners, starts, name).astype(np.float64)
            values = np.degrees(values) if name.endswith("_deg") else values
            values = np.where((values < 0) & (name == _COURSE.name), values + 360, values)
        yield Readings(name, times_ns, values, ranks)


def _attitudes(records: Datagrams) -> tuple[Datagrams, Ints, Ints]:
    """The records that hold several attitudes, where those begin, and how many they are."""
    starts = bodies(own := whole(records, _ATTITUDES))
    counts = own.at(starts, "u1")
    ok = starts + 1 + counts * _ATTITUDE.size_bytes <= own.stops - CHECKSUM_BYTES
    return own[ok], starts[ok] + 1, counts[ok]


class S7k(SonarFormat):
    id = FormatId.S7K
    framing = S7kFraming()
    sensors = _Sensors()
    suffixes = ("s7k",)
    opening_mark = HEADER_MARK
    context_marks = RUNTIME_MARK | OTHER_SETTINGS_MARK

    def identity(self, opening: Datagrams) -> Identity | None:
        if not opening:
            return None
        own = opening[np.isin(field(opening, "kind"), (s7k.SETTINGS, *s7k.PINGS))]
        serials = own.at(bodies(own), "u4").tolist()
        heads = frozenset(zip(field(own, "device").tolist(), serials, strict=True))
        return Identity(
            "Reson{}-{}".format(*min(heads)) if heads else "Reson",
            "s7k",
            is_stated=bool(heads),
            parts=heads,
            has_pings=bool(heads),
        )

    def in_extract(self, datagram: Buffer) -> Buffer:
        """The catalogue holds offsets into the whole file, and the header may say where it lies."""
        kind, (_, cut) = s7k.kind_of(datagram), struct.unpack_from("<II", datagram, 8)
        if kind == s7k.CATALOGUE:
            return b""
        if kind != s7k.FILE_HEADER or not FRAME.size_bytes <= cut <= len(datagram) - CHECKSUM_BYTES:
            return datagram
        header = bytearray(datagram[:cut])
        struct.pack_into("<III", header, FRAME.offsets["size"], cut + CHECKSUM_BYTES, 0, 0)
        return bytes(header) + struct.pack("<I", sum(header) % 2**32)

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        kinds, starts = field(datagrams, "kind"), bodies(datagrams)
        if not np.isin(kinds, _WITH_ARRAYS).any():
            for kind in np.intersect1d(kinds, _WITHOUT_ARRAYS).tolist():
                warn(NATIVE_ONLY.format(kind))
        yield from s7k_pings.sections(datagrams, warn)
        yield Section(_ATTITUDE.table(), *_attitudes(datagrams)[1:])
        yield _catalogue_section(whole(datagrams, s7k.CATALOGUE))

        is_usual = starts - datagrams.starts == FRAME.size_bytes
        for _, alike in groups(kinds[is_usual], most=_MOST_KINDS):
            frames = datagrams.starts[is_usual][alike]
            yield Section(FRAME.table(), frames, np.ones_like(frames))
        # The other bodies of one kind and size are records too, even of a kind that is unknown.
        sizes = datagrams.stops - CHECKSUM_BYTES - starts
        others = ~np.isin(kinds, (*s7k_pings.MODELLED, _ATTITUDES, s7k.CATALOGUE)) & (sizes > 0)
        for key, alike in groups(kinds[others] << 28 | sizes[others], most=_MOST_KINDS):
            (kind, size), own = divmod(key, 1 << 28), starts[others][alike]
            if kind in _SENSOR_BODIES and size <= MAX_UNIT_BYTES:
                yield Section(_SENSOR_BODIES[kind].table(size), own, np.ones_like(own))
            else:
                yield from like_records(own, size)

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        return s7k_arrays.arrays(pings)


def _catalogue_section(catalogues: Datagrams) -> Section:
    firsts = bodies(catalogues) + _CATALOGUE_HEAD_BYTES
    room = (catalogues.stops - CHECKSUM_BYTES - firsts) // _CATALOGUE_ENTRY.size_bytes
    counts = np.minimum(catalogues.at(bodies(catalogues) + _CATALOGUE_COUNT, "u4"), room)
    return Section(_CATALOGUE_ENTRY.table(), firsts[counts > 0], counts[counts > 0])
