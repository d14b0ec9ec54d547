"""Sends the parts of an upload behind the task that makes them, and cleans up after others."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager

from hydrovault.stores import Bytes, Receipt, Store, Upload
from hydrovault.stores.retry import ContextThreadPool
from hydrovault.stores.writing import Stream
from hydrovault.workers.model import Job

_BEHIND_BYTES = 32 << 20
_MOST_PARTS_AT_ONCE = 8


def usual_part_bytes(job: Job, store: Store) -> int:
    return store.part_bytes or job.part_bytes


def remove_leftovers(job: Job, store: Store, key: str, size: int) -> None:
    """Drops what killed attempts have left of `key`, which is safe once it is published."""
    if size > usual_part_bytes(job, store):
        store.remove_parts(key)


@contextmanager
def removing_leftovers(job: Job, store: Store, key: str, size: int) -> Iterator[None]:
    """As `remove_leftovers` after a block that publishes `key`, but it looks while that runs."""
    pool = ContextThreadPool(1, thread_name_prefix="hydrovault-leftovers")
    is_slow = store.is_remote and size > usual_part_bytes(job, store)
    look = pool.submit(store.has_parts, key) if is_slow else None
    try:
        yield
        if look is None or look.exception() or look.result():
            remove_leftovers(job, store, key, size)
    finally:
        pool.stop(wait=False)


class PartSender:
    """Uploads parts in threads, and makes its caller wait only when too much is under way."""

    def __init__(self, store: Store, upload: Callable[[], Upload], pool: ContextThreadPool) -> None:
        self._store = store
        self._upload = upload
        self._pool = pool
        self._under_way: deque[tuple[int, Future[Receipt]]] = deque()
        self._receipts: list[Receipt] = []

    def send(self, number: int, pieces: Sequence[Bytes]) -> None:
        size = sum(map(len, pieces))
        while self._under_way and sum(sent for sent, _ in self._under_way) + size > _BEHIND_BYTES:
            self._receipts.append(self._under_way.popleft()[1].result())
        sending = self._pool.submit(lambda: self._store.upload_part(self._upload(), number, pieces))
        self._under_way.append((size, sending))

    def send_most(self, stream: Stream, numbers: range, part_bytes: int, kept_bytes: int) -> int:
        """Sends whole parts while more than `kept_bytes` follow, and returns the next number.

        The last of `numbers` is never used, so that it can take whatever is left.
        """
        for number in numbers[:-1]:
            if not stream.holds_more_than(part_bytes + kept_bytes):
                return number
            self.send(number, stream.take(part_bytes))
        return numbers[-1]

    def receipts(self) -> list[Receipt]:
        """Waits until all that was sent has arrived."""
        return self._receipts + [sending.result() for _, sending in self._under_way]


@contextmanager
def sending_parts(store: Store, upload: Callable[[], Upload]) -> Iterator[PartSender]:
    """Gives a sender for an upload that may still be beginning.

    Nothing is under way any more once the block is left.
    """
    pool = ContextThreadPool(_MOST_PARTS_AT_ONCE, thread_name_prefix="hydrovault-upload")
    try:
        yield PartSender(store, upload, pool)
    finally:
        pool.stop()


@contextmanager
def new_upload(store: Store, key: str) -> Iterator[Callable[[], Upload]]:
    """Begins an upload while the block goes on, and aborts it if the block raises."""
    pool = ContextThreadPool(1, thread_name_prefix="hydrovault-upload")
    beginning = pool.submit(store.begin_upload, key)
    try:
        yield beginning.result
    except BaseException:
        pool.stop()
        if not (beginning.cancelled() or beginning.exception()):
            store.abort_upload(beginning.result())
        raise
    finally:
        pool.stop()


def part_bytes_for(job: Job, store: Store, source_bytes: int, numbers: range) -> int:
    """The size of part with which `numbers` last, even for a source that does not compress."""
    return max(usual_part_bytes(job, store), (source_bytes + source_bytes // 64) // len(numbers))
