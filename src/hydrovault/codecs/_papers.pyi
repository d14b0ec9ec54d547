"""The C kernels in kernels/papers. Every array must be C-contiguous; all release the GIL."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = bytes | bytearray | memoryview | NDArray[np.uint8]
_Ints: TypeAlias = NDArray[np.int32]
_Shape: TypeAlias = tuple[int, int, int]  # order, channels in a group, block length
_Three: TypeAlias = tuple[int, int, int]
_X3: TypeAlias = tuple[int, int, int, _Three, _Three]  # channels, bits, block, orders, thresholds

def encode_values(values: _Ints, coder: int, partition: int, /) -> bytes: ...
def decode_values(data: _Bytes, coder: int, partition: int, out: _Ints, /) -> bool:
    """False if the data is malformed, or does not end with the last value."""

def design_cascade(values: _Ints, /) -> tuple[bytes, int]:
    """The width of each stage, without the sign bit, and the number of allocations tried."""

def correlate(
    samples: _Ints, means: _Ints, shape: _Shape, training: int, out: NDArray[np.float64], /
) -> None:
    """Add x_i(t) x_j(t - lag), over the start of each block, to out[block, group, lag, i, j]."""

def subtract_predictions(
    samples: _Ints,
    means: _Ints,
    shape: _Shape,
    sample_bits: int,
    shifts: _Ints,
    coefficients: _Ints,
    out: _Ints,
    /,
) -> None:
    """Samples of shape (n, channels) to residuals of shape (channels, n)."""

def add_predictions(
    residuals: _Ints,
    means: _Ints,
    shape: _Shape,
    sample_bits: int,
    shifts: _Ints,
    coefficients: _Ints,
    out: _Ints,
    /,
) -> None: ...
def encode_x3(
    x3: _X3, samples: _Ints, escapes: NDArray[np.uint8], frames: NDArray[np.void], /
) -> bytes:
    """Code frames of the stated lengths back to back, and fill in their starts and sizes."""

def decode_x3(
    x3: _X3, data: _Bytes, frames: NDArray[np.void], out: _Ints, escapes: NDArray[np.uint8], /
) -> None:
    """Fill in each frame's `peaks` and `is_decoded`. Empty `escapes` forbid length escapes."""

def crc16(data: _Bytes, ranges: NDArray[np.int64], out: NDArray[np.uint16], /) -> None:
    """The CRC of each (start, size) in `ranges`."""
