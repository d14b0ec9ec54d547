"""Cuts a stream of chunks into the parts of an upload, and sends them behind their producer."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from itertools import count
from typing import TYPE_CHECKING

from hydrovault.stores.model import Bytes, Receipt, Upload
from hydrovault.stores.retry import ContextThreadPool

if TYPE_CHECKING:
    from hydrovault.stores.base import Store

WRITE_BEHIND_BYTES = 64 << 20
"""The most that one `write` has under way while it fills its next part."""

_MOST_PARTS_AT_ONCE = 16
_DOUBLINGS = 10


class Stream:
    """Chunks of any shape as flat views of bytes, which are counted and can be cut anywhere."""

    def __init__(self, chunks: Iterable[Bytes]) -> None:
        self.size = 0
        """The bytes that have been drawn from the producer."""
        self._chunks = iter(chunks)
        self._held: deque[memoryview] = deque()
        self._held_bytes = 0

    def __iter__(self) -> Iterator[memoryview]:
        while self.holds_more_than(0):
            yield from self.take(self._held_bytes)

    def holds_more_than(self, size: int) -> bool:
        while self._held_bytes <= size and (chunk := next(self._chunks, None)) is not None:
            if (view := memoryview(chunk)).nbytes:
                self._held.append(view.cast("B"))
                self._held_bytes += view.nbytes
                self.size += view.nbytes
        return self._held_bytes > size

    def take(self, size: int) -> list[memoryview]:
        """Gives the next `size` bytes, or what is left."""
        self.holds_more_than(size - 1)
        pieces = []
        while size and self._held:
            piece = self._held.popleft()
            if len(piece) > size:
                self._held.appendleft(piece[size:])
                piece = piece[:size]
            pieces.append(piece)
            size -= len(piece)
            self._held_bytes -= len(piece)
        return pieces


def part_sizes(usual_bytes: int, expected_bytes: int, max_parts: int) -> Iterator[int]:
    """Gives even sizes for what is expected, then growing ones, so that the parts last."""
    even_count = max_parts - max_parts // 10 if expected_bytes else 0
    size = max(usual_bytes, -(-expected_bytes // even_count) if even_count else 0)
    for number in count():
        doublings = max(0, number - even_count) * _DOUBLINGS // (max_parts - even_count)
        yield size << doublings


def send_parts(
    store: "Store",
    upload: Upload,
    stream: Stream,
    usual_bytes: int,
    expected_bytes: int = 0,
    behind_bytes: int = WRITE_BEHIND_BYTES,
    first_number: int = 1,
) -> list[Receipt]:
    """Uploads all of `stream`. Nothing is under way any more once it returns or raises."""
    receipts = []
    under_way: deque[Future[Receipt]] = deque()
    pool = ContextThreadPool(_MOST_PARTS_AT_ONCE, thread_name_prefix="hydrovault-upload")
    try:
        sizes = part_sizes(usual_bytes, expected_bytes, store.max_parts)
        for number, size in enumerate(sizes, first_number):
            if not (pieces := stream.take(size)):
                break
            under_way.append(pool.submit(store.upload_part, upload, number, pieces))
            del pieces
            while len(under_way) * size > min(behind_bytes, WRITE_BEHIND_BYTES):
                receipts.append(under_way.popleft().result())
        return receipts + [sent.result() for sent in under_way]
    finally:
        pool.stop()
