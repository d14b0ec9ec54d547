"""Keeps a worker's cores busy while its items wait for remote stores, within its memory.

An item claims all the memory that it needs before it starts, so none waits while it holds some.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

from hydrovault.archive.reader import Archive
from hydrovault.stores import is_local
from hydrovault.stores.retry import ContextThreadPool
from hydrovault.workers.engine.tasks import POLL_SECONDS, checkpoint, claim_memory, step_aside
from hydrovault.workers.model import Item, Job, Operation

_T = TypeVar("_T")

STREAM_BYTES = 104 << 20
"""What a large file holds: its ranges read ahead, the part in hand, and its uploads behind."""

# This also bounds the small files under way: 32 for each of a worker's threads.
_LEAST_ITEM_BYTES = 8 << 20

# Coding this much takes about as long as the next task waits for its first bytes.
LAST_BYTES = 64 << 20

_following = threading.Semaphore(4)


def side_by_side(job: Job, items: Sequence[Item], run: Callable[[Item], _T]) -> list[_T]:
    """Runs a batch's items, as many at once as there is memory for. Local ones take turns."""
    if not job.is_remote:
        return [run(item) for item in items]
    pool = ContextThreadPool(len(items), thread_name_prefix="hydrovault-item")
    others: list[Future[_T]] = []
    try:
        for item in items[:-1]:
            claim = claim_memory(_held_bytes(job, item))
            others.append(pool.submit(run, item))
            others[-1].add_done_callback(lambda _, own=claim: own.release())  # type: ignore[misc]
        # The last runs in the task's own thread, which alone can give up the task's slot.
        with holding(job, _held_bytes(job, items[-1])):
            note_left(job, _read_bytes(job, items[-1]))
            last = run(items[-1])
        while wait(others, POLL_SECONDS).not_done:
            checkpoint()
        return [*(other.result() for other in others), last]
    finally:
        pool.stop()


@contextmanager
def holding(job: Job, size: int) -> Iterator[None]:
    """Waits for memory, and keeps it. A local job holds little, as it reads nothing ahead."""
    if not job.is_remote:
        yield
        return
    claim = claim_memory(size)
    try:
        yield
    finally:
        claim.release()


@contextmanager
def turn_to_follow(archive: Archive) -> Iterator[None]:
    """Lets only a few remote links be read through at once.

    A link's item has claimed memory by the link's own size, which is nothing to its source's.
    """
    if archive.sources is None or is_local(archive.ref.store.url):
        yield
        return
    while not _following.acquire(timeout=POLL_SECONDS):
        checkpoint()
    try:
        yield
    finally:
        _following.release()


def note_left(job: Job, unread_bytes: int) -> None:
    """Lets the worker's next task start reading once this one is near its end."""
    if unread_bytes <= LAST_BYTES and job.is_remote:
        step_aside()


def _read_bytes(job: Job, item: Item) -> int:
    return 0 if job.operation in (Operation.INDEX, Operation.RM, Operation.RETIME) else item.size


def _held_bytes(job: Job, item: Item) -> int:
    """A file is held with its archive, and an archive with a file of about twice its size."""
    if job.operation is Operation.REPAIR and item.is_missing:
        return STREAM_BYTES  # Its size is not known.
    copies = 2 if job.operation.makes_archives else 3
    if item.source.key.lower().endswith((".gz", ".gz.hva")):
        copies *= 4  # Some of its content is held as well.
    return max(_LEAST_ITEM_BYTES, min(copies * _read_bytes(job, item), STREAM_BYTES))
