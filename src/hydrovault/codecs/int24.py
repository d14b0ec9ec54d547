"""Packed 24-bit samples to int32 and back."""

import numpy as np
from numpy.typing import NDArray


def widen(
    data: bytes | bytearray | memoryview | NDArray[np.uint8], big_endian: bool
) -> NDArray[np.int32]:
    triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
    words = np.zeros((len(triples), 4), np.uint8)
    words[:, 1:] = triples[:, ::-1] if big_endian else triples
    return words.view(np.int32).ravel() >> 8


def narrow(samples: NDArray[np.int32], big_endian: bool) -> NDArray[np.uint8]:
    triples = np.ascontiguousarray(samples).reshape(-1, 1).view(np.uint8)[:, :3]
    return (triples[:, ::-1] if big_endian else triples).ravel()
