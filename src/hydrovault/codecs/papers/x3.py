"""X3: the first difference, then for each short block a Rice code or block floating point.

Johnson, Partan and Hurst, section III. The same frames are the payloads of `.x3a` and `.sud`
files, which hold thousands, so they are coded many to a call. docs/internals/format-papers.md has
the layout.
"""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hydrovault.codecs import _papers
from hydrovault.codecs.papers.settings import X3_BLOCKS, Three, X3Settings
from hydrovault.errors import DamagedDataError

Ints = NDArray[np.int32]

NO_ESCAPES: NDArray[np.uint8] = np.empty(0, np.uint8)

_HEADER = struct.Struct("<BH3B")  # sample bits, block length, Rice orders
_MAX_ORDER = 23
_FRAME = np.dtype(
    [("start", "i8"), ("size", "i8"), ("length", "i8"), ("peaks", "u4", 3), ("is_decoded", "u4")]
)


@dataclass(frozen=True)
class Decoded:
    """Frames laid end to end. The rows of one that is not decoded mean nothing."""

    samples: Ints
    escapes: NDArray[np.uint8]
    """For each row, the length of the escaped round that starts there, or 0."""
    is_decoded: NDArray[np.bool_]
    peaks: NDArray[np.uint32]
    """[frame, code]: the largest difference under each Rice code, which shows its threshold."""


def encode_frames(
    samples: Ints,
    lengths: ArrayLike,
    settings: X3Settings,
    sample_bits: int = 16,
    escapes: NDArray[np.uint8] = NO_ESCAPES,
) -> tuple[bytes, NDArray[np.int64]]:
    """The frames, back to back, and the size of each."""
    frames = _table(0, 0, lengths)
    x3 = (samples.shape[1], sample_bits, settings.block, settings.orders, settings.thresholds)
    return _papers.encode_x3(x3, samples, escapes, frames), frames["size"]


def decode_frames(
    data: bytes | memoryview,
    starts: ArrayLike,
    sizes: ArrayLike,
    lengths: ArrayLike,
    channels: int,
    settings: X3Settings,
) -> Decoded:
    """Frames of 16-bit samples, as recorders write them."""
    frames = _table(starts, sizes, lengths)
    samples = np.zeros((frames["length"].sum(), channels), np.int32)
    escapes = np.zeros(len(samples), np.uint8)
    x3 = _decoder(channels, 16, settings.block, settings.orders)
    _papers.decode_x3(x3, data, frames, samples, escapes)
    return Decoded(samples, escapes, frames["is_decoded"] != 0, frames["peaks"])


def crc16(data: bytes | memoryview, starts: ArrayLike, sizes: ArrayLike) -> NDArray[np.uint16]:
    """The CRC of each range: polynomial 0x1021, starting from 0xFFFF."""
    ranges = np.column_stack(np.broadcast_arrays(starts, sizes)).astype(np.int64, order="C")
    crcs = np.empty(len(ranges), np.uint16)
    _papers.crc16(data, ranges, crcs)
    return crcs


def encode(samples: Ints, sample_bits: int, settings: X3Settings) -> bytes:
    """A payload of the codec `x3`: what a decoder must know, then one frame."""
    if sample_bits > 24 and samples.min() >= -(2**23) and samples.max() < 2**23:
        sample_bits = 24
    frame, _ = encode_frames(samples, [len(samples)], settings, sample_bits)
    return _HEADER.pack(sample_bits, settings.block, *settings.orders) + frame


def decode(payload: memoryview, widest_bits: int, shape: tuple[int, int]) -> Ints:
    length, channels = shape
    frame = payload[_HEADER.size :]
    if length * channels > 8 * len(frame):
        raise DamagedDataError("an x3 payload is too short for its frame")
    sample_bits, block, first, second, third = _HEADER.unpack_from(payload)
    orders = (first, second, third)
    is_width = sample_bits in (8, 16, 24, 32) and sample_bits <= widest_bits
    if not is_width or block not in X3_BLOCKS or max(orders) > _MAX_ORDER:
        raise DamagedDataError("an x3 payload states impossible settings")
    frames, samples = _table(0, len(frame), [length]), np.empty(shape, np.int32)
    x3 = _decoder(channels, sample_bits, block, orders)
    _papers.decode_x3(x3, frame, frames, samples, NO_ESCAPES)
    if not frames["is_decoded"][0]:
        raise DamagedDataError("an x3 payload does not decode")
    return samples


def differences(samples: Ints) -> Ints:
    """The residuals of X3's fixed predictor, of shape (channels, n). Each starts with a zero."""
    return np.diff(samples.T, prepend=samples[:1].T)


def _decoder(
    channels: int, sample_bits: int, block: int, orders: Three
) -> tuple[int, int, int, Three, Three]:
    return channels, sample_bits, block, orders, (0, 0, 0)  # Only an encoder needs thresholds.


def _table(starts: ArrayLike, sizes: ArrayLike, lengths: ArrayLike) -> NDArray[np.void]:
    frames = np.zeros(np.size(lengths), _FRAME)
    frames["start"], frames["size"], frames["length"] = starts, sizes, lengths
    return frames
