"""The temporary objects through which the parts of a large item reach the task that joins them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import xxhash

from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.stores import Bytes, StoreSpec, open_store
from hydrovault.stores.keys import parts_folder
from hydrovault.workers.engine.tasks import Cancelled, Flow, Task, checkpoint
from hydrovault.workers.hashing import stream

# Together they repay a task's scheduling, and still fit in one request to S3.
_MOST_PARTS_IN_TASK = 3
_FEWEST_TASKS = 8

_T = TypeVar("_T")


def parts_in_task(part_count: int) -> int:
    """Neighbouring parts share a task once there are plenty."""
    return max(1, min(_MOST_PARTS_IN_TASK, part_count // _FEWEST_TASKS))


@dataclass(frozen=True)
class StoredPart:
    key: str
    size: int
    checksum: int


@dataclass(frozen=True)
class Scratch:
    """The temporary objects of one attempt to write `key`. They lie beside it."""

    store: StoreSpec
    key: str
    attempt: str

    def put(self, number: int, chunks: Iterator[Bytes]) -> StoredPart:
        store, key = open_store(self.store), f"{parts_folder(self.key)}{self.attempt}-{number}.tmp"
        quick, size = xxhash.xxh3_64(), 0

        def counted() -> Iterator[Bytes]:
            nonlocal size
            for chunk in chunks:
                quick.update(chunk)
                size += len(chunk)
                yield chunk

        try:
            store.write(key, counted(), overwrite=True)
            checkpoint()
        except Cancelled:
            store.remove_parts(self.key, self.attempt)  # The flow may have cleaned up already.
            raise
        return StoredPart(key, size, quick.intdigest())

    def joined(self, parts: Sequence[StoredPart]) -> Iterator[bytes]:
        store = open_store(self.store)
        for part in parts:
            quick = xxhash.xxh3_64()
            for chunk in stream(store, part.key, range(part.size)):
                quick.update(chunk)
                yield chunk
            if quick.intdigest() != part.checksum:
                raise StoreError(f"{self.store.describe(part.key)} was altered; try again")

    def clear(self) -> None:
        """Removes the temporary objects of every attempt, which is safe once `key` is published."""
        open_store(self.store).remove_parts(self.key)

    def discard(self) -> None:
        """Removes those of this attempt, after a failure that is still the one to report."""
        with suppress(HydrovaultError):
            open_store(self.store).remove_parts(self.key, self.attempt)


def discarding_on_failure(scratches: Iterable[Scratch], flow: Flow[_T]) -> Flow[_T]:
    """`flow`, followed by tasks that discard its parts if it fails or is cancelled."""
    try:
        return (yield from flow)
    except (Exception, Cancelled):
        with suppress(Exception, Cancelled):
            yield [Task(Scratch.discard, (scratch,)) for scratch in scratches]
        raise
