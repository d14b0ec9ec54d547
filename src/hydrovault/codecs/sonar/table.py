"""Records of one size, coded column by column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.columns import MAX_GUIDES, read_column, write_column
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Rows, Values
from hydrovault.codecs.sonar.runs import Ints, Units

MAX_PERIOD = 255


@dataclass(frozen=True)
class Column:
    """A field of a record, as the table model codes it."""

    offset: int
    width_bytes: int
    """1, 2 or 4."""
    guides: tuple[int, ...] = ()
    """The offsets of earlier columns of the table that change in proportion to this one."""


class ColumnValues(NamedTuple):
    """What the column coder needs of one column."""

    values: Values
    bits: int
    rows: Rows
    guides: list[Values]


@dataclass(frozen=True)
class Table(Model):
    """The model for records of known fields, coded in the order of `columns`.

    Runs that are `period` apart are alike.
    """

    columns: tuple[Column, ...]
    period: int = 1

    id = 0
    fewest_units = 64

    @property
    def unit_bytes(self) -> int:
        return sum(column.width_bytes for column in self.columns)

    def encode(self, out: Writer, units: Units) -> None:
        for column in self.write_columns(out, units):
            write_column(out, *column)

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        for column in Table.read_columns(source, units):
            read_column(source, *column)

    def write_columns(self, out: Writer, units: Units) -> Iterator[ColumnValues]:
        """Writes where the columns lie, and gives each in turn to be coded."""
        rows = Rows(units.counts, min(max(self.period, 1), MAX_PERIOD))
        out.number(rows.period - 1)
        for column in self.columns:
            _write_place(out, column)
        table = np.empty((len(self.columns), rows.total), np.int32)
        _sonar.split_records(*_layout(self.columns, units), units.frame, table)
        return _with_guides(self.columns, table, rows)

    @staticmethod
    def read_columns(source: Reader, units: Units) -> Iterator[ColumnValues]:
        """Gives each column in turn to be filled, and then puts them all into the frame."""
        rows = Rows(units.counts, source.number(MAX_PERIOD - 1) + 1)
        columns = _read_places(source, units.unit_bytes)
        table = np.empty((len(columns), rows.total), np.int32)
        yield from _with_guides(columns, table, rows)
        _sonar.join_records(*_layout(columns, units), table, units.frame)


@dataclass(frozen=True)
class SwappedTable(Table):
    """A table whose byte order is not that of the file around it."""

    id = 7

    def encode(self, out: Writer, units: Units) -> None:
        super().encode(out, replace(units, big_endian=not units.big_endian))

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        Table.decode(source, replace(units, big_endian=not units.big_endian))


def _layout(columns: Sequence[Column], units: Units) -> tuple[Ints, Ints, int, Values, bool]:
    fields = np.array([(column.offset, column.width_bytes) for column in columns], np.int32)
    return units.starts, units.sizes, units.unit_bytes, fields, units.big_endian


def _with_guides(columns: Sequence[Column], table: Values, rows: Rows) -> Iterator[ColumnValues]:
    earlier: dict[int, Values] = {}
    for column, values in zip(columns, table, strict=True):
        guides = [earlier[offset] for offset in column.guides]
        yield ColumnValues(values, 8 * column.width_bytes, rows, guides)
        earlier[column.offset] = values


def _write_place(out: Writer, column: Column) -> None:
    out.number(column.offset)
    out.number(3 * len(column.guides) + column.width_bytes // 2)
    for offset in column.guides:
        out.number(offset)


def _read_places(source: Reader, unit_bytes: int) -> list[Column]:
    columns: dict[int, Column] = {}
    missing = set(range(unit_bytes))
    while missing:
        column = _read_place(source, unit_bytes)
        cells = set(range(column.offset, column.offset + column.width_bytes))
        require(cells <= missing and columns.keys() >= set(column.guides), "no such column")
        missing -= cells
        columns[column.offset] = column
    return list(columns.values())


def _read_place(source: Reader, unit_bytes: int) -> Column:
    offset = source.number(unit_bytes)
    guides, width_power = divmod(source.number(3 * MAX_GUIDES + 2), 3)
    return Column(offset, 1 << width_power, tuple(source.number(unit_bytes) for _ in range(guides)))
