"""Signed integers to bytes and back, under any of the papers' entropy coders.

Golomb, Rice, Exp-Golomb and subexponential codes are from Burstein and Henkel, section II.C;
cascade codes from Wu, Zielinski and Bird, section III.B.3; the adaptive coder from Martí, section
3.3. Each partition of the values starts with the parameters that suit it. The layouts are in
docs/internals/format-papers.md.
"""

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _papers
from hydrovault.codecs.papers.settings import Coder
from hydrovault.errors import DamagedDataError

__all__ = ["Coder", "decode", "encode"]

# The adaptive coder writes 128 zeros in two bits. Nothing is denser.
_MAX_VALUES_PER_BYTE = 512


def encode(values: NDArray[np.integer], coder: Coder, partition: int | None = None) -> bytes:
    """The values in C order. Their type must fit int32. The count is not stored."""
    flat = np.require(values.astype(np.int32, casting="safe", copy=False), None, ["C", "A"])
    return _papers.encode_values(flat, coder, partition or coder.default_partition)


def decode(
    data: bytes | memoryview, count: int, coder: Coder, partition: int | None = None
) -> NDArray[np.int32]:
    """Raises DamagedDataError unless `data` holds exactly `count` values."""
    if not 0 <= count <= _MAX_VALUES_PER_BYTE * len(data):
        raise DamagedDataError("coded values are too short for their count")
    values = np.empty(count, np.int32)
    if not _papers.decode_values(data, coder, partition or coder.default_partition, values):
        raise DamagedDataError(f"values under the {coder.name.lower()} coder do not decode")
    return values
