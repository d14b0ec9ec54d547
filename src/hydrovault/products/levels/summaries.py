"""Keeps the coarser tiles in step with the days. Each block sums up one tile of the tier below."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from hydrovault.products.levels.stored import StoredLevels
from hydrovault.products.levels.table import Statistic, Table
from hydrovault.products.levels.tile_file import Block, TileFile, statistics_of
from hydrovault.products.levels.tiles import (
    BLOCK_ROWS,
    CHILDREN,
    TILE_ROWS,
    TOP_TIER,
    Tile,
    row_minutes,
)
from hydrovault.stores.prefetch import map_ahead

_THREADS = 4

_Versions = dict[int, int]


def refresh_summaries(
    stored: StoredLevels, days: Iterable[int], on_tile: Callable[[], None] = lambda: None
) -> int:
    """Writes the summaries over some days that are missing or stale. Gives the bytes written."""
    numbers, written = list(days), 0
    for tier in range(1, TOP_TIER + 1):
        tiles = sorted({Tile.holding(number, tier) for number in numbers})
        own = [tile for tile in tiles if stored.calendar.stored_for(tile) == tile]
        for size in map_ahead(partial(_refresh, stored), own, _THREADS):
            written += size
            on_tile()
    return written


def summed_up_days(stored: StoredLevels, days: Iterable[int]) -> set[int]:
    """Gives the days that the coarsest summaries have as they now are, from only their heads."""
    found = set()
    for top in {Tile.holding(number, TOP_TIER) for number in days}:
        if tile := stored.calendar.stored_for(top):
            versions = stored.read(tile, lambda file: file.versions) or {}
            found |= {day for day, _ in versions.items() & stored.calendar.versions(tile).items()}
    return found


def _refresh(stored: StoredLevels, tile: Tile) -> int:
    old = stored.read(tile, TileFile.whole)
    old_versions, blocks = old or ({}, [Block()] * CHILDREN * len(statistics_of(tile)))
    versions: _Versions = {}
    for number, child in enumerate(tile.children()):
        own = {day: version for day, version in old_versions.items() if day in child.days}
        if own != stored.calendar.versions(child):
            source = stored.calendar.stored_for(child)
            found = stored.read(source, partial(_summed_up, tile)) if source else None
            own, blocks[number::CHILDREN] = found or ({}, [Block()] * len(statistics_of(tile)))
        versions |= own
    return stored.write(tile, versions, blocks) if versions != old_versions else 0


def _summed_up(parent: Tile, file: TileFile) -> tuple[_Versions, list[Block]]:
    """Makes a finer tile's file into one block of each statistic."""
    tile, (versions, blocks) = file.tile, file.whole()
    tables = [
        Table.joined([block.unpack(tile) for block in blocks[first : first + CHILDREN]])
        for first in range(0, len(blocks), CHILDREN)
    ]
    sources = {Statistic.MAX: tables[0], Statistic.MEAN: tables[-1]}
    rows = (tile.first_row + np.arange(TILE_ROWS)) // row_minutes(parent.tier - tile.tier)
    return versions, [
        Block.pack(sources[each].gathered(rows % BLOCK_ROWS, BLOCK_ROWS, each), parent)
        for each in statistics_of(parent)
    ]
