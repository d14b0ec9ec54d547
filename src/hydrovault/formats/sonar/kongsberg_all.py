"""Kongsberg .all and .wcd, in either byte order."""

from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.sonar import kongsberg_all_lists as lists
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.base import SonarFormat, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, joined
from hydrovault.formats.sonar.framing import PING_MARK
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.kongsberg_all_arrays import readers
from hydrovault.formats.sonar.kongsberg_all_framing import (
    INSTALLATION,
    ONLY_IN_ALL,
    WATER_COLUMN,
    KongsbergAllFraming,
)
from hydrovault.formats.sonar.kongsberg_all_lists import COUNTER, MODEL, SERIAL, Found, find
from hydrovault.formats.sonar.kongsberg_all_sensors import KongsbergAllSensors

_SECOND_SERIAL = 20  # An offset in installation datagrams.


class KongsbergAll(SonarFormat):
    id = FormatId.KONGSBERG_ALL
    framing = KongsbergAllFraming()
    sensors = KongsbergAllSensors()
    suffixes = ("all", "wcd")

    def identity(self, opening: Datagrams) -> Identity | None:
        kinds, marks = self.framing.kinds(opening), self.framing.marks(opening)
        installations, pings = opening[kinds == INSTALLATION], opening[marks == PING_MARK]
        if not (named := installations or pings or opening[marks != 0] or opening):
            return None
        model, serials = int(named.field(MODEL, "u2")[0]), named.field(SERIAL, "u2").tolist()
        heads = serials + pings.field(SERIAL, "u2").tolist()
        heads += installations.field(_SECOND_SERIAL, "u2").tolist()
        water_column = WATER_COLUMN in kinds and not np.isin(kinds, list(ONLY_IN_ALL)).any()
        return Identity(
            f"EM{model}-{min(serials)}",
            "wcd" if water_column else "all",
            is_stated=bool(installations),
            parts=frozenset((model, head) for head in heads),
            has_pings=bool(pings),
        )

    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        present = set(map(chr, np.unique(self.framing.kinds(datagrams)).tolist()))
        for shape in lists.TABLES:
            if shape.kind in present:
                yield from _table_sections(find(datagrams, shape, warn))
        if lists.FANS.kind in present:
            yield from _fan_sections(find(datagrams, lists.FANS, warn))
        if lists.NETWORK_ATTITUDES.kind in present:
            yield from _network_attitude_sections(find(datagrams, lists.NETWORK_ATTITUDES, warn))

    def ping_arrays(self, pings: Datagrams) -> Arrays:
        present, parts = set(self.framing.kinds(pings).tolist()), []
        for row, shape, contents in readers(pings):
            if ord(shape.kind) in present:
                found = find(pings, shape, ignore)
                heads = {
                    f"{row}_time": self.times(found.datagrams),
                    f"{row}_ping": found.datagrams.field(COUNTER, "u2"),
                    f"{row}_head": found.datagrams.field(SERIAL, "u2"),
                }
                parts.append(heads | contents(found))
        return joined(parts)


def _table_sections(found: Found) -> Iterator[Section]:
    shape, heads = found.shape, len(np.unique(found.datagrams.field(SERIAL, "u2")))
    yield Section(shape.record.table(period=heads), found.firsts, found.counts)
    if not shape.sample:
        return
    yield Section(shape.sample.table(), found.ends, counts := found.sample_counts)
    if shape.pixels_field:
        starts = found.ends + counts * shape.sample.size_bytes
        pixels = found.datagrams.field(*shape.pixels_field)
        # All the levels come first, and then all the distances along the track.
        for firsts in starts, starts + pixels * records.PIXEL.size_bytes:
            yield Section(records.PIXEL.table(period=heads), firsts, pixels)


def _fan_sections(fans: Found) -> Iterator[Section]:
    beams, head_bytes = fans.positions, records.BEAM.size_bytes
    distance = head_bytes - records.BEAM.offsets["sample_count"]
    yield Section(records.BEAM.table(), beams, np.ones_like(beams))
    counts = fans.read("sample_count")
    yield Section(Image(), beams + head_bytes, counts, distance, Content.AMPLITUDES)


def _network_attitude_sections(attitudes: Found) -> Iterator[Section]:
    entries, record = attitudes.positions, attitudes.shape.record
    sensors = np.repeat(attitudes.datagrams.field(22, "u1"), attitudes.counts)
    for key, alike in groups(sensors << 8 | attitudes.read("message_bytes"), most=4):
        starts = entries[alike]
        yield Section(record.table(), starts, np.ones_like(starts))
        if message_bytes := key & 0xFF:
            yield Section(Planes(message_bytes), starts + record.size_bytes, np.ones_like(starts))
