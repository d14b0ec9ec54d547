"""Frames of floats as integers for the audio codec to predict, and a remainder.

The remainder holds each channel's model, the low bits that are only noise, and, under zstd, the
floats that the model does not cover. docs/internals/format-audio.md has the layout.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _audio, plain
from hydrovault.codecs.float_models import FloatModel, likely_models
from hydrovault.errors import DamagedDataError

_CHANNEL = struct.Struct("<QhBII")  # the model, bytes of plain bits, number of whole floats
_ZSTD_SIZE = struct.Struct("<I")


@dataclass(frozen=True)
class Remainder:
    """What makes one channel's integers into floats again."""

    model: FloatModel
    plain_bits: bytes | memoryview
    whole_floats: bytes | memoryview


def split(samples: NDArray[Any]) -> tuple[NDArray[np.int32], bytes]:
    integers = np.empty(samples.shape[::-1], np.int32)
    remainders = [
        _split_channel(np.ascontiguousarray(channel), out)
        for channel, out in zip(samples.T, integers, strict=True)
    ]
    whole = b"".join(each.whole_floats for each in remainders)
    packed_whole = plain.compress(whole) if whole else b""
    parts = [
        _CHANNEL.pack(*each.model, len(each.plain_bits), len(each.whole_floats) // samples.itemsize)
        for each in remainders
    ]
    parts += [_ZSTD_SIZE.pack(len(packed_whole)), packed_whole]
    return np.ascontiguousarray(integers.T), b"".join(
        [*parts, *(each.plain_bits for each in remainders)]
    )


def _split_channel(channel: NDArray[Any], out: NDArray[np.int32]) -> Remainder:
    """Models come from a few samples, so each is checked on all. The last suits any channel."""
    for model in likely_models(channel):
        plain_bits, whole = _audio.split_floats(channel, model, out)
        missed = np.frombuffer(whole, channel.dtype)
        if np.count_nonzero(missed[np.isfinite(missed)]) <= len(channel) // 32:
            break
    return Remainder(model, plain_bits, whole)


def read_remainders(body: memoryview, frame: NDArray[Any]) -> tuple[list[Remainder], memoryview]:
    """Each channel's remainder, and the bytes that follow them."""
    length, channels = frame.shape
    table, body = _take(body, channels * _CHANNEL.size)
    entries = list(_CHANNEL.iter_unpack(table))
    if any(count > length for *_, count in entries):
        raise DamagedDataError("a payload of floats states more values than its frame has")
    size, body = _take(body, _ZSTD_SIZE.size)
    packed_whole, body = _take(body, *_ZSTD_SIZE.unpack(size))
    whole_bytes = sum(count for *_, count in entries) * frame.itemsize
    whole = memoryview(plain.decompress(packed_whole, whole_bytes) if packed_whole else b"")
    remainders = []
    for mantissa, exponent, bits, plain_bytes, count in entries:
        plain_bits, body = _take(body, plain_bytes)
        whole_floats, whole = _take(whole, count * frame.itemsize)
        remainders.append(Remainder(FloatModel(mantissa, exponent, bits), plain_bits, whole_floats))
    return remainders, body


def _take(data: memoryview, size: int) -> tuple[memoryview, memoryview]:
    if len(data) < size:
        raise DamagedDataError("a payload of floats is cut short")
    return data[:size], data[size:]


def join(integers: NDArray[np.int32], remainders: list[Remainder], out: NDArray[Any]) -> None:
    channels = out.T if out.shape[1] == 1 else np.empty(out.shape[::-1], out.dtype)
    for column, each, channel in zip(integers.T, remainders, channels, strict=True):
        if not _audio.join_floats(
            np.ascontiguousarray(column), each.model, each.plain_bits, each.whole_floats, channel
        ):
            raise DamagedDataError("a payload of floats does not decode")
    if out.shape[1] > 1:
        out[...] = channels.T
