"""One channel's stored levels. They can be made again, so a damaged file counts as missing."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from hydrovault.errors import (
    DamagedDataError,
    InvalidRequestError,
    NewerVersionError,
    NotFoundError,
    StoreError,
)
from hydrovault.products.levels.tile_file import Block, TileFile, pack_tile
from hydrovault.products.levels.tiles import Calendar, Tile, tile_key
from hydrovault.stores import StoreUnavailableError, open_store
from hydrovault.text import printable

_T = TypeVar("_T")
_log = logging.getLogger(__name__)

READERS = 8
"""How many files are read at once. That is mostly waiting."""


@dataclass(frozen=True)
class StoredLevels:
    """Finds, reads and writes the files of one channel of a stream."""

    calendar: Calendar
    channel: str

    def read(self, tile: Tile, take: Callable[[TileFile], _T]) -> _T | None:
        """Gives what `take` reads from a tile's file, or None if that is missing or damaged."""
        first = self.calendar.within(tile)[0]
        key = tile_key(tile, first, self.channel)
        try:
            return take(TileFile(open_store(first.store), key, tile, self.channel))
        except StoreUnavailableError:
            raise
        except (DamagedDataError, NewerVersionError) as error:
            _log.warning("%s counts as missing: %s", printable(first.store.describe(key)), error)
        except (NotFoundError, StoreError, InvalidRequestError):
            pass  # Without the right to list it, a bucket refuses what it does not have.
        return None

    def write(self, tile: Tile, versions: Mapping[int, int], blocks: Sequence[Block]) -> int:
        """Replaces a tile's file in one step, and gives its size."""
        first = self.calendar.within(tile)[0]
        key, chunks = (
            tile_key(tile, first, self.channel),
            pack_tile(tile, self.channel, versions, blocks),
        )
        return open_store(first.store).write(key, chunks, overwrite=True).size
