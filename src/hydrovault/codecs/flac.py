"""Takes FLAC frames (RFC 9639) apart into samples and their encoder's choices, and back.

Given the block sizes, predictors and Rice partitions, the samples determine every other bit. So
those choices are all that has to be kept beside the samples, whichever encoder made them.

The work is done in kernels/flac; start at recode.c. docs/internals/format-flac.md has the bit
layout.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _flac
from hydrovault.errors import DamagedDataError

MAX_FRAME_BYTES = _flac.MAX_FRAME_BYTES
MAX_CHAIN_BYTES = 2 * MAX_FRAME_BYTES
MAX_BLOCK_SIZE = 1 << 16

_LONGEST_CHAIN = 1 << 22


@dataclass(frozen=True)
class Chain:
    """Intact frames that adjoin, hold the same kind of samples, and are numbered in sequence."""

    start: int
    stop: int
    frame_count: int
    sample_count: int
    number: int
    """The first frame's. It counts frames, unless `numbers_samples`."""
    numbers_samples: bool
    block_size: int
    """The first frame's."""
    rate_hz: int
    """Zero if the frames leave it to the stream's header."""
    channels: int
    depth: int


def find_chains(
    data: bytes | memoryview, before: int, stream_depth: int, max_samples: int
) -> Iterator[Chain]:
    """The chains that start before an offset, in linear time whatever lies between them.

    `stream_depth` is for frames that state none; if it is zero, those are skipped. A chain
    has at most `max_samples` in each channel, unless it is a single frame.
    """
    position = wasted_bytes = 0
    while True:
        fields, wasted_bytes = _flac.find_chain(
            data, position, before, stream_depth, max_samples, wasted_bytes
        )
        if fields is None:
            return
        chain = Chain(*fields)
        yield chain
        position = chain.stop


def split(
    frames: bytes | memoryview, shape: tuple[int, int], depth: int
) -> tuple[NDArray[Any], bytes | None]:
    """A chain's samples as a WAV would hold them, and the choices that `join` needs.

    There are no choices if the samples cannot rebuild the frames, as when some overflow the depth.
    """
    length, channels = shape
    if not (0 < length <= _LONGEST_CHAIN and 0 < channels <= 8 and 0 < depth <= 32):
        raise DamagedDataError("FLAC frames claim an impossible shape")
    samples = np.empty(shape, np.uint8 if depth <= 8 else np.int16 if depth <= 16 else np.int32)
    try:
        return samples, _flac.split(frames, samples, channels, depth)
    except ValueError:
        raise DamagedDataError("FLAC frames do not decode") from None


def join(choices: bytes | memoryview, samples: NDArray[Any], depth: int, size: int) -> bytes:
    """The `size` bytes that `split` took apart."""
    try:
        return _flac.join(choices, np.ascontiguousarray(samples), samples.shape[1], depth, size)
    except ValueError:
        raise DamagedDataError("FLAC frames cannot be rebuilt from their payload") from None
