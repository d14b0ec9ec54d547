"""A read-only file whose bytes are fetched in blocks, as they are asked for."""

import io
import operator
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_MAX_FETCH_BYTES = 16 << 20

# Parsers step back and forth over the edge of a block, and return to the file's header.
_KEPT_BLOCKS = 3


@dataclass(frozen=True)
class Block:
    """Bytes of a file, from an offset."""

    offset: int
    data: bytes | memoryview


Fetch = Callable[[range], Block]
"""Gives at least the first of the bytes that are asked for, and whatever costs no more."""


class SeekableFile(io.BufferedReader):
    """A file that does not let a failed read pass for its end.

    C libraries such as libsndfile read through callbacks that cannot raise. They would hand back
    short data as if it were whole. So the seek that follows a failed `readinto` fails too, which
    makes `soundfile` raise, and a `with` block raises the cause as it ends.
    """

    def __init__(self, name: str, size: int, fetch: Fetch) -> None:
        super().__init__(_Blocks(name, size, fetch))
        self.missed_failure: Exception | None = None
        """That of a `readinto`, whose caller may have been unable to pass it on."""
        self._fails_seek = False

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        try:
            return super().readinto(buffer)
        except Exception as failure:
            self.missed_failure, self._fails_seek = failure, True
            raise

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if self._fails_seek and self.missed_failure:
            self._fails_seek = False
            raise self.missed_failure
        return super().seek(offset, whence)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        failure = cast(_Blocks, self.raw).failure
        self.close()
        if failure is not None and failure is not error:
            raise failure


class _Blocks(io.RawIOBase):
    mode = "rb"

    def __init__(self, name: str, size: int, fetch: Fetch) -> None:
        self.name = name
        self.failure: BaseException | None = None
        self._size = size
        self._fetch = fetch
        self._position = 0
        self._kept: deque[Block] = deque(maxlen=_KEPT_BLOCKS)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        if whence not in origins:
            raise io.UnsupportedOperation(f"whence {whence} is not supported")
        if (position := origins[whence] + operator.index(offset)) < 0:
            raise OSError(f"position {position} is before the start of {self.name}")
        self._position = position
        return position

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        target = memoryview(buffer).cast("B")
        piece = self._next(len(target))
        target[: len(piece)] = piece
        return len(piece)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._next(self._size), b""))

    def close(self) -> None:
        self._kept.clear()
        super().close()

    def _next(self, count: int) -> memoryview:
        start = self._position
        wanted = range(start, min(start + min(count, _MAX_FETCH_BYTES), self._size))
        if not wanted:
            return memoryview(b"")
        block = self._holding(wanted)
        piece = memoryview(block.data)[start - block.offset : wanted.stop - block.offset]
        self._position += len(piece)
        return piece

    def _holding(self, wanted: range) -> Block:
        for block in self._kept:
            if block.offset <= wanted.start < block.offset + len(block.data):
                return block
        try:
            self._kept.append(self._fetch(wanted))
        except BaseException as failure:
            self.failure = failure
            raise
        return self._kept[-1]
