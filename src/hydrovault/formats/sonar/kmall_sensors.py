"""The position and attitude datagrams of KMALL."""

from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.runs import Ints, spread
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import stamps_from, tag
from hydrovault.formats.sonar.kmall_records import ATTITUDE
from hydrovault.formats.sonar.sensors import Readings, Role, Sensors

_KIND, _BODY, _SENSOR = 4, 20, 22
_POSITIONS, _ATTITUDES = (tag("#SPO"), tag("#CPO")), tag("#SKM")
_ROLES = {
    **dict.fromkeys(_POSITIONS, Role.POSITION),
    _ATTITUDES: Role.ATTITUDE,
    **dict.fromkeys(map(tag, ("#SPE", "#SPD", "#SHA", "#SHI", "#SDE")), Role.OTHER),
}
_HEAVE = tag("#CHE")
_INACTIVE, _SECOND_CHOICE, _THIRD_CHOICE = 1 << 12, 1 << 8, 2 << 8
# The bits of an attitude sample's status that say "invalid".
_INVALID = {
    "latitude_deg": 1,
    "longitude_deg": 1,
    "roll_deg": 2,
    "pitch_deg": 2,
    "heading_deg": 4,
    "heave_m": 8,
}


class KmallSensors(Sensors):
    def ids(self, datagrams: Datagrams) -> Ints:
        kinds = datagrams.field(_KIND, "u4")
        numbers = kinds << 8 | datagrams.field(_SENSOR, "u1")
        ids = np.where(kinds == _HEAVE, Role.OTHER.of(kinds << 8), 0)
        for kind, role in _ROLES.items():
            ids[kinds == kind] = role.of(numbers[kinds == kind])
        return ids

    def readings(self, datagrams: Datagrams, stamps_ns: Ints) -> Iterator[Readings]:
        kinds = datagrams.field(_KIND, "u4")
        for kind, choice in zip(_POSITIONS, (0, _SECOND_CHOICE), strict=True):
            data = datagrams.starts + _BODY + datagrams.field(_BODY, "u2")
            own = (kinds == kind) & (data + 28 <= datagrams.stops)
            ranks = _ranks(datagrams[own], status_offset=_SENSOR + 2) + choice
            for name, offset in ("latitude_deg", 12), ("longitude_deg", 20):
                yield Readings(name, stamps_ns[own], datagrams.at(data[own] + offset, "f8"), ranks)
        yield from _attitudes(datagrams[kinds == _ATTITUDES])


def _ranks(datagrams: Datagrams, status_offset: int) -> Ints:
    is_active = datagrams.field(status_offset, "u1") & 1 != 0
    return np.asarray(np.where(is_active, 0, _INACTIVE) + datagrams.field(_SENSOR, "u1"))


def _attitudes(batches: Datagrams) -> Iterator[Readings]:
    firsts = batches.starts + _BODY + batches.field(_BODY, "u2")
    counts, sizes = batches.field(_BODY + 6, "u2"), batches.field(_BODY + 8, "u2")
    fits = (firsts + counts * sizes <= batches.stops) & (sizes >= ATTITUDE.offsets["heave_m"] + 4)
    samples = spread(firsts, counts := counts * fits, sizes)
    seconds, nanoseconds, status = (
        ATTITUDE.read(batches, samples, name) for name in ("seconds", "nanoseconds", "status")
    )
    times_ns = stamps_from(seconds, nanoseconds)
    ranks = np.repeat(_ranks(batches, status_offset=_SENSOR + 1), counts) + _THIRD_CHOICE
    # A sensor without a position leaves zeros there.
    is_placed = ATTITUDE.read(batches, samples, "latitude_deg") != 0
    for name, bit in _INVALID.items():
        valid = (status & bit == 0) & (is_placed | (bit != 1))
        values = np.where(valid, ATTITUDE.read(batches, samples, name), np.nan)
        yield Readings(name, times_ns, values, ranks)
