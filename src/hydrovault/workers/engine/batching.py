"""Packs small items into batches that are worth a task."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

MAX_BATCH_ITEMS = 64

_BATCHES_PER_SLOT = 3

# A task costs Dask's scheduler a few milliseconds, so batches grow to keep to this rate.
_TASKS_PER_SECOND = 64
_PEAK_TASKS_PER_SECOND = 256
_SHORTEST_SECONDS, _LONGEST_SECONDS = 2, 10

# The first guess, and the most that is believed: items that were skipped say nothing of the next.
_FASTEST_BYTES_PER_SECOND = 256 << 20

# Small files take their time in requests, which overlap better the more of them a batch has.
_LEAST_BATCH_BYTES = 64 << 20
_LEAST_CLOSING_BYTES = 16 << 20

# What a batch weighs in a pace, beside the one that ends next.
_FADING = 0.9

_T = TypeVar("_T")


def batch_seconds(slots: int) -> float:
    """How long a batch should keep its worker busy, in a cluster of that size."""
    return min(_LONGEST_SECONDS, max(_SHORTEST_SECONDS, slots / _TASKS_PER_SECOND))


class Pace:
    """How fast a worker gets through one job's sources, as its latest batches show."""

    def __init__(self) -> None:
        self._bytes = self._seconds = 0.0

    def note(self, size: int, seconds: float) -> None:
        self._bytes = _FADING * self._bytes + size
        self._seconds = _FADING * self._seconds + seconds

    def batch_bytes(self, slots: int) -> int:
        measured = self._bytes / self._seconds if self._seconds else math.inf
        rate = min(measured, _FASTEST_BYTES_PER_SECOND)
        return max(_LEAST_BATCH_BYTES, int(rate * batch_seconds(slots)))


def share_bytes(open_bytes: int, slots: int) -> int:
    """One worker's share of what is left of a job."""
    return open_bytes // max(1, slots)


def batches(
    items: Iterable[_T], size: Callable[[_T], int], open_bytes: int, slots: int, pace: Pace
) -> Iterator[list[_T]]:
    """Packs items in order. Batches shrink towards the job's end, so workers finish together."""
    batch: list[_T] = []
    total = most_bytes = 0
    for item in items:
        if batch and (total + size(item) > most_bytes or len(batch) == MAX_BATCH_ITEMS):
            yield batch
            batch, total, open_bytes = [], 0, open_bytes - total
        if not batch:
            most_bytes = _closing_bytes(pace.batch_bytes(slots), open_bytes, slots)
        batch.append(item)
        total += size(item)
    if batch:
        yield batch


def _closing_bytes(usual_bytes: int, open_bytes: int, slots: int) -> int:
    """A batch's size, with so much of its job left. It shrinks no further than Dask can follow."""
    share = share_bytes(open_bytes, slots)
    least_bytes = int(usual_bytes / batch_seconds(slots) * slots / _PEAK_TASKS_PER_SECOND)
    return min(
        usual_bytes, share, max(_LEAST_CLOSING_BYTES, least_bytes, share // _BATCHES_PER_SLOT)
    )
