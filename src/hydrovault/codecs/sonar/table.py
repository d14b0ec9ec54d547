"""Records of one size, coded column by column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.columns import MAX_GUIDES, read_column, write_column
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Rows, Values
from hydrovault.codecs.sonar.runs import Bytes, Ints

MAX_PERIOD = 255


@dataclass(frozen=True)
class Column:
    offset: int
    width_bytes: int
    """1, 2 or 4."""
    guides: tuple[int, ...] = ()
    """The offsets of earlier columns of the table that change in proportion to this one."""

    def view(self, records: Bytes, big_endian: bool) -> NDArray[Any]:
        cells = records[:, self.offset : self.offset + self.width_bytes]
        return cells.view(f"{'>' if big_endian else '<'}i{self.width_bytes}")[:, 0]


@dataclass(frozen=True)
class Table(Model):
    """`columns` cover a record, in the order of coding. Runs `period` apart are alike."""

    columns: tuple[Column, ...]
    period: int = 1

    id = 0
    fewest_units = 64

    @property
    def unit_bytes(self) -> int:
        return sum(column.width_bytes for column in self.columns)

    def encode(self, out: Writer, data: Bytes, counts: Ints, big_endian: bool) -> None:
        rows = Rows(counts, min(max(self.period, 1), MAX_PERIOD))
        records = data.reshape(rows.total, -1)
        coded: dict[int, Values] = {}
        out.number(rows.period - 1)
        for column in self.columns:
            _write_place(out, column)
            values = coded[column.offset] = column.view(records, big_endian).astype(np.int32)
            guides = [coded[offset] for offset in column.guides]
            write_column(out, values, 8 * column.width_bytes, rows, guides)

    @staticmethod
    def decode(source: Reader, unit_bytes: int, counts: Ints, big_endian: bool) -> Bytes:
        rows = Rows(counts, source.number(MAX_PERIOD - 1) + 1)
        records = np.empty((rows.total, unit_bytes), np.uint8)
        decoded: dict[int, Values] = {}
        missing = set(range(unit_bytes))
        while missing:
            column = _read_place(source, unit_bytes)
            cells = set(range(column.offset, column.offset + column.width_bytes))
            require(cells <= missing and decoded.keys() >= set(column.guides), "no such column")
            missing -= cells
            guides = [decoded[offset] for offset in column.guides]
            values = read_column(source, 8 * column.width_bytes, rows, guides)
            column.view(records, big_endian)[:] = decoded[column.offset] = values
        return records.reshape(-1)


def _write_place(out: Writer, column: Column) -> None:
    out.number(column.offset)
    out.number(3 * len(column.guides) + column.width_bytes // 2)
    for offset in column.guides:
        out.number(offset)


def _read_place(source: Reader, unit_bytes: int) -> Column:
    offset = source.number(unit_bytes)
    guides, width_power = divmod(source.number(3 * MAX_GUIDES + 2), 3)
    return Column(offset, 1 << width_power, tuple(source.number(unit_bytes) for _ in range(guides)))
