"""Where the beams and samples lie in the records of a Reson ping, and their models."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.runs import Chain, Ints, Mask, spread, totals
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section
from hydrovault.formats.base import Warn
from hydrovault.formats.sonar import s7k_framing as s7k
from hydrovault.formats.sonar.base import holding
from hydrovault.formats.sonar.datagrams import Datagrams, groups
from hydrovault.formats.sonar.records import Field, Record, amplitudes, column, like_records, packed
from hydrovault.formats.sonar.s7k_framing import bodies, field, whole

DETECTION = Record(
    Field("beam", "u2"),
    Field("sample", "f4"),
    Field("angle_rad", "f4"),
    Field("flags", "u4"),
    Field("quality", "u4"),
    Field("uncertainty", "f4"),
    Field("amplitude", "f4"),
    Field("first_gate", "f4", follows=("sample",)),
    Field("last_gate", "f4", follows=("sample", "first_gate")),
)
# What processing software may append for each detection.
_PROCESSED = Record(
    Field("z_m", "f4"),
    Field("x_m", "f4"),
    Field("y_m", "f4", follows=("z_m",)),
    *packed("angles", "f4 f4"),
)
_SNIPPET = Record(
    Field("beam", "u2"),
    Field("first_sample", "u4", follows=("bottom_sample",)),
    Field("bottom_sample", "u4"),
    Field("last_sample", "u4", follows=("bottom_sample", "first_sample")),
)
BEAMFORMED_SAMPLE = Record(Field("amplitude", "u2"), Field("phase", "i2"))

# The sizes of the heads of bodies.
_DETECTIONS_BYTES, _PROCESSED_BYTES, _SNIPPETS_BYTES = 99, 45, 46
_BEAMFORMED_BYTES, _WATER_COLUMN_BYTES = 52, 44
# Offsets in bodies.
_COUNT, _DETECTION_BYTES, _SNIPPET_ERROR, _SNIPPET_FLAGS, _SAMPLES, _FLAGS = 14, 18, 16, 18, 16, 24
# The flags of reduced water column.
_NO_PHASE, _DECIBELS, _WIDE, _SEGMENTS = 1 << 1, 1 << 2, 1 << 12, 1 << 14

# The kinds that hold a count and then arrays so long: the count's offset, where the arrays begin,
# and their widths. Later ones may be missing.
_PLAIN_ARRAYS = {
    s7k.GEOMETRY: (8, 12, (4, 4, 4, 4, 4)),
    s7k.BATHYMETRY: (14, 24, (4, 1, 4, 4, 4)),
    s7k.GAINS: (14, 50, (4,)),
}
MODELLED = (*_PLAIN_ARRAYS, s7k.DETECTIONS, s7k.SNIPPETS, s7k.BEAMFORMED, s7k.WATER_COLUMN)


def fitting(records: Datagrams, ends: Ints, warn: Warn, sane: Mask | bool = True) -> Mask:
    """Which records hold contents that end at `ends`."""
    return holding(records, ends + s7k.CHECKSUM_BYTES, warn, sane)


@dataclass(frozen=True)
class Listed:
    """Well-formed records that each hold `counts` items from `firsts` on."""

    records: Datagrams
    firsts: Ints
    counts: Ints
    item_bytes: Ints

    @property
    def positions(self) -> Ints:
        return spread(self.firsts, self.counts, self.item_bytes)

    @property
    def ends(self) -> Ints:
        return self.firsts + self.counts * self.item_bytes

    def only(self, which: Mask) -> "Listed":
        columns = self.firsts, self.counts, self.item_bytes
        return Listed(self.records[which], *(each[which] for each in columns))


def detections(records: Datagrams, warn: Warn) -> Listed:
    starts = bodies(own := whole(records, s7k.DETECTIONS))
    counts, sizes = (own.at(starts + at, "u4") for at in (_COUNT, _DETECTION_BYTES))
    sane = (counts == 0) | ((sizes >= DETECTION.offsets["amplitude"]) & (sizes <= MAX_UNIT_BYTES))
    found = Listed(own, starts + _DETECTIONS_BYTES, counts, sizes * sane)
    return found.only(fitting(own, found.ends, warn, sane))


def snippets(records: Datagrams, warn: Warn) -> tuple[Listed, Ints, Ints]:
    """The beams of each record, the samples of each beam, and each record's bytes a sample."""
    own = whole(records, s7k.SNIPPETS)
    starts = bodies(own := own[own.at(bodies(own) + _SNIPPET_ERROR, "u1") == 0])
    sizes = np.full(len(own), _SNIPPET.size_bytes)
    found = Listed(own, starts + _SNIPPETS_BYTES, own.at(starts + _COUNT, "u2"), sizes)
    found = found.only(fitting(own, found.ends, warn))
    first, last = (
        _SNIPPET.read(own, found.positions, f"{end}_sample") for end in ("first", "last")
    )
    counts = (last - first + 1).clip(0)  # An empty snippet ends before it begins.
    widths = 2 << (own.at(bodies(found.records) + _SNIPPET_FLAGS, "u4") & 1)
    ok = fitting(found.records, found.ends + widths * totals(counts, found.counts), warn)
    return found.only(ok), counts[np.repeat(ok, found.counts)], widths[ok]


