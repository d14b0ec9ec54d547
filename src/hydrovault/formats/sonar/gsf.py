"""GSF, the Generic Sensor Format, in which surveys exchange processed soundings."""

from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.runs import Ints
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import gsf_framing as kinds
from hydrovault.formats.sonar import gsf_pings
from hydrovault.formats.sonar.base import NATIVE_ONLY, SonarFormat, holding, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Buffer, Datagrams
from hydrovault.formats.sonar.framing import HEADER_MARK
from hydrovault.formats.sonar.gsf_framing import GsfFraming, Subrecords, bodies, kinds_of
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.records import Field, Record
from hydrovault.formats.sonar.sensors import Role, Sensors

_ATTITUDE_HEAD = Record(Field("seconds", "u4"), Field("nanoseconds", "u4"), Field("count", "u2"))
_ATTITUDE = Record(
    Field("milliseconds", "u2"),
    Field("pitch", "i2"),
    Field("roll", "i2"),
    Field("heave", "i2"),
    Field("heading", "u2"),
)
_PREFIX = Field("size", "u4"), Field("id", "u4")
# Some loggers write a whole record for each reading, and then those are most of the file.
_LONE_ATTITUDE = Record(*_PREFIX, *_ATTITUDE_HEAD.fields.values(), *_ATTITUDE.fields.values())


class _Sensors(Sensors):
    is_in_pings = True

    def ids(self, datagrams: Datagrams) -> Ints:
        return np.where(kinds_of(datagrams) == kinds.ATTITUDE, Role.ATTITUDE.of(0), 0)


class Gsf(SonarFormat):
    id = FormatId.GSF
    framing = GsfFraming()
    sensors = _Sensors()
    suffixes = ("gsf",)
    opening_mark = HEADER_MARK
    fixed_marks = HEADER_MARK

    def identity(self, opening: Datagrams) -> Identity | None:
        headers = opening[kinds_of(opening) == kinds.HEADER]
        if not self.framing.recognised(headers).any():
            return None
        # The id of a ping's own subrecord is the format's number for its model of sonar.
        ids = Subrecords.of(pings := _pings(opening, ignore)).ids
        models = ids[ids > kinds.SCALE_FACTORS][:1].tolist()
        return Identity(
            "-".join(["GSF", *map(str, models)]),
            "gsf",
            is_stated=bool(pings),
            parts=frozenset(models),
            has_pings=bool(pings),
        )

    def fixed_settings(self, configuration: Buffer) -> bytes:
        return self.framing.content(configuration).partition(b"\0")[0]  # The version.

    def in_extract(self, datagram: Buffer) -> Buffer:
        # The summary states the times and bounds of the whole file.
        return b"" if kinds.kind_of(datagram) == kinds.SUMMARY else datagram

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        present = kinds_of(datagrams)
        if kinds.SINGLE_BEAM_PING in present:
            warn(NATIVE_ONLY.format("10, from a single beam,"))
        yield from gsf_pings.sections(_pings(datagrams, warn), warn)
        yield from _attitude_sections(datagrams[present == kinds.ATTITUDE], warn)

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        swaths = _pings(pings, ignore)
        return gsf_pings.arrays(swaths, self.times(swaths))


def _pings(datagrams: Datagrams, warn: Warn) -> Datagrams:
    pings = datagrams[kinds_of(datagrams) == kinds.PING]
    return pings[holding(pings, bodies(pings) + kinds.head_sizes(pings), warn)]


def _attitude_sections(attitudes: Datagrams, warn: Warn) -> Iterator[Section]:
    is_lone = attitudes.sizes == _LONE_ATTITUDE.size_bytes
    yield Section(_LONE_ATTITUDE.table(), starts := attitudes.starts[is_lone], np.ones_like(starts))
    batches = attitudes[~is_lone]
    heads = bodies(batches)
    firsts, counts = heads + _ATTITUDE_HEAD.size_bytes, _ATTITUDE_HEAD.read(batches, heads, "count")
    ok = holding(batches, firsts + counts * _ATTITUDE.size_bytes, warn)
    yield Section(_ATTITUDE_HEAD.table(), heads[ok], np.ones_like(heads[ok]))
    yield Section(_ATTITUDE.table(), firsts[ok], counts[ok])
