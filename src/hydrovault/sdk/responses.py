"""A time range as it arrives: a file in pieces."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import CutOffError, StoreError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Chunks = Iterator[bytes | bytearray | memoryview]


@dataclass(frozen=True)
class Sampling:
    """When the samples of a response start, their rate, and how many stand for gaps."""

    start_ns: int
    rate_hz: Fraction
    gap_samples: int


@dataclass(frozen=True)
class Response:
    """A query's result, from a service or from archives."""

    chunks: Chunks
    """Raises, and never just stops, if the rest cannot be had."""
    lossy: str | None
    sampling: Sampling | None = None
    """Only for audio."""
    warnings: tuple[str, ...] = ()


def load_array(chunks: Chunks) -> NDArray[Any]:
    """Fills the array as the pieces arrive, so that the samples are in memory only once."""
    with io.BufferedReader(_Joined(chunks)) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        file.read()  # To the end, so that a connection can be used again.
    return array


def load_arrays(chunks: Chunks) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(b"".join(chunks)), allow_pickle=False) as arrays:
        return dict(arrays)


def save(chunks: Chunks, path: Path) -> int:
    """Writes the whole file or, if anything raises, leaves `path` as it was. Gives its size."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            size = sum(map(file.write, chunks))
        os.replace(partial, path)
    except OSError as error:
        raise StoreError(f"{path} cannot be written ({error.strerror}); check it") from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return size


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks = filter(len, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        target = memoryview(buffer)
        if not self._rest:
            if (chunk := next(self._chunks, None)) is None:
                raise CutOffError("the response holds fewer samples than it states; try again")
            self._rest = memoryview(chunk).cast("B")
        piece, self._rest = self._rest[: len(target)], self._rest[len(target) :]
        target[: len(piece)] = piece
        return len(piece)

    def readall(self) -> bytes:
        return b"".join([self._rest, *self._chunks])
