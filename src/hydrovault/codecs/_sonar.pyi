"""The C kernels in kernels/sonar. Arrays are contiguous; the last ones of a call receive its result.

A decoder returns False if its payload is damaged.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Payload: TypeAlias = bytes | memoryview
_U8: TypeAlias = NDArray[np.uint8]
_U16: TypeAlias = NDArray[np.uint16]
_I16: TypeAlias = NDArray[np.int16]
_I32: TypeAlias = NDArray[np.int32]
_I64: TypeAlias = NDArray[np.int64]

def gather(starts: _I64, sizes: _I64, data: _U8, joined: _U8, /) -> None: ...
def scatter(starts: _I64, sizes: _I64, joined: _U8, data: _U8, /) -> None: ...
def sums(starts: _I64, sizes: _I64, data: _U8, sums: _I64, /) -> None: ...
def walk(
    data: _U8,
    chain: tuple[int, int, int, int, bool],
    positions: _I64,
    stops: _I64,
    counts: _I64,
    items: _I64,
    /,
) -> int: ...
def predict(
    predictor: int, weights: _I16, bits: int, counts: _I64, lags: _I64, values: _I32, out: _I32, /
) -> None: ...
def restore(
    predictor: int, weights: _I16, bits: int, counts: _I64, lags: _I64, errors: _I32, out: _I32, /
) -> None: ...
def subtract_guides(first: _I32, second: _I32, bits: int, errors: _I32, /) -> tuple[bytes, int]: ...
def add_guides(payload: _Payload, first: _I32, second: _I32, errors: _I32, /) -> bool: ...
def distinct(values: _I32, distinct: _I32, indices: _I32, /) -> int: ...
def encode_residuals(residuals: _I32, /) -> bytes: ...
def decode_residuals(payload: _Payload, residuals: _I32, /) -> bool: ...
def encode_image(weights: _I16, circular: bool, counts: _I64, samples: _U8, /) -> bytes: ...
def decode_image(
    payload: _Payload, weights: _I16, circular: bool, counts: _I64, samples: _U8, /
) -> bool: ...
def split_wave(
    weights: _I16, fraction_bits: int, floats: _U16, scales: _I32, residuals: _I32, /
) -> bytes: ...
def join_wave(
    rest: _Payload, weights: _I16, fraction_bits: int, scales: _I32, residuals: _I32, out: _U16, /
) -> bool: ...
