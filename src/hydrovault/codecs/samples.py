"""Frames of audio samples to payloads and back, under whichever codec was chosen."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydrovault.codecs import plain
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.errors import DamagedDataError

# Channels are predicted from each other only inside a group, so that groups decode apart.
GROUP_CHANNELS = 16

_FRAME_BYTES = 1 << 20
_SHORTEST_FRAME = 1 << 16


def frame_length(channels: int, sample_bytes: int) -> int:
    """The preferred number of samples per channel in a frame: a power of two.

    Longer frames compress a little better; shorter ones make a small query cheaper.
    """
    fitting = _FRAME_BYTES // (channels * sample_bytes)
    shortest = min(_SHORTEST_FRAME, 4 * fitting)
    return 1 << (max(fitting, shortest).bit_length() - 1)


def encode_frame(samples: NDArray[Any], choice: CodecChoice) -> tuple[CodecId, bytes]:
    """Compress a C-contiguous, native-endian array of shape (n, channels <= GROUP_CHANNELS)."""
    level = choice.options.get("level", plain.DEFAULT_LEVEL)
    return CodecId.ZSTD, plain.compress(samples.tobytes(), level)


def decode_frame(
    codec: CodecId, payload: bytes | memoryview, dtype: DTypeLike, shape: tuple[int, int]
) -> NDArray[Any]:
    if codec is not CodecId.ZSTD:
        raise DamagedDataError(f"a frame of samples claims the codec {codec.label}")
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    return np.frombuffer(plain.decompress(payload, size), dtype).reshape(shape)
