"""The datagrams of .all files that hold a count and then so many records, and where those lie."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Chain, Ints, spread, totals
from hydrovault.formats.base import Warn
from hydrovault.formats.sonar import kongsberg_all_records as records
from hydrovault.formats.sonar.base import fitting
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.records import Record

# Offsets in every datagram.
KIND, MODEL, COUNTER, SERIAL = 5, 6, 16, 18


@dataclass(frozen=True)
class Shape:
    """The layout of one kind of datagram."""

    kind: str
    record: Record
    count_offset: int
    first_offset: int
    count_code: str = "u2"
    sectors_offset: int | None = None
    """Of the number of sectors, which come before the records."""
    sector_bytes: int = 0
    chain: Chain | None = None
    """Set where each record is followed by as many bytes as it says."""
    sample: Record | None = None
    """Set where the samples that the records count follow them all."""
    pixels_field: tuple[int, str] | None = None
    """The offset and type of the number of gridded pixels, which follow the samples."""


def _followed_by(record: Record, count: str) -> Chain:
    return Chain(record.size_bytes, record.offsets[count], record.fields[count].width_bytes)


SOUNDINGS = Shape("X", records.SOUNDING, 28, 40)
RANGES = Shape("N", records.RANGE, 24, 36, sectors_offset=22, sector_bytes=24)
SEABED = Shape("Y", records.SEABED_BEAM, 34, 36, sample=records.SEABED_SAMPLE)
FANS = Shape(
    "k", records.BEAM, 28, 44, sectors_offset=24, sector_bytes=6,
    chain=_followed_by(records.BEAM, "sample_count"),
)  # fmt: skip
NETWORK_ATTITUDES = Shape(
    "n", records.NETWORK_ATTITUDE, 20, 24,
    chain=_followed_by(records.NETWORK_ATTITUDE, "message_bytes"),
)  # fmt: skip

# Of the EM 120, 300, 1002, 2000, 3000 and 3002.
DEPTHS = Shape("D", records.DEPTH, 27, 32, "u1")
OLDEST_RANGES = Shape("F", records.OLDEST_RANGE, 21, 24, "u1")
OLD_RANGES = Shape("f", records.OLD_RANGE, 22, 40, sectors_offset=20, sector_bytes=20)
OLD_SEABED = Shape("S", records.OLD_SEABED_BEAM, 35, 36, "u1", sample=records.OLD_SEABED_SAMPLE)

# What MB-System writes in place of D and S in .mb57 files, and of X and Y in .mb59 files.
PROCESSED_DEPTHS = Shape("\xe1", records.PROCESSED_DEPTH, 37, 42, "u1")
PROCESSED_OLD_SEABED = replace(OLD_SEABED, kind="\xe2", first_offset=40, pixels_field=(38, "u2"))
EARLY_PROCESSED_SOUNDINGS = Shape("\xe3", records.EARLY_PROCESSED_SOUNDING, 44, 56)
PROCESSED_SEABED = replace(SEABED, kind="\xe4", first_offset=44, pixels_field=(40, "u4"))
PROCESSED_SOUNDINGS = Shape("\xe5", records.PROCESSED_SOUNDING, 44, 56)

TABLES = (
    SOUNDINGS,
    RANGES,
    SEABED,
    Shape("O", records.QUALITY, 20, 24),
    Shape("A", records.ATTITUDE, 20, 22),
    Shape("H", records.READING, 20, 22),
    Shape("G", records.READING, 20, 22),
    DEPTHS,
    OLDEST_RANGES,
    OLD_RANGES,
    OLD_SEABED,
    PROCESSED_DEPTHS,
    PROCESSED_OLD_SEABED,
    EARLY_PROCESSED_SOUNDINGS,
    PROCESSED_SEABED,
    PROCESSED_SOUNDINGS,
)
"""Those whose records lie end to end."""


@dataclass(frozen=True)
class Found:
    """The well-formed datagrams of one `Shape`."""

    datagrams: Datagrams
    shape: Shape
    firsts: Ints
    counts: Ints
    chained: Ints | None = None

    @property
    def positions(self) -> Ints:
        """Of every record."""
        if self.chained is None:
            return spread(self.firsts, self.counts, self.shape.record.size_bytes)
        return self.chained

    @property
    def ends(self) -> Ints:
        return self.firsts + self.counts * self.shape.record.size_bytes

    @property
    def sample_counts(self) -> Ints:
        """For each datagram."""
        return totals(self.read("sample_count"), self.counts)

    def read(self, name: str) -> NDArray[Any]:
        return self.shape.record.read(self.datagrams, self.positions, name)

    def sectors(self) -> tuple[Ints, Ints]:
        """Where each transmit sector lies, and how many each datagram has."""
        counts = self.datagrams.field(self.shape.sectors_offset or 0, "u2")
        firsts = self.datagrams.starts + self.shape.first_offset
        return spread(firsts, counts, self.shape.sector_bytes), counts


def find(datagrams: Datagrams, shape: Shape, warn: Warn) -> Found:
    """The datagrams of one kind whose counts agree with their lengths."""
    listed = datagrams[datagrams.field(KIND, "u1") == ord(shape.kind)]
    firsts = listed.starts + shape.first_offset
    counts = listed.field(shape.count_offset, shape.count_code)
    if shape.sectors_offset:
        firsts += listed.field(shape.sectors_offset, "u2") * shape.sector_bytes
    if shape.chain:
        walk = listed.walk(shape.chain, firsts, counts)
        ok = fitting(listed, walk.ends, warn, walk.counts == counts)
        chained = walk.items[np.repeat(ok, walk.counts)]
        return Found(listed[ok], shape, firsts[ok], counts[ok], chained)
    ends = firsts + counts * shape.record.size_bytes
    if shape.sample:
        inside = Found(listed, shape, firsts, counts * (ends <= listed.stops))
        ends += shape.sample.size_bytes * inside.sample_counts
    if shape.pixels_field:
        ends += 2 * records.PIXEL.size_bytes * listed.field(*shape.pixels_field)
    ok = fitting(listed, ends, warn)
    return Found(listed[ok], shape, firsts[ok], counts[ok])
