"""How stored levels are cut into files, and where those lie.

A tile of tier 0 is a day of minutes. Each higher tier sums up eight tiles of the one below, in as
many rows. So a picture of any length is drawn from a few tiles.
"""

import hashlib
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import fsencode
from typing import NamedTuple

from hydrovault.products.levels.table import DAY_MINUTES
from hydrovault.query.days import Day, date_of, number_of
from hydrovault.query.timelines import StreamInfo
from hydrovault.stores.keys import folder_of, name_of

FOLDER = "hydrovault-levels/"
SUFFIX = ".hvl"

TILE_ROWS = DAY_MINUTES
CHILDREN = 8
BLOCK_ROWS = TILE_ROWS // CHILDREN
TOP_TIER = 4

_NAME = re.compile(rf"(?:^|/){FOLDER}([-\d]{{10}})_(\d+)d_(\w{{12}})-(\d+)_[-\w]+\{SUFFIX}\Z")


@dataclass(frozen=True, order=True)
class Tile:
    """A run of days whose levels share a file."""

    tier: int
    number: int
    """Counted from 1970, in tiles of its tier."""

    @classmethod
    def holding(cls, day: int, tier: int) -> "Tile":
        return cls(tier, day // row_minutes(tier))

    @property
    def days(self) -> range:
        count = row_minutes(self.tier)
        return range(self.number * count, (self.number + 1) * count)

    @property
    def first_row(self) -> int:
        return self.number * TILE_ROWS

    def children(self) -> Iterator["Tile"]:
        return (Tile(self.tier - 1, self.number * CHILDREN + n) for n in range(CHILDREN))


def row_minutes(tier: int) -> int:
    """Gives the length of a tier's rows in minutes, which is also that of its tiles in days."""
    return int(CHILDREN**tier)


def whole_tiles(days: range, tier: int) -> range:
    """Widens some days to those of all the tiles that hold them."""
    return range(Tile.holding(days[0], tier).days.start, Tile.holding(days[-1], tier).days.stop)


class Calendar:
    """The days in which a stream has audio. It must have all those of any tile that it is asked."""

    def __init__(self, days: Sequence[Day]) -> None:
        self._days = days
        self.numbers = [day.number for day in days]

    def within(self, tile: Tile) -> Sequence[Day]:
        first, stop = (bisect_left(self.numbers, n) for n in (tile.days.start, tile.days.stop))
        return self._days[first:stop]

    def versions(self, tile: Tile) -> dict[int, int]:
        return {day.number: day.version for day in self.within(tile)}

    def stored_for(self, tile: Tile) -> Tile | None:
        """Gives the smallest tile that holds all of a tile's audio. No larger one has a file."""
        if not (days := self.within(tile)):
            return None
        holders = (Tile.holding(days[0].number, tier) for tier in range(tile.tier + 1))
        return next(holder for holder in holders if days[-1].number in holder.days)


def channel_name(info: StreamInfo, channel: int) -> str:
    """Names a channel. That of an array goes by its tag, which a late file does not renumber."""
    if channel >= len(info.channels):
        return f"c{channel}"
    tagged = f"t{_hashed(info.channels[channel])}"
    return f"{tagged}-c{channel}" if info.has_untagged_audio else tagged


class Owner(NamedTuple):
    """The track after which a file is named.

    A stream's id would not do, since it depends on the folder from which the archives are seen.
    """

    name_hash: str
    track: int

    @classmethod
    def of(cls, archive_key: str, track: int = 0) -> "Owner":
        return cls(_hashed(name_of(archive_key)), track)


def tile_key(tile: Tile, first: Day, channel: str) -> str:
    """Gives the key of a tile's file, which lies by the archive of the tile's first audio."""
    days, owner = tile.days, Owner.of(first.key, first.track)
    name = f"{date_of(days.start)}_{len(days)}d_{owner.name_hash}-{owner.track}_{channel}"
    return f"{folder_of(first.key)}{FOLDER}{name}{SUFFIX}"


def parse_key(key: str) -> tuple[Tile, Owner] | None:
    """Reads the key of a levels file. Any other key gives None."""
    tiers = {str(row_minutes(tier)): tier for tier in range(TOP_TIER + 1)}
    if (match := _NAME.search(key)) and match[2] in tiers:
        with suppress(ValueError):
            tile = Tile.holding(number_of(match[1]), tiers[match[2]])
            return tile, Owner(match[3], int(match[4]))
    return None


def _hashed(text: str) -> str:
    return hashlib.sha256(fsencode(text)).hexdigest()[:12]
