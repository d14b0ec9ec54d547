"""The position, attitude and heading datagrams of .all and .wcd files."""

from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.runs import Ints, spread
from hydrovault.formats.model import NO_TIME
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.records import Record
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors

_KIND, _COUNT, _ENTRIES, _NETWORK_SENSOR, _POSITION_SYSTEM = 5, 20, 22, 22, 36
_POSITION, _ATTITUDE, _NETWORK_ATTITUDE, _HEADING = b"PAnH"
_HEIGHT_AND_TILT = list(b"hJ")
_INACTIVE, _SECOND_CHOICE, _EDITED = 1 << 12, 1 << 8, -1
_PROCESSED_HEAD_BYTES = 42
# Each quantity's offset, type, and steps to its unit.
_PLACE = {"latitude_deg": (20, "i4", 2e7), "longitude_deg": (24, "i4", 1e7)}
_MOTION = {"heave_m": (30, "i2", 1e2), "roll_deg": (32, "i2", 1e2), "pitch_deg": (34, "i2", 1e2)}
_IN_PROCESSED_PINGS = {0xE1: _PLACE, 0xE3: _PLACE | _MOTION, 0xE5: _PLACE | _MOTION}
# For each quantity, the bit of the descriptor that tells whether the sonar uses it, and its value.
_IN_USE = {"heading": (1, 1), "roll": (2, 0), "pitch": (4, 0), "heave": (8, 0)}


class KongsbergAllSensors(Sensors):
    def ids(self, datagrams: Datagrams) -> Ints:
        kinds = datagrams.field(_KIND, "u1")
        return np.select(
            [
                kinds == _POSITION,
                kinds == _ATTITUDE,
                kinds == _NETWORK_ATTITUDE,
                np.isin(kinds, [_HEADING, *_HEIGHT_AND_TILT]),
            ],
            [
                Role.POSITION.of(datagrams.field(_POSITION_SYSTEM, "u1") & 3),
                Role.ATTITUDE.of(kinds << 8 | _descriptors(datagrams, records.ATTITUDE) & 0x30),
                Role.ATTITUDE.of(kinds << 8 | datagrams.field(_NETWORK_SENSOR, "u1") & 0x30),
                Role.OTHER.of(kinds),
            ],
        )

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        kinds = np.where(stamps_ns != NO_TIME, datagrams.field(_KIND, "u1"), 0)
        own = (kinds == _POSITION) & (datagrams.sizes > _POSITION_SYSTEM + 3)
        systems = datagrams[own].field(_POSITION_SYSTEM, "u1")
        ranks = np.where(systems & 0x80, 0, _INACTIVE) + (systems & 3)
        for name, offset, steps in ("latitude_deg", 20, 2e7), ("longitude_deg", 24, 1e7):
            yield Readings(name, stamps_ns[own], datagrams[own].field(offset, "i4") / steps, ranks)

        own, record = kinds == _ATTITUDE, records.ATTITUDE
        entries, times_ns, descriptors = _entries(datagrams[own], stamps_ns[own], record)
        for name, (bit, in_use) in _IN_USE.items():
            ranks = np.where(descriptors & bit == in_use, 0, _INACTIVE) + (descriptors & 0x30)
            values = record.read(datagrams, entries, name) / 100
            yield Readings(f"{name}_{'m' if name == 'heave' else 'deg'}", times_ns, values, ranks)

        own, record = kinds == _HEADING, records.READING
        entries, times_ns, _ = _entries(datagrams[own], stamps_ns[own], record)
        headings_deg = record.read(datagrams, entries, "value") / 100
        yield Readings("heading_deg", times_ns, headings_deg, _SECOND_CHOICE)

        # MB-System puts its edited navigation into the pings, so that comes first.
        for kind, fields in _IN_PROCESSED_PINGS.items():
            if (own := (kinds == kind) & (datagrams.sizes > _PROCESSED_HEAD_BYTES)).any():
                for name, (offset, code, steps) in fields.items():
                    values = datagrams[own].field(offset, code) / steps
                    yield Readings(name, stamps_ns[own], values, _EDITED)


def _descriptors(batches: Datagrams, record: Record) -> Ints:
    """The byte that follows the entries."""
    ends = batches.starts + _ENTRIES + batches.field(_COUNT, "u2") * record.size_bytes
    return batches.at(ends, "u1")


def _entries(batches: Datagrams, stamps_ns: Ints, record: Record) -> tuple[Ints, Ints, Ints]:
    """Where each entry lies, its time, and its datagram's descriptor."""
    counts = batches.field(_COUNT, "u2")
    counts = counts * (_ENTRIES + counts * record.size_bytes <= batches.sizes - 3)
    entries = spread(batches.starts + _ENTRIES, counts, record.size_bytes)
    times_ns = np.repeat(stamps_ns, counts) + batches.at(entries, "u2") * 1_000_000
    return entries, times_ns, np.repeat(_descriptors(batches, record), counts)
