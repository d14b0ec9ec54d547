"""The flow of a batch of items. Whatever goes wrong fails its own item and no other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

from hydrovault.errors import StoreError
from hydrovault.stores import open_store
from hydrovault.workers.check import check
from hydrovault.workers.choosing import of_chosen_files
from hydrovault.workers.compress.items import begin_compression
from hydrovault.workers.engine.tasks import Flow, Task
from hydrovault.workers.index import index
from hydrovault.workers.model import Item, Job, Operation
from hydrovault.workers.overlap import side_by_side
from hydrovault.workers.remove import remove
from hydrovault.workers.repair.items import repair
from hydrovault.workers.restore import begin_restoration
from hydrovault.workers.results import ItemResult, combined, failure
from hydrovault.workers.retime import retime
from hydrovault.workers.verify import verify


class InParts(Protocol):
    """What a first look returns for an item that is too large for one task."""

    def flow(self) -> Flow[ItemResult]: ...


FirstResults = Sequence[ItemResult | InParts]


def _levels(job: Job, item: Item) -> FirstResults:
    from hydrovault.workers.levels import levels  # Other jobs start sooner without it.

    return levels(job, item)


_BEGIN: Mapping[Operation, Callable[[Job, Item], FirstResults]] = {
    Operation.COMPRESS: begin_compression,
    Operation.LINK: begin_compression,
    Operation.DECOMPRESS: begin_restoration,
    Operation.VERIFY: verify,
    Operation.INDEX: index,
    Operation.CHECK: check,
    Operation.REPAIR: repair,
    Operation.RM: remove,
    Operation.RETIME: retime,
    Operation.LEVELS: _levels,
}


def batch_flow(job: Job, items: Sequence[Item]) -> Flow[list[ItemResult]]:
    """One result for each item, in order."""
    results = []
    try:
        (begun,) = yield [Task(begin_items, (job, items))]
    except Exception as error:
        if len(items) == 1:
            return [replace(failure(job, items[0], error), may_have_leftovers=True)]
        # The task died as a whole. Alone, the innocent items get through.
        for item in items:
            results += yield from batch_flow(job, [item])
        return results
    for item, states in zip(items, begun, strict=True):
        shares = []
        for state in states:
            try:
                shares.append(state if isinstance(state, ItemResult) else (yield from state.flow()))
            except Exception as error:
                shares.append(replace(failure(job, item, error), may_have_leftovers=True))
        results.append(of_chosen_files(job, combined(shares)))
    return results


def begin_items(job: Job, items: Sequence[Item]) -> list[FirstResults]:
    return side_by_side(job, items, partial(_begin, job))


def _begin(job: Job, item: Item) -> FirstResults:
    try:
        # What the listing could not read may have been mended since.
        key, problem = item.source.key, item.source.problem
        if (
            problem
            and not (item.siblings or item.is_missing)
            and (key.endswith("/") or not open_store(job.source.store).find(key))
        ):
            raise StoreError(problem)
        return _BEGIN[job.operation](job, item)
    except Exception as error:
        return [failure(job, item, error)]
