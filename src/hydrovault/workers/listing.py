"""Finds a job's items, and packs small ones into batches that are worth a task."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from hydrovault.archive import container, corrections
from hydrovault.archive.stores import Entry, select
from hydrovault.archive.stores.keys import as_folder
from hydrovault.archive.tree import is_archive, nothing_at
from hydrovault.workers.jobs import PART_BYTES, Item, Job, Operation

MAX_BATCH_ITEMS = 64

_T = TypeVar("_T")


def list_items(job: Job, after: str = "") -> Iterator[Item]:
    """The items whose keys sort after `after`. A job with none at all is an error."""
    selection = select(job.source)
    compresses = job.operation is Operation.COMPRESS
    is_empty = not after
    for entry in selection.entries(after):
        if compresses:
            wanted = selection.found or not _is_own_output(job, selection.folder, entry)
        else:
            wanted = is_archive(selection, entry)
        if wanted:
            is_empty = False
            yield Item(entry, entry.key.removeprefix(selection.folder))
    if is_empty:
        raise nothing_at(job.source, "file" if compresses else "archive")


def _is_own_output(job: Job, folder: str, entry: Entry) -> bool:
    """A target inside the source must not be archived in its turn."""
    source = job.source.store.locate(folder)
    target = job.destination.store.locate(as_folder(job.destination.prefix))
    return (
        target.startswith(source)
        and job.source.store.locate(entry.key).startswith(target)
        and entry.key.endswith((container.SUFFIX, container.SUFFIX + corrections.SUFFIX))
    )


def batch_bytes(job_bytes: int, slots: int) -> int:
    """A task's worth, or less if that would leave workers without any."""
    return min(PART_BYTES, job_bytes // (4 * slots))


def batches(items: Iterable[_T], size: Callable[[_T], int], most_bytes: int) -> Iterator[list[_T]]:
    batch: list[_T] = []
    total = 0
    for item in items:
        if batch and (total + size(item) > most_bytes or len(batch) == MAX_BATCH_ITEMS):
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size(item)
    if batch:
        yield batch
