"""Packed 24-bit samples to int32 and back."""

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _audio


def widen(
    data: bytes | bytearray | memoryview | NDArray[np.uint8], big_endian: bool
) -> NDArray[np.int32]:
    """The value of each signed three-byte sample in `data`."""
    packed = (
        np.ascontiguousarray(data)
        if isinstance(data, np.ndarray)
        else np.frombuffer(data, np.uint8)
    )
    samples = np.empty(packed.nbytes // 3, np.int32)
    _audio.widen_int24(packed, big_endian, samples)
    return samples


def narrow(samples: NDArray[np.int32], big_endian: bool) -> NDArray[np.uint8]:
    """The low three bytes of each sample, in row order."""
    packed = np.empty(3 * samples.size, np.uint8)
    _audio.narrow_int24(np.ascontiguousarray(samples, np.int32), big_endian, packed)
    return packed
