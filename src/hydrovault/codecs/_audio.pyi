"""The C kernels in kernels/audio. Every array must be C-contiguous; all release the GIL."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bytes: TypeAlias = bytes | bytearray | memoryview | NDArray[np.uint8]
_FloatModel: TypeAlias = tuple[int, int, int]

def paths() -> tuple[str, ...]:
    """The vector paths that this processor can run, slowest first. The last is the default."""

def use_path(name: str, /) -> str:
    """Switch the whole process to one of `paths()`, and return the path that was in use."""

def encode_integers(
    samples: NDArray[Any],
    channels: int,
    sample_bytes: int,
    unsigned: bool,
    max_effort: bool,
    prefix: bytes,
    /,
) -> bytes | None:
    """`prefix` and then the payload. None if the payload would be larger than the samples."""

def decode_integers(
    payload: _Bytes, out: NDArray[Any], channels: int, sample_bytes: int, unsigned: bool, /
) -> bool:
    """False if the payload is malformed."""

def split_floats(
    floats: NDArray[Any], model: _FloatModel, out: NDArray[np.int32], /
) -> tuple[bytes, bytes]:
    """Fill `out` with the integers, and return the plain bits and the whole floats."""

def join_floats(
    integers: NDArray[np.int32],
    model: _FloatModel,
    plain: _Bytes,
    whole: _Bytes,
    out: NDArray[Any],
    /,
) -> bool:
    """False if the model is invalid or the parts do not fit together."""

def widen_int24(packed: _Bytes, big_endian: bool, out: NDArray[np.int32], /) -> None: ...
def narrow_int24(
    samples: NDArray[np.int32], big_endian: bool, out: NDArray[np.uint8], /
) -> None: ...
