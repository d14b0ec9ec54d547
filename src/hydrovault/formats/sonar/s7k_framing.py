"""The outside of Reson's 7k records: a frame, a body and a checksum."""

from collections.abc import Hashable

import numpy as np

from hydrovault.codecs.sonar.runs import Bytes, Ints, Mask, anywhere, long_byte_sums
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.formats.sonar.framing import Framing, days_from, marks_from, stamps_from
from hydrovault.formats.sonar.records import Field, Record

FRAME = Record(
    Field("protocol", "u2"),
    Field("body_distance", "u2"),
    Field("sync", "u4"),
    Field("size", "u4"),
    Field("optional_offset", "u4"),
    Field("optional_id", "u4"),
    Field("year", "u2"),
    Field("day", "u2"),
    Field("seconds", "f4"),
    Field("hour", "u1"),
    Field("minute", "u1"),
    Field("version", "u2"),
    Field("kind", "u4"),
    Field("device", "u4"),
    Field("reserved", "u2"),
    Field("enumerator", "u2"),
    Field("more_reserved", "u4"),
    Field("flags", "u2"),
    Field("spare", "u2"),
    Field("more_spare", "u4"),
    Field("fragments", "u4"),
    Field("fragment", "u4"),
)
CHECKSUM_BYTES = 4
HAS_CHECKSUM = 1  # In the flags.

# Kinds of record.
SETTINGS, GEOMETRY, BATHYMETRY, GAINS, BEAMFORMED = 7000, 7004, 7006, 7010, 7018
DETECTIONS, SNIPPETS, WATER_COLUMN, FILE_HEADER, CATALOGUE = 7027, 7028, 7042, 7200, 7300
SEGMENTED_DETECTIONS = 7047
PINGS = (
    BATHYMETRY, GAINS, BEAMFORMED, DETECTIONS, SNIPPETS, WATER_COLUMN,
    7002, 7007, 7008, 7011, 7012, 7017, 7019, 7038, 7041, 7048, 7057, 7058,
)  # fmt: skip
"""Those whose bodies begin with a serial number, a ping number and a place in a multi-ping."""
PING_NUMBER, _MULTI_PING = 8, 12
_SEGMENTED_PING_NUMBER = 22

_SYNC = 0x0000FFFF
_PROTOCOLS = range(4, 16)  # Earlier ones have another frame.
_MARKS = {
    **dict.fromkeys((*PINGS, SEGMENTED_DETECTIONS), framing.PING_MARK),
    FILE_HEADER: framing.HEADER_MARK,
    # Offsets, geodesy, the sonar's configuration, its version and its installation.
    **dict.fromkeys((1000, 1001, 1002, 1011, 1020, 7001, 7022, 7030), framing.INSTALLATION_MARK),
    # Each of these three may come with every ping or only once, so each has a mark of its own.
    SETTINGS: framing.RUNTIME_MARK,
    GEOMETRY: framing.OTHER_SETTINGS_MARK,
    7503: framing.FILTER_MARK,
    1009: framing.ENVIRONMENT_MARK,
}


def field(records: Datagrams, name: str) -> Ints:
    """One field of each record's frame."""
    return FRAME.read(records, records.starts, name)


def bodies(records: Datagrams) -> Ints:
    """Where each record's contents begin."""
    return records.starts + FRAME.offsets["sync"] + field(records, "body_distance")


def sources(records: Datagrams) -> Ints:
    """A number for the device that each record is from."""
    return field(records, "device") << 16 | field(records, "enumerator")


def whole(records: Datagrams, kind: int) -> Datagrams:
    """The records of one kind that are not fragments of a larger one."""
    own = records[field(records, "kind") == kind]
    has_count = bodies(own) - own.starts >= FRAME.size_bytes
    return own[~has_count | (field(own, "fragments") <= 1)]


def kind_of(record: Buffer) -> int:
    return int.from_bytes(record[FRAME.offsets["kind"] :][:4], "little")


class S7kFraming(Framing):
    """The framing of Reson's records.

    Loggers write wrong checksums, so those confirm nothing.
    """

    length_offset = FRAME.offsets["size"]
    length_excess = 0
    least_bytes = 56
    has_trailer = False
    counts_pings = True
    restated_marks = framing.RUNTIME_MARK | framing.OTHER_SETTINGS_MARK | framing.FILTER_MARK

    def beginnings(self, data: Bytes, big_endian: bool, places: slice, most_bytes: int) -> Mask:
        return np.asarray(anywhere(data[FRAME.offsets["sync"] :], "u4", False)[places] == _SYNC)

    def plausible(self, heads: Datagrams) -> Mask:
        protocols, frame_bytes = field(heads, "protocol"), bodies(heads) - heads.starts
        fits = (frame_bytes >= self.least_bytes - CHECKSUM_BYTES) & (frame_bytes <= 256)
        fits &= frame_bytes + CHECKSUM_BYTES <= heads.sizes
        is_known = (protocols >= _PROTOCOLS.start) & (protocols < _PROTOCOLS.stop)
        return np.asarray((field(heads, "sync") == _SYNC) & is_known & fits)

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        summed = datagrams[field(datagrams, "flags") & HAS_CHECKSUM != 0]
        sums = long_byte_sums(summed.data, summed.starts, summed.sizes - CHECKSUM_BYTES)
        # The length field may be cleared by now, so the size itself stands in for it.
        for shift in 0, 8, 16, 24:
            sums += (summed.sizes >> shift & 0xFF) - (field(summed, "size") >> shift & 0xFF)
        summed.toggle(summed.stops - CHECKSUM_BYTES, CHECKSUM_BYTES, sums)

    def kinds(self, datagrams: Datagrams) -> Ints:
        return field(datagrams, "kind")

    def marks(self, datagrams: Datagrams) -> Ints:
        return marks_from(self.kinds(datagrams), _MARKS)

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        year, day, hour, minute = (field(datagrams, n) for n in ("year", "day", "hour", "minute"))
        with np.errstate(invalid="ignore"):
            seconds = field(datagrams, "seconds").astype(np.float64)
            valid = (seconds >= 0) & (seconds < 61) & (hour < 24) & (minute < 60)
        valid &= (year > 1970) & (year < 2200) & (day >= 1) & (day <= 366)
        # The catalogue is written when the file is closed, perhaps by another clock.
        valid &= self.kinds(datagrams) != CATALOGUE
        microseconds = np.rint(np.where(valid, seconds, 0) * 1e6).astype(np.int64)
        minutes = (days_from(year, 1, day) * 24 + hour) * 60 + minute
        return stamps_from(60 * minutes, 1000 * microseconds, valid)

    def ping_numbers(self, pings: Datagrams) -> tuple[Ints, Ints]:
        kinds = self.kinds(pings)
        shifts = (kinds == SEGMENTED_DETECTIONS) * (_SEGMENTED_PING_NUMBER - PING_NUMBER)
        starts = bodies(pings) + shifts
        slots = (
            kinds << 32 | field(pings, "enumerator") << 16 | pings.at(starts + _MULTI_PING, "u2")
        )
        return pings.at(starts + PING_NUMBER, "u4"), slots

    def sets(self, configuration: Buffer) -> set[Hashable]:
        return {bytes(configuration[FRAME.offsets["kind"] : FRAME.offsets["more_reserved"]])}

    def content(self, configuration: Buffer) -> bytes:
        body = FRAME.offsets["sync"] + int.from_bytes(configuration[2:4], "little")
        return bytes(configuration[body:-CHECKSUM_BYTES])
