"""The errors, types and small functions that the decoders share."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

Order = Literal["little", "big"]
Table = npt.NDArray[Any]
"""Samples, with a row for each moment and a column for each channel."""
SampleType = np.dtype[Any]


class ArchiveError(Exception):
    """An archive cannot be restored. The message says why, and what to do."""


class DamageError(ArchiveError):
    """An archive's bytes are not those that were written."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"it is damaged ({cause}); use another copy")


class NewerError(ArchiveError):
    """An archive holds something that was defined after this decoder was written."""

    def __init__(self, what: str) -> None:
        super().__init__(f"it has {what}; use the decoder of the Hydrovault that wrote it")


def expect(holds: object, cause: str) -> None:
    if not holds:
        raise DamageError(cause)


def wrap(value: int, bits: int = 32) -> int:
    """Gives the signed number that has the same low `bits`."""
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def zigzag(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def unzigzag(code: int) -> int:
    return code >> 1 ^ -(code & 1)


def bits(value: int, count: int) -> str:
    """Writes a number as a text of ones and zeros, in two's complement if it is negative."""
    return format(value % 2**count, f"0{count}b") if count else ""


def to_bytes(text: str) -> bytes:
    """Packs a text of ones and zeros, whose length is a multiple of eight."""
    return int(text, 2).to_bytes(len(text) // 8, "big")


def stored(values: Iterable[int], width: int, order: Order) -> bytes:
    return b"".join((value % 256**width).to_bytes(width, order) for value in values)
