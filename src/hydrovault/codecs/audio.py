"""The `auto` audio codec: linear prediction within and across channels, then adaptive rANS.

Prediction across channels is the MLP of Burstein and Henkel, widened to the present and following
samples of channels that are already decoded. A frame is cut into 16 stretches of time that are
coded side by side, one in each vector lane. Floats are first taken apart into integers.

The work is done in kernels/audio; start at encode.c and decode.c. docs/internals/format-audio.md
has the bit layout and the reasons for it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _audio, floats
from hydrovault.errors import DamagedDataError


class _Mode(IntEnum):
    """A payload's first byte."""

    STORED = 0
    INTEGERS = 1
    FLOATS = 2


def encode(samples: NDArray[Any], max_effort: bool) -> bytes:
    """A payload for a C-contiguous frame, at most one byte larger than the frame."""
    payload = None
    if samples.size and samples.dtype.kind == "f":
        integers, remainder = floats.split(samples)
        payload = b"".join([bytes([_Mode.FLOATS]), remainder, encode(integers, max_effort)])
    elif samples.size:
        mode = bytes([_Mode.INTEGERS])
        payload = _audio.encode_integers(samples, *_layout(samples), max_effort, mode)
    if payload is None or len(payload) > samples.nbytes:
        return bytes([_Mode.STORED]) + samples.tobytes()
    return payload


def decode(payload: memoryview, out: NDArray[Any]) -> None:
    """Fill a C-contiguous frame from a payload."""
    mode, body = payload[0] if payload else None, payload[1:]
    if mode == _Mode.STORED and len(body) == out.nbytes:
        out[...] = np.frombuffer(body, out.dtype).reshape(out.shape)
    elif mode == _Mode.INTEGERS and out.size and out.dtype.kind != "f":
        if not _audio.decode_integers(body, out, *_layout(out)):
            raise DamagedDataError("an audio payload does not decode")
    elif mode == _Mode.FLOATS and out.size and out.dtype.kind == "f":
        remainders, rest = floats.read_remainders(body, out)
        integers = np.empty(out.shape, np.int32)
        decode(rest, integers)
        floats.join(integers, remainders, out)
    else:
        raise DamagedDataError("an audio payload does not suit its frame")


def _layout(samples: NDArray[Any]) -> tuple[int, int, bool]:
    return samples.shape[1], samples.itemsize, samples.dtype.kind == "u"


def vector_paths() -> tuple[str, ...]:
    """The instruction sets that the kernels can use here, slowest first."""
    return _audio.paths()


@contextmanager
def forced_path(name: str) -> Iterator[None]:
    """Make the whole process use one of `vector_paths()`. For tests and benchmarks."""
    previous = _audio.use_path(name)
    try:
        yield
    finally:
        _audio.use_path(previous)
