"""Reads one member of an archive at any offset, and ahead of a caller who reads in order."""

import os
from collections.abc import Iterator

from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Rebuilder, refuse_loss
from hydrovault.errors import ConflictError, DamagedDataError, NewerVersionError
from hydrovault.sdk.seekable import Block
from hydrovault.stores import Bytes
from hydrovault.workers.engine.base import usable_cores

# A parser that reads a header and the first records is not yet reading in order.
_IN_ORDER_BYTES = 4 << 20

# The kernel has several reads of a mount under way, and one may overtake another.
_SKIPPED_BYTES = 256 << 10

_MAX_THREADS = 4


class MemberBlocks:
    """Fetches a member's blocks for a `SeekableFile`.

    A read after a seek decodes the frames that it touches. A caller who goes on from there is
    given as much again as they have read, so at most half of the work is ever in vain.
    """

    def __init__(self, archive: Archive, number: int) -> None:
        self._archive = archive
        self._number = number
        self._size = archive.description.members[number].size
        self._chunks: Iterator[Bytes] = iter(())
        self._process = 0
        self._first = self._next = self._stop = 0
        """Where the caller began to read in order, and the range that `_chunks` has yet to give."""

    def __call__(self, asked: range) -> Block:
        goes_on = 0 <= asked.start - self._next <= _SKIPPED_BYTES
        if not goes_on or self._process != os.getpid():  # Threads die in a fork.
            self._first = self._stop = self._next = asked.start
        try:
            if asked.start >= self._stop:
                read_bytes = asked.start - self._first
                ahead_bytes = read_bytes if read_bytes >= _IN_ORDER_BYTES else 0
                self._begin(range(asked.start, max(asked.stop, asked.start + ahead_bytes)))
            return self._holding(asked.start)
        except (ConflictError, DamagedDataError, NewerVersionError):
            self._first = asked.start  # The fault may lie further on, where nobody will read.
            self._begin(asked[:1])
            return self._holding(asked.start)

    def _begin(self, wanted: range) -> None:
        wanted = range(wanted.start, min(wanted.stop, self._size))
        whole = range(self._frames_at(wanted.start).start, self._frames_at(wanted[-1]).stop)
        threads = min(usable_cores(), _MAX_THREADS) if len(wanted) >= _IN_ORDER_BYTES else 1
        rebuilder = Rebuilder(self._archive, refuse_loss(self._archive), threads)
        self._chunks, self._process = rebuilder.member(self._number, whole), os.getpid()
        self._next, self._stop = whole.start, whole.stop

    def _holding(self, offset: int) -> Block:
        try:
            while True:
                block = Block(self._next, memoryview(next(self._chunks)))
                self._next += len(block.data)
                if offset < self._next:
                    return block
        except BaseException:
            self._stop = self._next  # A generator that has raised gives no more.
            raise

    def _frames_at(self, offset: int) -> range:
        """Widens a byte to the edges of its frames, and no further: the next may be damaged."""
        byte, coder = range(offset, offset + 1), self._archive.coder
        held = self._archive.holding_bytes(self._number, byte)
        ranges = [byte, *(coder.source_ranges(frame.extent)[self._number] for frame in held)]
        stop = min(max(each.stop for each in ranges), self._size)
        return range(min(each.start for each in ranges), stop)
