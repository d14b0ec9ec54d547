"""Packs small items into batches that are worth a task."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

MAX_BATCH_ITEMS = 64

# Leasing, scheduling and recording a batch costs about as much as coding 3 MB.
_MAX_BATCH_BYTES = 256 << 20
_BATCHES_PER_SLOT = 3

_T = TypeVar("_T")


def share_bytes(open_bytes: int, slots: int) -> int:
    """One worker's share of what is left of a job."""
    return open_bytes // max(1, slots)


def batches(
    items: Iterable[_T], size: Callable[[_T], int], open_bytes: int, slots: int
) -> Iterator[list[_T]]:
    """They shrink towards the end of the job, so that all workers finish together."""
    batch: list[_T] = []
    total = 0
    for item in items:
        most_bytes = min(_MAX_BATCH_BYTES, share_bytes(open_bytes, slots) // _BATCHES_PER_SLOT)
        if batch and (total + size(item) > most_bytes or len(batch) == MAX_BATCH_ITEMS):
            yield batch
            batch, total, open_bytes = [], 0, open_bytes - total
        batch.append(item)
        total += size(item)
    if batch:
        yield batch
