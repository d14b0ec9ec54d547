"""Runs a whole job from one call, with no database: what the command line uses."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from hydrovault.errors import HydrovaultError
from hydrovault.settings.jobs import ClusterSpec
from hydrovault.workers.engine.allocator import keep_freed_memory
from hydrovault.workers.engine.base import Engine, EngineLost, ThreadEngine, usable_cores
from hydrovault.workers.engine.batching import Pace, batches, share_bytes
from hydrovault.workers.engine.runner import Runner
from hydrovault.workers.flows import batch_flow
from hydrovault.workers.model import Item, Job, Operation
from hydrovault.workers.results import ItemResult, failure

# A local cluster takes seconds to start. Threads finish a job below these sizes in about as long.
_CLUSTER_BYTES = 2 << 30
_CLUSTER_ITEMS = 5000

_REFRESH_SECONDS = 0.2


def choose_engine(job: Job, items: Sequence[Item], cluster: ClusterSpec) -> Engine:
    """Starts threads for a small job, and otherwise starts or joins a Dask cluster."""
    workers = cluster.workers or usable_cores()
    is_one_task = job.operation is not Operation.COMPRESS and len(items) == 1
    is_small = _size(items) < _CLUSTER_BYTES and len(items) < _CLUSTER_ITEMS
    if cluster.scheduler is None and (is_small or is_one_task or workers == 1):
        keep_freed_memory()
        return ThreadEngine(workers)
    from hydrovault.workers.engine.cluster import DaskEngine  # Dask is slow to import, too.

    return DaskEngine(cluster)


def run_job(
    job: Job, items: Sequence[Item], engine: Engine, on_progress: Callable[[int], None]
) -> Generator[ItemResult, None, None]:
    """Results as they come. `on_progress` is given the source bytes done so far.

    A job that is broken off closes the engine.
    """
    runner = Runner[int](engine)
    try:
        yield from _drive(runner, job, items, on_progress)
    except BaseException as error:
        runner.close()
        if isinstance(error, EngineLost):
            raise HydrovaultError(f"{error}; run the job again to finish it") from None
        raise


def _drive(
    runner: Runner[int], job: Job, items: Sequence[Item], on_progress: Callable[[int], None]
) -> Iterator[ItemResult]:
    job_bytes, slots, pace = _size(items), runner.engine.slots, Pace()
    pending = enumerate(batches(items, lambda item: item.size, job_bytes, slots, pace))
    running: dict[int, list[Item]] = {}
    finished_bytes = 0
    while True:
        for number, batch in islice(pending, runner.room):
            share = share_bytes(job_bytes - finished_bytes, runner.engine.slots)
            runner.add(number, batch_flow(replace(job, share_bytes=share), batch))
            running[number] = batch
        if not runner.labels:
            return
        for ending in runner.step(timeout_s=_REFRESH_SECONDS):
            finished_bytes += _size(batch := running.pop(ending.label))
            pace.note(_size(batch), ending.task_seconds)
            error = ending.error
            yield from [failure(job, item, error) for item in batch] if error else ending.results
        begun = (min(runner.progress_bytes(n), _size(batch)) for n, batch in running.items())
        on_progress(finished_bytes + sum(begun))


def _size(items: Sequence[Item]) -> int:
    return sum(item.size for item in items)
