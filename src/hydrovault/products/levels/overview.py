"""A long range's levels at the coarseness of a picture, from a few tiles whatever its length.

A row of a summary is used only if every day that it touches is as it was. Other rows are looked
for in the tiers below, and what is not found there is reported as lacking.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hydrovault.products.levels.released import Released
from hydrovault.products.levels.stored import READERS, StoredLevels
from hydrovault.products.levels.table import (
    DAY_MINUTES,
    MINUTE_NS,
    Statistic,
    Table,
    minutes_of,
)
from hydrovault.products.levels.tile_file import Block, TileFile
from hydrovault.products.levels.tiles import (
    BLOCK_ROWS,
    CHILDREN,
    TILE_ROWS,
    TOP_TIER,
    Tile,
    row_minutes,
    whole_tiles,
)
from hydrovault.query.days import day_numbers
from hydrovault.query.request import TimeRange
from hydrovault.query.timelines import Timeline
from hydrovault.stores import StoreUnavailableError
from hydrovault.stores.prefetch import map_ahead

# A row may be this many columns wide, before the next finer tier is worth eight times the reading.
_WIDEST_ROW = 2

# What a summary lacks is looked for in at most so many finer tiles.
_MOST_TILES = 12

_Rows = NDArray[np.int64]
"""Rows of one tier, counted from 1970."""


@dataclass(frozen=True)
class _Part:
    """Some rows of one tile, and the blocks from the first of them to the last."""

    tile: Tile
    rows: _Rows
    blocks: list[Block]

    def table(self) -> Table:
        whole = Table.joined([block.unpack(self.tile) for block in self.blocks])
        return whole[self.rows - self.rows[0] // BLOCK_ROWS * BLOCK_ROWS]


class Overview:
    """Reads and checks the stored levels for some columns of time. It decodes them when asked."""

    def __init__(
        self, timeline: Timeline, wanted: TimeRange, channel: int, count: int, statistic: Statistic
    ) -> None:
        self._timeline, self._wanted = timeline, wanted
        self._count, self._statistic = count, statistic
        self._parts: list[_Part] = []
        released, minutes = Released.of(timeline), minutes_of(wanted)
        tier = coarsest = _fitting_tier(len(minutes), count)
        days = whole_tiles(day_numbers(wanted.start_ns, wanted.end_ns), tier)
        stored = released.stored(days, channel)

        # A row that the embargo cuts is left out. That is a column or two of the picture.
        within = _rows_within(minutes, tier)
        rows = np.arange(within.start, min(within.stop, released.stop_minute // row_minutes(tier)))
        while True:
            rows = rows[_touches(rows, tier, np.array(stored.calendar.numbers))]
            tiles = [Tile(tier, int(number)) for number in np.unique(rows // TILE_ROWS)]
            if len(tiles) > _MOST_TILES and tier < coarsest:
                break
            rows = self._take(stored, tiles, rows)
            if tier == 0:
                break
            tier, rows = tier - 1, (rows[:, None] * CHILDREN + np.arange(CHILDREN)).ravel()
            within = _rows_within(minutes, tier)
            rows = rows[(rows >= within.start) & (rows < within.stop)]
        self.lacking: list[int] = np.unique(self._columns(rows, tier)[1]).tolist()
        """The columns that may have audio with no current levels."""

    def __bool__(self) -> bool:
        return any(block.payload for part in self._parts for block in part.blocks)

    def sources(self) -> list[object]:
        """Names the rows that it uses and the data behind them, for an `ETag`."""
        rows = [(part.tile.tier, part.rows.tolist()) for part in self._parts]
        # Unlike the files, the reader's own timeline tells nothing of what an embargo withholds.
        reach_ns = max(row_minutes(part.tile.tier) for part in self._parts) * MINUTE_NS
        numbers = day_numbers(self._wanted.start_ns - reach_ns, self._wanted.end_ns + reach_ns)
        return [rows, [day.version for day in self._timeline.days(numbers)]]

    def table(self) -> Table:
        """Gives a row for each column."""
        tables, columns = [], []
        for part in self._parts:
            rows, own = self._columns(part.rows, part.tile.tier)
            tables.append(part.table()[rows])
            columns.append(own)
        return Table.joined(tables).gathered(np.concatenate(columns), self._count, self._statistic)

    def _take(self, stored: StoredLevels, tiles: list[Tile], rows: _Rows) -> _Rows:
        """Keeps what some tiles have of some rows, and gives the other rows."""
        own = [tile for tile in tiles if stored.calendar.stored_for(tile) == tile]
        for part in filter(None, map_ahead(partial(self._read, stored, rows), own, READERS)):
            self._parts.append(part)
            rows = np.setdiff1d(rows, part.rows, assume_unique=True)
        return rows

    def _read(self, stored: StoredLevels, rows: _Rows, tile: Tile) -> _Part | None:
        def take(file: TileFile) -> _Part | None:
            stale = _differing(file.versions, stored.calendar.versions(tile))
            own = rows[rows // TILE_ROWS == tile.number]
            if not len(own := own[~_touches(own, tile.tier, stale)]):
                return None
            first, last = (own[[0, -1]] % TILE_ROWS // BLOCK_ROWS).tolist()
            return _Part(tile, own, file.blocks(range(first, last + 1), self._statistic))

        try:
            return stored.read(tile, take)
        except StoreUnavailableError:
            return None  # Excerpts can come from a copy in another store.

    def _columns(self, rows: _Rows, tier: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Pairs positions among rows with the columns that show them. Every row has a column."""
        start, end = self._wanted.start_ns / MINUTE_NS, self._wanted.end_ns / MINUTE_NS
        left, right = (
            (edge * row_minutes(tier) - start) * self._count / (end - start)
            for edge in (rows, rows + 1)
        )
        first, stop = (
            np.clip(np.ceil(x - 0.5), 0, self._count).astype(np.intp) for x in (left, right)
        )
        middle = np.clip((left + right) / 2, 0, self._count - 1).astype(np.intp)
        first, widths = np.where(stop > first, first, middle), np.maximum(stop - first, 1)
        positions = np.repeat(np.arange(len(rows)), widths)
        within = np.arange(len(positions)) - (np.cumsum(widths) - widths)[positions]
        return positions, first[positions] + within


def _fitting_tier(minutes: int, columns: int) -> int:
    tiers = range(TOP_TIER, 0, -1)
    return next((t for t in tiers if row_minutes(t) * columns <= _WIDEST_ROW * minutes), 0)


def _rows_within(minutes: range, tier: int) -> range:
    return range(minutes.start // row_minutes(tier), -(-minutes.stop // row_minutes(tier)))


def _differing(one: Mapping[int, int], other: Mapping[int, int]) -> NDArray[np.int64]:
    return np.array(
        sorted(day for day in one.keys() | other.keys() if one.get(day) != other.get(day))
    )


def _touches(rows: _Rows, tier: int, days: NDArray[np.int64]) -> NDArray[np.bool]:
    """Says of each row whether it reaches into any of some days, which are in order."""
    length = row_minutes(tier)
    first, last = rows * length // DAY_MINUTES, ((rows + 1) * length - 1) // DAY_MINUTES
    return np.asarray(np.searchsorted(days, first) < np.searchsorted(days, last, "right"))
