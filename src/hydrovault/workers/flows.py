"""The flow of a batch of items. Whatever goes wrong fails its own item and no other."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from hydrovault.archive.stores import open_store
from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.text import printable
from hydrovault.workers import inspection
from hydrovault.workers.compress import begin_compression
from hydrovault.workers.jobs import Item, ItemResult, Job, Operation, Outcome
from hydrovault.workers.restore import begin_restoration
from hydrovault.workers.tasks import Flow, Task

_log = logging.getLogger(__name__)


class InParts(Protocol):
    """What a first look returns for an item that is too large for one task."""

    def flow(self) -> Flow[ItemResult]: ...


_BEGIN: Mapping[Operation, Callable[[Job, Item], ItemResult | InParts]] = {
    Operation.COMPRESS: begin_compression,
    Operation.DECOMPRESS: begin_restoration,
    Operation.VERIFY: inspection.verify,
    Operation.INDEX: inspection.index,
}


def batch_flow(job: Job, items: Sequence[Item]) -> Flow[list[ItemResult]]:
    """One result for each item, in order."""
    results = []
    try:
        (begun,) = yield [Task(begin_items, (job, items))]
    except Exception as error:
        if len(items) == 1:
            return [failure(job, items[0], error)]
        # The task died as a whole. Alone, the innocent items get through.
        for item in items:
            results += yield from batch_flow(job, [item])
        return results
    for item, state in zip(items, begun, strict=True):
        try:
            results.append(state if isinstance(state, ItemResult) else (yield from state.flow()))
        except Exception as error:
            results.append(failure(job, item, error))
    return results


def begin_items(job: Job, items: Sequence[Item]) -> list[ItemResult | InParts]:
    return [_begin(job, item) for item in items]


def _begin(job: Job, item: Item) -> ItemResult | InParts:
    try:
        # What the listing could not read may have been mended since.
        key, problem = item.source.key, item.source.problem
        if problem and (key.endswith("/") or not open_store(job.source.store).find(key)):
            raise StoreError(problem)
        return _BEGIN[job.operation](job, item)
    except Exception as error:
        return failure(job, item, error)


def failure(job: Job, item: Item, error: Exception) -> ItemResult:
    name, message = job.source.store.describe(item.source.key), str(error)
    if not isinstance(error, HydrovaultError):
        _log.error("%s failed unexpectedly", printable(name), exc_info=error)
        message = f"{type(error).__name__}: {error}; try again, and report this if it recurs"
    named = message if name in message else f"{name}: {message}"
    return ItemResult(item, Outcome.FAILED, error=printable(named))
