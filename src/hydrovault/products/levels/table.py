"""Levels as they are held and stored: whole hundredths of a decibel, by time and band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hydrovault.query.request import Choice, TimeRange
from hydrovault.times import DAY_NS, SECOND_NS

MINUTE_NS = 60 * SECOND_NS
DAY_MINUTES = DAY_NS // MINUTE_NS

Codes = NDArray[np.uint16]
"""Levels in steps of 0.01 dB from -400 dB up, but for the two below. Louder is always greater."""

NO_DATA, SILENCE = 0, 1

_LOWEST_DB, _STEPS_PER_DB, _HIGHEST_CODE = -400, 100, 2**16 - 1


class Statistic(Choice):
    """What stands for several minutes, in each band: the loudest, or their mean power."""

    MAX = "max"
    MEAN = "mean"


def minutes_of(wanted: TimeRange) -> range:
    """Gives the whole minutes that a range reaches into, counted from 1970."""
    return range(wanted.start_ns // MINUTE_NS, -(-wanted.end_ns // MINUTE_NS))


def times_of(minutes: range) -> TimeRange:
    """Gives the time from the start of the first of some minutes to the end of the last."""
    return TimeRange(minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS)


def codes_of(density: NDArray[np.floating]) -> Codes:
    """Rounds power spectral densities. NaN is no data."""
    with np.errstate(divide="ignore"):
        steps = np.rint((10 * np.log10(density) - _LOWEST_DB) * _STEPS_PER_DB)
    return np.asarray(np.nan_to_num(np.clip(steps, SILENCE, _HIGHEST_CODE), nan=NO_DATA), np.uint16)


def decibels_of(codes: Codes) -> NDArray[np.float32]:
    """Gives NaN for no data, and minus infinity for digital silence."""
    return _decibels()[codes]


def density_of(codes: Codes) -> NDArray[np.float64]:
    """Gives power spectral densities, and 0 for no data."""
    return _densities()[codes]


@cache
def _decibels() -> NDArray[np.float32]:
    levels = np.arange(_HIGHEST_CODE + 1) / _STEPS_PER_DB + _LOWEST_DB
    levels[[NO_DATA, SILENCE]] = np.nan, -np.inf
    return levels.astype(np.float32)


@cache
def _densities() -> NDArray[np.float64]:
    return np.nan_to_num(10 ** (_decibels().astype(np.float64) / 10))


@dataclass(frozen=True, eq=False)
class Table:
    """One channel's levels in consecutive periods, which are minutes unless it is a summary."""

    codes: Codes
    """A row for each period, and a column for each band of the highest rate among them."""
    effort_s: NDArray[np.float32]
    """The seconds of sound that each row comes from."""

    @classmethod
    def empty(cls, rows: int, bands: int = 0) -> Self:
        return cls(np.full((rows, bands), NO_DATA, np.uint16), np.zeros(rows, np.float32))

    @classmethod
    def joined(cls, tables: Sequence["Table"], bands: int | None = None) -> Self:
        """Puts tables one after the other, with so many bands or else with those of the widest."""
        bands = max(table.bands for table in tables) if bands is None else bands
        whole, row = cls.empty(sum(map(len, tables)), bands), 0
        for table in tables:
            rows = slice(row, row := row + len(table))
            whole.codes[rows, : table.bands] = table.codes[:, :bands]
            whole.effort_s[rows] = table.effort_s
        return whole

    def __len__(self) -> int:
        return len(self.effort_s)

    def __getitem__(self, rows: slice | NDArray[np.integer] | NDArray[np.bool]) -> "Table":
        return Table(self.codes[rows], self.effort_s[rows])

    @property
    def bands(self) -> int:
        return int(self.codes.shape[1])

    def gathered(self, targets: NDArray[np.integer], count: int, statistic: Statistic) -> "Table":
        """Sums up its rows in `count` new ones. `targets` says which of those each goes into."""
        whole = Table.empty(count, self.bands)
        whole.effort_s[:] = np.bincount(targets, self.effort_s, count)
        order = np.flatnonzero(self.effort_s)
        order = order[np.argsort(targets[order], kind="stable")]
        filled, firsts = np.unique(targets[order], return_index=True)
        for target, rows in zip(filled, np.split(order, firsts[1:]), strict=False):
            codes, effort_s = self.codes[rows], self.effort_s[rows].astype(np.float64)
            if statistic is Statistic.MAX or len(rows) == 1:
                whole.codes[target] = codes.max(axis=0)
                continue
            with np.errstate(invalid="ignore"):
                mean = effort_s @ density_of(codes) / (effort_s @ (codes != NO_DATA))
            whole.codes[target] = codes_of(mean)
        return whole
