"""A whole array as one self-describing, checksummed string of bytes.

The array is cut into frames, as in an archive. docs/internals/format-audio.md has the layout.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from hydrovault.codecs.buffers import roomy_buffer
from hydrovault.codecs.choice import CodecId, choose_codec, known_codec
from hydrovault.codecs.samples import (
    GROUP_CHANNELS,
    decode_frame,
    decode_frame_into,
    encode_frame,
    frame_length,
)
from hydrovault.errors import DamagedDataError, InvalidRequestError, NewerVersionError

MAX_CHANNELS = 4096

_MAGIC = b"HVC"
_VERSION = 1
_HEADER = struct.Struct("<3sB3sHBQ")  # magic, version, dtype, channels, log2 frame length, length
_FRAME_HEADER = struct.Struct("<BI")  # codec, payload bytes
_CHECKSUM_BYTES = 8
_MAX_FRAME_BYTES = 4 << 20

_SAMPLE_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_DTYPES = {
    dtype.str.encode(): dtype
    for name in _SAMPLE_TYPES
    for dtype in (np.dtype(name), np.dtype(name).newbyteorder())
}


@dataclass(frozen=True)
class _Layout:
    """The array that a blob holds, and how it is cut into frames."""

    dtype: np.dtype[Any]
    length: int
    channels: int
    frame_length: int

    def frames(self) -> Iterator[tuple[slice, slice]]:
        for start in range(0, self.length, self.frame_length):
            for first in range(0, self.channels, GROUP_CHANNELS):
                yield slice(start, start + self.frame_length), slice(first, first + GROUP_CHANNELS)

    @property
    def frame_count(self) -> int:
        return -(-self.length // self.frame_length) * -(-self.channels // GROUP_CHANNELS)


def encode(samples: NDArray[Any], codec: str = "auto", **options: object) -> bytes:
    """Compress an array of shape (n,) or (n, channels), on one thread.

    Nothing is lost, unless the option `loss` of the codec `wave` asks for it.

    Samples are 8, 16 or 32-bit integers, float32 or float64, in 1 to 4,096 channels. Pass 24-bit
    samples as int32. Raises InvalidRequestError for any other array, codec or option.
    """
    choice = choose_codec(codec, options)
    table = _as_table(samples)
    length, channels = table.shape
    step = frame_length(min(channels, GROUP_CHANNELS), table.itemsize)
    stated_channels = channels if samples.ndim == 2 else 0
    dtype_text = table.dtype.str.encode()
    # One growing buffer, whose bytes are handed over without a copy, touches the least memory.
    blob, checksum = roomy_buffer(table.nbytes // 2), xxhash.xxh3_64()

    def append(part: bytes) -> None:
        blob.write(part)
        checksum.update(part)

    frame_bits = step.bit_length() - 1
    append(_HEADER.pack(_MAGIC, _VERSION, dtype_text, stated_channels, frame_bits, length))
    native = table.dtype.newbyteorder("=")
    for place in _Layout(table.dtype, length, channels, step).frames():
        codec_id, payload = encode_frame(np.ascontiguousarray(table[place], native), choice)
        append(_FRAME_HEADER.pack(codec_id, len(payload)))
        append(payload)
    blob.write(checksum.digest())
    blob.truncate()
    return blob.getvalue()


def decode(blob: bytes | bytearray | memoryview) -> NDArray[Any]:
    """The array that `encode` was given: the same values, dtype and shape.

    Raises DamagedDataError if any byte has changed, and NewerVersionError if the blob needs a
    later release.
    """
    body = _checked_body(blob)
    layout, flat = _read_header(body)
    frames = _split_frames(body[_HEADER.size :], layout.frame_count)
    table = np.empty((layout.length, layout.channels), layout.dtype)
    native = layout.dtype.newbyteorder("=")
    for place, (codec, payload) in zip(layout.frames(), frames, strict=True):
        target = table[place]
        if target.flags.c_contiguous and target.dtype.isnative:
            decode_frame_into(codec, payload, target)
        else:
            target[...] = decode_frame(codec, payload, native, target.shape)
    return table.reshape(-1) if flat else table


def is_lossy(blob: bytes | bytearray | memoryview) -> bool:
    """Whether `decode` may give other values than `encode` was given."""
    body = _checked_body(blob)
    layout, _ = _read_header(body)
    frames = _split_frames(body[_HEADER.size :], layout.frame_count)
    return any(codec is CodecId.WAVE_LOSSY for codec, _ in frames)


def _as_table(samples: object) -> NDArray[Any]:
    if not isinstance(samples, np.ndarray):
        raise InvalidRequestError(
            f"cannot encode a {type(samples).__name__}; pass a NumPy array of samples"
        )
    if hasattr(samples, "mask"):
        raise InvalidRequestError("the mask of a masked array would be lost; pass array.filled()")
    if samples.dtype.str.encode() not in _DTYPES:
        raise InvalidRequestError(
            f"cannot encode samples of type {samples.dtype}; "
            f"convert them to one of {', '.join(_SAMPLE_TYPES)}"
        )
    table = np.asarray(samples)[:, np.newaxis] if samples.ndim == 1 else np.asarray(samples)
    if table.ndim != 2 or not 1 <= table.shape[1] <= MAX_CHANNELS:
        raise InvalidRequestError(
            f"cannot encode an array of shape {samples.shape}; "
            f"pass (n,) or (n, channels) with 1 to {MAX_CHANNELS} channels, time first"
        )
    return table


def _checked_body(blob: bytes | bytearray | memoryview) -> memoryview:
    try:
        view = memoryview(blob).cast("B")
    except TypeError:
        raise InvalidRequestError(
            f"cannot decode a {type(blob).__name__}; pass the bytes that encode returned"
        ) from None
    if view[: len(_MAGIC)] != _MAGIC:
        raise DamagedDataError("these bytes do not start as the output of codecs.encode does")
    body, checksum = view[:-_CHECKSUM_BYTES], view[-_CHECKSUM_BYTES:]
    if len(body) <= len(_MAGIC) or xxhash.xxh3_64_digest(body) != checksum:
        raise DamagedDataError("the blob fails its checksum: it was changed or cut short")
    if (version := body[len(_MAGIC)]) != _VERSION:
        raise NewerVersionError(f"blob version {version}")
    return body


def _read_header(body: memoryview) -> tuple[_Layout, bool]:
    """The layout, and whether the array had one dimension."""
    if len(body) < _HEADER.size:
        raise DamagedDataError("the blob ends inside its header")
    _, _, dtype_text, channels, frame_bits, length = _HEADER.unpack_from(body)
    dtype = _DTYPES.get(dtype_text)
    if dtype is None:
        raise NewerVersionError(f"sample type {dtype_text!r}")
    row_bytes = min(channels or 1, GROUP_CHANNELS) * dtype.itemsize
    if channels > MAX_CHANNELS or row_bytes << frame_bits > _MAX_FRAME_BYTES:
        raise DamagedDataError("the blob's header states an impossible size")
    return _Layout(dtype, length, channels or 1, 1 << frame_bits), channels == 0


def _split_frames(data: memoryview, count: int) -> list[tuple[CodecId, memoryview]]:
    """Finding every frame first means that a false length allocates nothing."""
    frames = []
    end = 0
    while len(data) - end >= _FRAME_HEADER.size:
        codec, size = _FRAME_HEADER.unpack_from(data, end)
        start = end + _FRAME_HEADER.size
        end = start + size
        frames.append((known_codec(codec), data[start:end]))
    if end != len(data) or len(frames) != count:
        raise DamagedDataError("the blob's frames do not match its header")
    return frames
