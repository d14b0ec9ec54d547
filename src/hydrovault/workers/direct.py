"""Runs a whole job from one call, with no database: what the command line uses."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from hydrovault.errors import HydrovaultError
from hydrovault.workers.engine import Engine, EngineLost, ThreadEngine, usable_cores
from hydrovault.workers.flows import batch_flow
from hydrovault.workers.jobs import Item, ItemResult, Job
from hydrovault.workers.listing import batch_bytes, batches
from hydrovault.workers.runner import Runner

# A local cluster takes seconds to start. Threads finish a job below these sizes in about as long.
_CLUSTER_BYTES = 2 << 30
_CLUSTER_ITEMS = 5000


def choose_engine(items: Sequence[Item], workers: int | None, scheduler: str | None) -> Engine:
    workers = workers or usable_cores()
    total_bytes = sum(item.size for item in items)
    is_small = total_bytes < _CLUSTER_BYTES and len(items) < _CLUSTER_ITEMS
    if scheduler is None and (is_small or workers == 1):
        return ThreadEngine(workers)
    from hydrovault.workers.cluster import start_cluster  # Dask is slow to import, too.

    return start_cluster(workers, scheduler)


def run_job(
    job: Job, items: Sequence[Item], engine: Engine, on_progress: Callable[[int], None]
) -> Generator[ItemResult, None, None]:
    """Results as they come. `on_progress` is given the source bytes done so far."""
    total_bytes = sum(item.size for item in items)
    most_bytes = batch_bytes(total_bytes, engine.slots)
    pending = enumerate(batches(items, lambda item: item.size, most_bytes))
    runner: Runner[int] = Runner(engine)
    finished_bytes, partial_bytes = 0, {}
    with closing(runner):
        while True:
            for _, (number, batch) in zip(range(runner.room), pending, strict=False):
                runner.add(number, batch_flow(job, batch))
            if not runner.labels:
                return
            try:
                reports = list(runner.step(timeout_s=1))
            except EngineLost as error:
                raise HydrovaultError(f"{error}; run the job again to finish it") from None
            for report in reports:
                partial_bytes[report.label] = report.progress_bytes
                if report.results is not None:
                    del partial_bytes[report.label]
                    finished_bytes += sum(result.item.size for result in report.results)
                    yield from report.results
            on_progress(finished_bytes + sum(partial_bytes.values()))
