"""Frames of audio samples to payloads and back, under whichever codec was chosen."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydrovault.codecs import audio, plain
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.papers import frames as papers
from hydrovault.errors import DamagedDataError, UnsuitableCodecError

# Channels are predicted from each other only inside a group, so that groups decode apart.
GROUP_CHANNELS = 16

_FRAME_BYTES = 1 << 20
_SHORTEST_FRAME = 1 << 16
_LONGEST_FRAME = 1 << 22


def frame_length(channels: int, sample_bytes: int) -> int:
    """The preferred number of samples per channel in a frame: a power of two.

    Longer frames compress a little better; shorter ones make a small query cheaper.
    """
    fitting = _FRAME_BYTES // (channels * sample_bytes)
    shortest = min(_SHORTEST_FRAME, 4 * fitting)
    return 1 << (max(fitting, shortest).bit_length() - 1)


def encode_frame(samples: NDArray[Any], choice: CodecChoice) -> tuple[CodecId, bytes]:
    """Compress a C-contiguous, native-endian array of shape (n, channels <= GROUP_CHANNELS).

    Raises UnsuitableCodecError if the codec is not one for such samples.
    """
    if choice.name in papers.NAMES:
        return papers.encode(samples, choice)
    if choice.name == "zstd":
        level = choice.options.get("level", plain.DEFAULT_LEVEL)
        return CodecId.ZSTD, plain.compress(samples.tobytes(), level)
    if choice.name != "auto":
        raise UnsuitableCodecError("it holds sound, not sonar pings")
    return CodecId.AUTO_AUDIO, audio.encode(samples, choice.is_thorough)


def error_bound(choice: CodecChoice, dtype: DTypeLike) -> int | float:
    """How far a sample may move. 0 if the codec is lossless, or does not suit the type."""
    return papers.error_bound(choice, dtype) if choice.name in papers.NAMES else 0


def decode_frame(
    codec: CodecId, payload: bytes | memoryview, dtype: DTypeLike, shape: tuple[int, int]
) -> NDArray[Any]:
    """Raises DamagedDataError unless the payload is well formed for a frame of this shape."""
    length, channels = shape
    if not (0 <= length <= _LONGEST_FRAME and 1 <= channels <= GROUP_CHANNELS):
        raise DamagedDataError(f"a frame of samples claims the impossible shape {shape}")
    samples = np.empty(shape, dtype)
    decode_frame_into(codec, payload, samples)
    return samples


def decode_frame_into(codec: CodecId, payload: bytes | memoryview, out: NDArray[Any]) -> None:
    """As `decode_frame`, into a C-contiguous, native-endian array."""
    if codec == CodecId.AUTO_AUDIO:
        audio.decode(memoryview(payload), out)
    elif codec in papers.CODEC_IDS:
        papers.decode(codec, memoryview(payload), out)
    elif codec == CodecId.ZSTD:
        data = plain.decompress(payload, out.nbytes)
        out[...] = np.frombuffer(data, out.dtype).reshape(out.shape)
    else:
        raise DamagedDataError(f"a frame of samples claims the codec {codec.label}")
