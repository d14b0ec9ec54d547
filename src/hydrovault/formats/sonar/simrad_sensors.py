"""The position and attitude in Simrad .raw files: NMEA sentences and motion datagrams."""

import re
import zlib
from collections.abc import Iterator
from functools import reduce
from math import nan
from operator import xor

import numpy as np

from hydrovault.codecs.sonar.runs import Ints
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import tag
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors

_KIND, _BODY = 4, 16
_NMEA, _MOTION, _FULL_MOTION, _EK60_SAMPLES = map(tag, ("NME0", "MRU0", "MRU1", "RAW0"))
_SENTENCE = re.compile(rb"\$(\w\w(GGA|GLL|RMC|HDT|VTG),[^*\0\r\n]{0,200})(?:\*([0-9A-Fa-f]{2}))?")
# In the order of preference: the field of the latitude, that of the status, and "no fix" there.
_FIXES = {b"GGA": (2, 6, b"0"), b"GLL": (1, 6, b"V"), b"RMC": (3, 2, b"V")}
# For each kind, where it has which quantity.
_FIELDS = {
    _MOTION: {"heave_m": 16, "roll_deg": 20, "pitch_deg": 24, "heading_deg": 28},
    _FULL_MOTION: {
        "latitude_deg": 36,
        "longitude_deg": 44,
        "roll_deg": 56,
        "pitch_deg": 60,
        "heading_deg": 64,
        "heave_m": 68,
    },
    _EK60_SAMPLES: {"heave_m": 52, "roll_deg": 56, "pitch_deg": 60},
}
_AFTER_SENTENCES = 1 << 40


class SimradSensors(Sensors):
    def ids(self, datagrams: Datagrams) -> Ints:
        kinds = datagrams.field(_KIND, "u4")
        ids = np.where(np.isin(kinds, (_MOTION, _FULL_MOTION)), Role.ATTITUDE.of(kinds), 0)
        for place, kind, fields in _sentences(datagrams):
            ids[place] = (Role.POSITION if kind in _FIXES else Role.OTHER).of(zlib.crc32(fields[0]))
        return ids

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        kinds = datagrams.field(_KIND, "u4")
        for rank, (kind, offsets) in enumerate(_FIELDS.items(), _AFTER_SENTENCES):
            own = (kinds == kind) & (datagrams.sizes >= max(offsets.values()) + 8)
            for name, offset in offsets.items():
                code = "f8" if name.endswith("itude_deg") else "f4"
                yield Readings(name, stamps_ns[own], datagrams[own].field(offset, code), rank)
        yield from _sentence_readings(datagrams, stamps_ns)


def _sentence_readings(datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
    rows: dict[str, list[tuple[int, float, int]]] = {}
    for place, kind, fields in _sentences(datagrams):
        choice = list(_FIXES).index(kind) if kind in _FIXES else 0
        rank = choice << 16 | int.from_bytes(fields[0][:2], "big")
        for name, value in _values(kind, fields).items():
            rows.setdefault(name, []).append((place, value, rank))
    for name, own_rows in rows.items():
        places, values, ranks = map(np.array, zip(*own_rows, strict=True))
        yield Readings(name, stamps_ns[places], values, ranks)


def _sentences(datagrams: Datagrams) -> Iterator[tuple[int, bytes, list[bytes]]]:
    """The navigation sentences that are not garbled: each one's datagram, kind and fields."""
    places = np.flatnonzero(datagrams.field(_KIND, "u4") == _NMEA)
    for place, datagram in zip(places.tolist(), datagrams[places], strict=True):
        found = _SENTENCE.search(datagram[_BODY:-4])
        if found and (not found[3] or int(found[3], 16) == reduce(xor, found[1])):
            yield place, found[2], found[1].split(b",")


def _values(kind: bytes, fields: list[bytes]) -> dict[str, float]:
    fields = fields + [b""] * 7
    if kind not in _FIXES:
        return {"heading_deg": _number(fields[1])} if kind == b"HDT" else {}
    first, status, no_fix = _FIXES[kind]
    if fields[status] == no_fix:
        return {"latitude_deg": nan, "longitude_deg": nan}
    return {
        "latitude_deg": _degrees(*fields[first : first + 2], signs={b"N": 1, b"S": -1}),
        "longitude_deg": _degrees(*fields[first + 2 : first + 4], signs={b"E": 1, b"W": -1}),
    }


def _degrees(*fields: bytes, signs: dict[bytes, int]) -> float:
    degrees, minutes = divmod(_number(fields[0]), 100)
    return signs.get(fields[1], nan) * (degrees + minutes / 60)


def _number(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return nan
