"""The file of one tile of one channel. Its layout is in docs/internals/format-levels.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import msgpack
import numpy as np

from hydrovault.archive import container
from hydrovault.archive.frames import checksum
from hydrovault.archive.records import Record
from hydrovault.codecs import plain
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.products.levels.table import NO_DATA, Statistic, Table
from hydrovault.products.levels.tiles import BLOCK_ROWS, CHILDREN, Tile
from hydrovault.stores import Bytes, Store

_MAGIC = b"\x89HVL"
_VERSION = 1

# Only pictures use summaries, and a quarter of a decibel is a step of their colour scale.
_SUMMARY_STEP = 25

_FIRST_READ_BYTES = 64 << 10
_BANDS = range(20_000)
_BLOCK_SIZES = range(8 << 20)
_EFFORT = np.dtype("<f4")


def statistics_of(tile: Tile) -> tuple[Statistic, ...]:
    """Gives those that a tile's file holds, in order. A minute is its own loudest and mean."""
    return (Statistic.MAX, Statistic.MEAN) if tile.tier else (Statistic.MAX,)


@dataclass(frozen=True)
class Block:
    """An eighth of a tile's rows, packed. Without any sound it has no bytes."""

    payload: bytes | memoryview = b""
    bands: int = 0
    version: int | None = None
    """In a day: that of the spans which reach into these hours."""

    @classmethod
    def pack(cls, table: Table, tile: Tile, version: int | None = None) -> "Block":
        codes = table.codes[table.effort_s > 0]
        if not codes.size:
            return cls(version=version)
        if tile.tier:
            steps = (codes.astype(np.int32) - 1 + _SUMMARY_STEP // 2) // _SUMMARY_STEP + 1
            codes = np.where(codes == NO_DATA, NO_DATA, steps).astype(np.uint16)
        changes = np.diff(codes, axis=0, prepend=np.uint16(0))
        changes[0] = np.diff(codes[0], prepend=np.uint16(0))
        folded = (changes << 1) ^ (changes.view(np.int16) >> 15).view(np.uint16)
        planes = (folded.astype(np.uint8), (folded >> 8).astype(np.uint8))
        parts = table.effort_s.astype(_EFFORT), *planes
        return cls(
            plain.compress(b"".join(part.tobytes() for part in parts), 1), table.bands, version
        )

    def unpack(self, tile: Tile) -> Table:
        table = Table.empty(BLOCK_ROWS, self.bands)
        if not self.payload:
            return table
        effort_bytes = BLOCK_ROWS * _EFFORT.itemsize
        data = plain.decompress_up_to(self.payload, effort_bytes + table.codes.nbytes)
        if len(data) >= effort_bytes:
            table.effort_s[:] = np.frombuffer(data, _EFFORT, BLOCK_ROWS)
        count = np.count_nonzero(has_sound := table.effort_s > 0)
        if not count or len(data) != effort_bytes + 2 * count * self.bands:
            raise DamagedDataError("a block of levels does not fit its head")
        low, high = np.frombuffer(data, np.uint8, offset=effort_bytes).reshape(2, count, self.bands)
        folded = high.astype(np.uint16) << 8 | low
        codes = (folded >> 1) ^ -(folded & 1)
        np.cumsum(codes[0], out=codes[0])
        for row in range(1, count):  # Several times as fast as a cumsum down the columns.
            codes[row] += codes[row - 1]
        if tile.tier:
            codes = (codes * _SUMMARY_STEP - (_SUMMARY_STEP - 1)) * (codes != NO_DATA)
        table.codes[has_sound] = codes
        return table


def pack_tile(
    tile: Tile, channel: str, versions: Mapping[int, int], blocks: Sequence[Block]
) -> list[Bytes]:
    """Gives a file's bytes. `blocks` has eight for each of the tile's statistics."""
    head = {
        "tier": tile.tier,
        "number": tile.number,
        "channel": channel,
        "days": [day - tile.days.start for day in versions],
        "versions": list(versions.values()),
        "blocks": [_entry(block) for block in blocks],
    }
    front = container.block(_MAGIC, _VERSION, msgpack.packb(head))
    return [front, *(block.payload for block in blocks)]


def _entry(block: Block) -> dict[str, int]:
    entry = {} if block.version is None else {"version": block.version}
    if block.payload:
        size, own = len(block.payload), checksum(block.payload)
        entry |= {"bands": block.bands, "size": size, "checksum": own}
    return entry


class TileFile:
    """A stored tile whose head has been read and checked."""

    def __init__(self, store: Store, key: str, tile: Tile, channel: str) -> None:
        self.tile, self._store, self._key = tile, store, key
        self._start = store.read_some(key, 0, _FIRST_READ_BYTES)
        head_bytes = container.block_bytes(self._start, _MAGIC, "head")
        version, body = container.open_block(self._bytes(0, head_bytes), _MAGIC, "head")
        if version != _VERSION:
            raise NewerVersionError(f"levels version {version}", "it")
        try:
            head = Record(msgpack.unpackb(body))
            days, versions = head.required("days", list), head.required("versions", list)
            self.versions: dict[int, int] = {
                tile.days[day]: int(own) for day, own in zip(days, versions, strict=True)
            }
            """The version of each day that it was made from."""
        except (ValueError, TypeError, IndexError, msgpack.UnpackException):
            raise DamagedDataError("the head is malformed") from None
        self._entries = head.records("blocks")
        stated = Tile(head.required("tier", int), head.required("number", int))
        is_whole = len(self._entries) == CHILDREN * len(statistics_of(tile))
        if not is_whole or (stated, head.required("channel", str)) != (tile, channel):
            raise DamagedDataError("it is not the file of that name")
        sizes = (entry.optional("size", int, _BLOCK_SIZES) or 0 for entry in self._entries)
        self._offsets = list(accumulate(sizes, initial=head_bytes))

    def whole(self) -> tuple[dict[int, int], list[Block]]:
        """Gives its versions, and reads and checks all of its blocks."""
        return self.versions, self._blocks(range(len(self._entries)))

    def blocks(self, numbers: range, statistic: Statistic = Statistic.MAX) -> list[Block]:
        """Reads some of the eight blocks of a statistic, in one request, and checks them."""
        first = CHILDREN * statistics_of(self.tile).index(statistic) if self.tile.tier else 0
        return self._blocks(range(first + numbers.start, first + numbers.stop))

    def _blocks(self, numbers: range) -> list[Block]:
        start, blocks = self._offsets[numbers.start], []
        data = memoryview(self._bytes(start, self._offsets[numbers.stop]))
        for number in numbers:
            entry = self._entries[number]
            payload = data[self._offsets[number] - start : self._offsets[number + 1] - start]
            if payload and checksum(payload) != entry.required("checksum", int, range(2**64)):
                raise DamagedDataError("a block's checksum fails")
            bands = entry.optional("bands", int, _BANDS) or 0
            blocks.append(Block(payload, bands, entry.optional("version", int)))
        return blocks

    def _bytes(self, start: int, stop: int) -> bytes:
        is_at_hand = stop <= len(self._start) or len(self._start) < _FIRST_READ_BYTES
        if is_at_hand:
            data = self._start[start:stop]
        else:
            data = self._store.read_some(self._key, start, stop - start)
        if len(data) != stop - start:
            raise DamagedDataError("it is cut short")
        return data
