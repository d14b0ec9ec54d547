"""The model of `effort=max`: a table whose columns go under the learned coder where that pays."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hydrovault.codecs.sonar import recipes
from hydrovault.codecs.sonar.columns import (
    Dictionary,
    dictionary_of,
    find_dictionary,
    look_up,
    read_column,
    read_entries,
    write_column,
)
from hydrovault.codecs.sonar.guides import GuideSearch
from hydrovault.codecs.sonar.learning import MAX_VALUES, Recipe
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.predictors import Rows, Values, choose_predictor
from hydrovault.codecs.sonar.runs import Ints, Series, Units, offsets
from hydrovault.codecs.sonar.table import ColumnValues, Table

# A column that takes less than either has too little to gain, for the time that learning takes.
_LEAST_BYTES, _LEAST_BITS = 200, 0.25
# Ranks that only close up the rare values would bend what is linear.
_RANKS_MUST_SAVE_BITS = 0.1
_MOST_ENTRIES = 1 << 16
_SHORT_RUN = 16
_SAMPLED = 4096


class _Kind(IntEnum):
    """How a column's bits are read as numbers. These are stored, so they never change."""

    SIGNED = 0
    UNSIGNED = 1
    FLOAT = 2

    def ordered(self, values: Values, bits: int) -> Values:
        """Values in the order of the numbers that they stand for. Doing it again undoes it."""
        if self is _Kind.FLOAT:
            return values ^ (values >> bits - 1 & (1 << bits - 1) - 1)
        return values ^ np.int32(-1 << bits - 1) if self is _Kind.UNSIGNED else values


class _Coder(IntEnum):
    """These numbers are stored, so they never change."""

    FIXED = 0
    """That of an ordinary table."""
    LEARNED = 1
    LEARNED_RANKS = 2


@dataclass(frozen=True)
class LearnedTable(Table):
    """A table in which any earlier column of the frame may help to predict another."""

    swapped: bool = False
    """Whether its byte order is not that of the file around it."""

    id = 9

    @staticmethod
    def suits(counts: Ints) -> bool:
        return bool(counts.sum() <= MAX_VALUES)

    def encode(self, out: Writer, units: Units) -> None:
        units = replace(units, big_endian=units.big_endian ^ self.swapped)
        places = Writer()
        columns = list(self.write_columns(places, units))
        joined = _is_continuous(columns)
        out.number(2 * joined + self.swapped)
        out.append(places.finish())
        search = GuideSearch(*_runs(units, joined), units.known)
        for column in columns:
            kind = _kind_of(column.values, column.bits)
            series = _series(column, kind, units, joined)
            coder, fields = min(_ways_to_code(column, series, search), key=lambda way: len(way[1]))
            out.number(coder * len(_Kind) + kind)
            out.append(fields)
            units.known.append(series)

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        joined, swapped = map(bool, divmod(source.number(3), 2))
        units = replace(units, big_endian=units.big_endian ^ swapped)
        for column in Table.read_columns(source, units):
            coder, number = divmod(source.number(len(_Coder) * len(_Kind) - 1), len(_Kind))
            kind, values = _Kind(number), column.values
            if coder == _Coder.FIXED:
                read_column(source, *column)
            else:
                entries = (
                    read_entries(source, _MOST_ENTRIES) if coder == _Coder.LEARNED_RANKS else None
                )
                rows = Rows(_runs(units, joined)[1], column.rows.period)
                recipe = Recipe.read(source, rows, units.known)
                decoded = recipe.decode(source.blob(), rows, recipe.guide_levels(rows, units.known))
                if entries is None:
                    values[:] = kind.ordered(decoded, column.bits)
                else:
                    look_up(entries, decoded, values)
            units.known.append(_series(column, kind, units, joined))


def _runs(units: Units, joined: bool) -> tuple[Ints, Ints]:
    return (units.starts[:1], np.array([units.total])) if joined else (units.starts, units.counts)


def _series(column: ColumnValues, kind: _Kind, units: Units, joined: bool) -> Series:
    values = kind.ordered(column.values, column.bits)
    return Series(values, kind is _Kind.FLOAT, *_runs(units, joined))


def _ways_to_code(
    column: ColumnValues, series: Series, search: GuideSearch
) -> list[tuple[_Coder, bytes]]:
    write_column(fixed := Writer(), *column)
    ways = [(_Coder.FIXED, fields := fixed.finish())]
    values, bits, rows, _ = column
    if len(fields) < max(_LEAST_BYTES, _LEAST_BITS * len(values) / 8):
        return ways
    out, coder = Writer(), _Coder.LEARNED
    if dictionary := _dictionary(values, bits, rows):
        out.append(dictionary.entries)
        coder, series = _Coder.LEARNED_RANKS, replace(series, values=dictionary.ranks, floats=False)
    recipe, payload = recipes.best(series, Rows(series.counts, rows.period), search)
    recipe.write(out)
    out.blob(payload)
    return [*ways, (coder, out.finish())]


def _dictionary(values: Values, bits: int, rows: Rows) -> Dictionary | None:
    """An echosounder's levels take only some of the numbers, but more than a table's limit."""
    cost_bits = choose_predictor(values, bits, rows)[1] - _RANKS_MUST_SAVE_BITS
    if bits != 16 or len(values) < _MOST_ENTRIES // 4:
        return find_dictionary(values, bits, rows, cost_bits)
    places = values - (lowest := values.min())
    occurs = np.bincount(places) > 0
    distinct, indices = np.flatnonzero(occurs) + lowest, occurs.cumsum(dtype=np.int32) - 1
    return dictionary_of(distinct.astype(np.int32), indices[places], bits, rows, cost_bits)


def _kind_of(values: Values, bits: int) -> _Kind:
    """Floats, if their exponents are those of measurements. Otherwise whichever is smoother."""
    sample = values[:: len(values) // _SAMPLED + 1]
    if not sample.any():
        return _Kind.SIGNED
    exponents = sample[sample != 0] >> 23 & 0xFF
    if bits == 32 and 2 * np.count_nonzero(abs(exponents - 127) < 48) > len(exponents):
        return _Kind.FLOAT

    def roughness(kind: _Kind) -> int:
        return int(np.abs(np.diff(kind.ordered(sample, bits).astype(np.int64))).sum())

    return min(_Kind.SIGNED, _Kind.UNSIGNED, key=roughness)


def _is_continuous(columns: list[ColumnValues]) -> bool:
    """Whether each run goes on from the end of the last, as a sensor's readings do."""
    counts = columns[0].rows.counts
    if np.median(counts) < _SHORT_RUN:
        return True
    starts = offsets(counts)[1:_SAMPLED]
    starts = starts[starts >= 2]

    def jumps(rows: Ints) -> float:
        steps = [each.values[rows].astype(np.int64) - each.values[rows - 1] for each in columns]
        return float(np.log2(np.abs(steps) + 1).sum())

    # A few noisy columns, such as an echosounder's, jump as much within a run as between two.
    return len(columns) > 2 and jumps(starts) < 1.05 * jumps(starts - 1)
