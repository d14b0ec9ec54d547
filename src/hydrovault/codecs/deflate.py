"""Deflate streams, unpacked and rebuilt bit for bit without the installed zlib.

The content predicts what an encoder of the zlib family would write, and only the corrections to
that are kept. The work is done in kernels/deflate; start at recode.c. docs/internals/format-gzip.md
has the predictor and the bit layout.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from hydrovault.codecs import _deflate
from hydrovault.errors import DamagedDataError

WINDOW_BYTES = 32 << 10

_TRIAL_BYTES = 96 << 10
# The right setting leaves corrections of far less than this share of the stream.
_GOOD_SHARE = 1 / 400


class Ending(IntEnum):
    """Why unpacking has stopped."""

    PAUSED = 0
    """Between two blocks, as there is enough."""
    FINISHED = 1
    BROKEN = 2
    """The data ends, or what follows is not deflate."""
    OUT_OF_ROOM = 3


def inflate(
    data: bytes | memoryview,
    start_bit: int,
    room: memoryview,
    history: int,
    enough_bytes: int,
    enough_bits: int,
) -> tuple[Ending, int, int]:
    """Unpacks whole blocks into `room`, after its `history`, until either limit is reached.

    Returns why it stopped, and where in `data` (in bits) and in `room`.
    """
    ending, stop_bit, size = _deflate.inflate(
        data, start_bit, room, history, enough_bytes, enough_bits
    )
    return Ending(ending), stop_bit, size


@dataclass(frozen=True)
class Stretch:
    """Bytes of a gzip file that hold whole blocks, with what those unpack to."""

    data: bytes
    """It has one byte more than `size` if the last block ends inside that."""
    size: int
    blocks: bytes
    """The ranges of bits in `data` that are deflate blocks, as pairs of int64."""
    content: bytes
    history: int
    """How many bytes at the start of `content` came before, and can only be matched against."""


class _Setting(NamedTuple):
    level: int
    hash_bits: int = 15


class Splitter:
    """Gives the corrections for the stretches of one file, and learns how it was written.

    It skips most of its searches where the first of a stretch have all held. So each result must be
    joined and compared, and after one that differs it must be told to `stop_assuming`.
    """

    def __init__(self, likely_level: int) -> None:
        self._may_assume = True
        self._setting = _Setting(likely_level)
        self._poor_count, self._next_search = 0, 1

    def corrections(self, stretch: Stretch) -> bytes | None:
        """None if they would be larger than the stretch."""
        found = _split(stretch, self._setting, self._may_assume)
        if found and len(found) <= _GOOD_SHARE * stretch.size + 64:
            return found
        self._poor_count += 1
        if self._poor_count < self._next_search:
            return found
        self._next_search *= 4  # No setting fits an encoder of another family.
        if (best := self._best(stretch)) == self._setting:
            return found
        other = _split(stretch, best, self._may_assume)
        if other is None or (found and len(found) <= len(other)):
            return found
        self._setting = best
        return other

    def stop_assuming(self) -> bool:
        """Makes every search from now on. False if it did so already."""
        did_assume, self._may_assume = self._may_assume, False
        return did_assume

    def _best(self, stretch: Stretch) -> _Setting:
        def price(setting: _Setting) -> int:
            trial = _split(stretch, setting, False, _TRIAL_BYTES)
            return len(trial) if trial else stretch.size

        # In the order of their use, since a tie goes to the first.
        levels = (6, 9, 1, 5, 4, 7, 8, 3, 2)
        best = min((self._setting._replace(level=level) for level in levels), key=price)
        return min((best._replace(hash_bits=bits) for bits in (15, 16, 14)), key=price)


def _split(
    stretch: Stretch, setting: _Setting, may_assume: bool, trial_bytes: int = 0
) -> bytes | None:
    data, content = (stretch.data, stretch.size, stretch.blocks), (stretch.content, stretch.history)
    return _deflate.split(*data, *content, *setting, may_assume, trial_bytes)


def join(corrections: bytes | memoryview, content: bytes, history: int, size: int) -> bytes:
    """The `size` bytes of a stretch again."""
    try:
        return _deflate.join(corrections, content, history, size)
    except ValueError:
        raise DamagedDataError("the corrections to a deflate stream do not decode") from None
