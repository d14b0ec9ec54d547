"""Frames that share a range of a source, each with its own stretches of it.

Where the records of several tracks take turns, a frame for each turn would compress badly. So each
track gets one frame for a whole block. Its data is a table of its stretches, and then their bytes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import ParserError, Piece
from hydrovault.formats.model import Extent

SCATTERED = 1
"""The mark of such a frame, in a format that has them."""
LAST = 2
"""The mark of the last one of its range."""

_NUMBER = np.dtype("<u4")

_Bytes = bytes | memoryview


@dataclass(frozen=True)
class Stretches:
    """A scattered frame's data, taken apart."""

    table: memoryview
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    content: memoryview

    @classmethod
    def of(cls, data: _Bytes, range_bytes: int) -> "Stretches":
        """`data` may also be the table alone."""
        count = int.from_bytes(data[: _NUMBER.itemsize], "little")
        end = (1 + 2 * count) * _NUMBER.itemsize
        if len(data) < end:
            raise DamagedDataError("a frame's table of stretches is cut short")
        numbers = np.frombuffer(data, _NUMBER, 2 * count, _NUMBER.itemsize).astype(np.int64)
        skips, lengths = numbers.reshape(2, count)
        if numbers.sum() > range_bytes or len(data) - end not in (0, lengths.sum()):
            raise DamagedDataError("a frame's stretches do not fit its range")
        view = memoryview(data)
        return cls(view[:end], np.cumsum(skips + lengths) - lengths, lengths, view[end:])

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    def __iter__(self) -> Iterator[tuple[int, memoryview]]:
        """Each stretch's offset in the range, and its bytes."""
        position = 0
        for start, length in zip(self.starts.tolist(), self.lengths.tolist(), strict=True):
            yield start, self.content[position : position + length]
            position += length


def scattered_piece(
    extent: Extent, block: memoryview, starts: NDArray[Any], lengths: NDArray[Any], is_last: bool
) -> Piece:
    """A piece with some stretches of `block`, which is the extent's range."""
    stops = starts + lengths
    skips = starts - np.concatenate([[0], stops[:-1]])
    table = np.concatenate([[len(starts)], skips, lengths]).astype(_NUMBER).tobytes()
    own = (block[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True))
    return Piece(replace(extent, marks=SCATTERED | LAST * is_last), b"".join([table, *own]))


def tiling(pieces: Iterable[Piece], is_scattered: Callable[[Extent], bool]) -> Iterator[Piece]:
    """Passes pieces on, and proves that the scattered ones of a range hold each byte once."""
    held: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
    for piece in pieces:
        if is_scattered(extent := piece.extent):
            own = Stretches.of(piece.data, extent.source_bytes)
            held.append((own.starts, own.starts + own.lengths))
            if extent.marks & LAST:
                starts, stops = (np.sort(np.concatenate(each)) for each in zip(*held, strict=True))
                if [*starts.tolist(), extent.source_bytes] != [0, *stops.tolist()]:
                    raise ParserError(f"no frame holds some bytes after {extent.source_offset}")
                held = []
        yield piece