def beamformed(records: Datagrams, warn: Warn) -> Listed:
    """An item is one range, with a sample for every beam."""
    starts = bodies(own := whole(records, s7k.BEAMFORMED))
    row_bytes = own.at(starts + _COUNT, "u2") * BEAMFORMED_SAMPLE.size_bytes
    counts = own.at(starts + _SAMPLES, "u4") * (row_bytes > 0)
    found = Listed(own, starts + _BEAMFORMED_BYTES, counts, row_bytes)
    return found.only(fitting(own, found.ends, warn))


@dataclass(frozen=True)
class Fans:
    """Well-formed records of reduced water column, all with one layout."""

    records: Datagrams
    beam_counts: Ints
    beam_head: Record
    sample: Record
    beams: Ints
    """Where each beam's head lies."""

    @property
    def sample_counts(self) -> Ints:
        return self.beam_head.read(self.records, self.beams, "sample_count")


_BEAM_HEADS = {
    0: Record(Field("beam", "u2"), Field("sample_count", "u4")),
    _SEGMENTS: Record(Field("beam", "u2"), Field("segment", "u1"), Field("sample_count", "u4")),
}
_SAMPLE_LAYOUTS = {
    flags | no_phase: Record(Field("amplitude", code), *[Field("phase", phase)] * (not no_phase))
    for flags, code, phase in ((0, "u2", "i2"), (_DECIBELS, "u1", "i1"), (_WIDE, "u4", "i1"))
    for no_phase in (0, _NO_PHASE)
}


def fans(records: Datagrams, warn: Warn) -> Iterator[Fans]:
    every = whole(records, s7k.WATER_COLUMN)
    flags = every.at(bodies(every) + _FLAGS, "u4") & (_NO_PHASE | _DECIBELS | _WIDE | _SEGMENTS)
    flags[flags & _DECIBELS != 0] &= ~_WIDE  # Decibels have eight bits, whatever they came from.
    for key, alike in groups(flags):
        head, sample = _BEAM_HEADS[key & _SEGMENTS], _SAMPLE_LAYOUTS[key & ~_SEGMENTS]
        chain = Chain(head.size_bytes, head.offsets["sample_count"], 4, sample.size_bytes)
        starts = bodies(own := every[alike])
        counts = own.at(starts + _COUNT, "u2")
        walk = own.walk(chain, starts + _WATER_COLUMN_BYTES, counts)
        ok = fitting(own, walk.ends, warn, walk.counts == counts)
        yield Fans(own[ok], counts[ok], head, sample, walk.items[np.repeat(ok, walk.counts)])


def sections(records: Datagrams, warn: Warn) -> Iterator[Section]:
    yield from _detection_sections(detections(records, warn))
    found, counts, widths = snippets(records, warn)
    yield from like_records(bodies(found.records), _SNIPPETS_BYTES)
    yield Section(_SNIPPET.table(period=_heads(found.records)), found.firsts, found.counts)
    for width, alike in groups(widths):
        yield Section(column(width), found.ends[alike], totals(counts, found.counts)[alike])
    found = beamformed(records, warn)
    beams = np.repeat(found.item_bytes // BEAMFORMED_SAMPLE.size_bytes, found.counts)
    yield Section(BEAMFORMED_SAMPLE.table(), found.positions, beams)
    for each in fans(records, warn):
        yield Section(each.beam_head.table(), each.beams, np.ones_like(each.beams))
        yield _sample_section(each)
    for kind, layout in _PLAIN_ARRAYS.items():
        yield from _array_sections(whole(records, kind), *layout)


def _heads(records: Datagrams) -> int:
    return len(np.unique(s7k.sources(records)))


def _detection_sections(found: Listed) -> Iterator[Section]:
    records, period = found.records, _heads(found.records)
    yield from like_records(bodies(records), _DETECTIONS_BYTES)
    filled = found.only(found.counts > 0)
    for size, alike in groups(filled.item_bytes, most=4):
        yield Section(DETECTION.table(size, period), filled.firsts[alike], filled.counts[alike])
    optional = records.starts + field(records, "optional_offset")
    firsts = optional + _PROCESSED_BYTES
    own = (optional >= found.ends) & (firsts + found.counts * _PROCESSED.size_bytes < records.stops)
    yield Section(_PROCESSED.table(period=period), firsts[own], found.counts[own])


def _sample_section(found: Fans) -> Section:
    starts, counts = found.beams + found.beam_head.size_bytes, found.sample_counts
    if "phase" in found.sample.fields:
        return Section(found.sample.table(), starts, counts)
    if found.sample.size_bytes == 1 and counts.any() and Image.suits(counts[counts > 0]):
        return Section(Image(circular=True), starts, counts)  # They have no sign, and so no floor.
    return amplitudes(found.records, starts, counts, found.sample.size_bytes)


def _array_sections(
    records: Datagrams, count_offset: int, first_offset: int, widths: tuple[int, ...]
) -> Iterator[Section]:
    if not len(records):
        return
    firsts, counts = (
        bodies(records) + first_offset,
        records.at(bodies(records) + count_offset, "u4"),
    )
    for width in widths:
        fits = firsts + counts * width <= records.stops - s7k.CHECKSUM_BYTES
        yield Section(column(width, _heads(records)), firsts[fits], counts[fits])
        firsts = firsts + counts * width
