"""The C kernels in kernels/deflate. All release the GIL."""

from typing import TypeAlias

_Bytes: TypeAlias = bytes | memoryview

def inflate(
    data: _Bytes,
    start_bit: int,
    room: memoryview,
    history: int,
    enough_bytes: int,
    enough_bits: int,
    /,
) -> tuple[int, int, int]:
    """Unpack blocks into `room` after its `history`. Return the `Ending`, and where both stop."""

def split(
    data: _Bytes,
    size: int,
    blocks: _Bytes,
    content: _Bytes,
    history: int,
    level: int,
    hash_bits: int,
    may_assume: int,
    trial_bytes: int,
    /,
) -> bytes | None:
    """The corrections for `size` bytes of `data`, if smaller. ValueError if it is malformed.

    `blocks` holds pairs of int64: the ranges of bits that are deflate blocks. With `trial_bytes`,
    only about that much content is coded, and only the result's length means anything.
    With `may_assume`, most predictions are taken for granted, so only `join` shows that it holds.
    """

def join(corrections: _Bytes, content: _Bytes, history: int, size: int, /) -> bytes:
    """The `size` bytes again. ValueError if the corrections do not give just that many."""
