"""Record layouts as data. One description serves both compression and reading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Ints
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section
from hydrovault.codecs.sonar.speckle import speckle_or
from hydrovault.codecs.sonar.table import Column, Table
from hydrovault.formats.sonar.datagrams import Datagrams

_MOST_UNKNOWN_BYTES = 4 * MAX_UNIT_BYTES


@dataclass(frozen=True)
class Field:
    """One field of a datagram's record."""

    name: str
    code: str
    """A NumPy type, such as "u2" or "f4"."""
    follows: tuple[str, ...] = ()
    """Up to two fields from which this one is computed, or with which it changes."""

    @property
    def width_bytes(self) -> int:
        return int(self.code[1:])


class Record:
    """Fields that lie end to end."""

    def __init__(self, *fields: Field) -> None:
        self.fields = {field.name: field for field in fields}
        self.offsets: dict[str, int] = {}
        self.size_bytes = 0
        for field in fields:
            self.offsets[field.name] = self.size_bytes
            self.size_bytes += field.width_bytes

    def read(self, datagrams: Datagrams, positions: Ints, name: str) -> NDArray[Any]:
        """One field of the records at `positions`."""
        return datagrams.at(positions + self.offsets[name], self.fields[name].code)

    def table(self, size_bytes: int | None = None, period: int = 1) -> Table:
        """The model for these records, in a revision that may have cut or lengthened them."""
        return Table(_columns(self, size_bytes or self.size_bytes), period)


_NO_FIELDS = Record()


def column(width_bytes: int, period: int = 1) -> Table:
    """The model for runs of single values."""
    return Table((Column(0, width_bytes),), period)


def amplitudes(datagrams: Datagrams, starts: Ints, counts: Ints, width_bytes: int) -> Section:
    """The section for runs of echo amplitudes, under the model that suits them."""
    section = Section(column(width_bytes), starts, counts).only(counts > 0)
    units = section.within(datagrams.data, datagrams.big_endian)
    return replace(section, model=speckle_or(section.model, units))


def words(size_bytes: int) -> Table:
    """The model for records of 32-bit fields that nothing reads."""
    return _NO_FIELDS.table(size_bytes)


def packed(name: str, codes: str) -> list[Field]:
    """Fields that nothing reads, from their types: "u2 u1 f4"."""
    return [Field(f"{name}_{index}", code) for index, code in enumerate(codes.split())]


def like_records(starts: Ints, size_bytes: int) -> Iterator[Section]:
    """The sections for records of one size and unknown layout, one at each of `starts`."""
    for at in range(0, min(size_bytes, _MOST_UNKNOWN_BYTES), MAX_UNIT_BYTES):
        model = Planes(min(size_bytes - at, MAX_UNIT_BYTES))
        yield Section(model, starts + at, np.ones_like(starts))


@cache
def _columns(record: Record, size_bytes: int) -> tuple[Column, ...]:
    offsets = record.offsets
    present = {
        name: field
        for name, field in record.fields.items()
        if offsets[name] + field.width_bytes <= size_bytes
    }
    guides = {
        name: [guide for guide in field.follows if guide in present]
        for name, field in present.items()
    }
    columns = [
        Column(offsets[name] + part, min(width, 4), tuple(offsets[guide] for guide in guides[name]))
        for name in TopologicalSorter(guides).static_order()
        for width in [present[name].width_bytes]
        for part in range(0, width, 4)
    ]
    known_bytes = sum(field.width_bytes for field in present.values())
    # Kongsberg adds 32-bit fields.
    surplus = range(known_bytes, size_bytes - 3, 4)
    odd = range(known_bytes + 4 * len(surplus), size_bytes)
    return (*columns, *(Column(at, 4) for at in surplus), *(Column(at, 1) for at in odd))
