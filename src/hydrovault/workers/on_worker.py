"""What runs inside Dask's workers.

Dask sends `VersionCheck`, `release` and `run_task` by name, also to workers of another release,
so those names must stay.
"""

import importlib
import logging
import math
import signal
import threading
import time
from functools import partial
from typing import Any

from distributed import (
    Reschedule,
    Worker,
    WorkerPlugin,
    get_worker,
    secede,
)
from distributed.worker import thread_state  # type: ignore[attr-defined]

import hydrovault
from hydrovault.formats.registry import load_formats
from hydrovault.workers.engine.allocator import freeze_heap
from hydrovault.workers.engine.capacity import Capacity
from hydrovault.workers.engine.tasks import Task, Watch

_log = logging.getLogger(__name__)

_REPORT_SECONDS = 1
PROGRESS_TOPIC = "hydrovault-progress"

# A task that takes longer runs on beside its worker's next, so that it holds up no other job.
_SLOT_SECONDS = 3
# For each of a worker's threads. Without a limit, many jobs at once would fill its memory.
_MOST_TASKS_ASIDE = 3


class VersionCheck(WorkerPlugin):
    """Dask runs this on each worker that joins. One of another release leaves again."""

    name = "hydrovault-version"

    def __init__(self) -> None:
        self.version = release()

    def setup(self, worker: Worker) -> None:
        if self.version == release():
            importlib.import_module("hydrovault.workers.flows")  # The first task starts sooner.
            load_formats()
            freeze_heap()
            return
        _log.error(
            "%s; it leaves the cluster", mismatch(f"worker {worker.name}", release(), self.version)
        )
        worker.loop.call_later(1, partial(worker.close, reason="another release of Hydrovault"))


def release() -> str:
    return hydrovault.__version__


def mismatch(who: str, theirs: str, ours: str) -> str:
    return f"{who} runs Hydrovault {theirs}, not {ours}; install the same release everywhere"


class IgnoreInterrupts(WorkerPlugin):
    """Ctrl-C reaches every process of a terminal, but it is for the parent to wind workers down."""

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


class _WorkerWatch(Watch):
    def __init__(self) -> None:
        self._worker, self._key = get_worker(), thread_state.key
        super().__init__(capacity=_capacity_of(self._worker))
        self._thread = threading.get_ident()
        self._report_at = time.monotonic() + _REPORT_SECONDS
        self._step_aside_at = time.monotonic() + _SLOT_SECONDS

    def step_aside(self) -> None:
        # Dask knows a task by its thread, so the task's other threads cannot do this for it.
        if threading.get_ident() == self._thread and self._step_aside_at < math.inf:
            worker = self._worker.state
            self._step_aside_at = 0
            if len(worker.long_running) < _MOST_TASKS_ASIDE * worker.nthreads:
                self._step_aside_at = math.inf
                secede()

    def is_cancelled(self) -> bool:
        if (now := time.monotonic()) > self._report_at:
            self._report_at = now + _REPORT_SECONDS
            self._worker.log_event(PROGRESS_TOPIC, [self._key, self.progress_bytes])
        if now > self._step_aside_at:
            self.step_aside()
        state = self._worker.state.tasks.get(self._key)
        return state is None or state.state == "cancelled"


_capacities: dict[str, Capacity] = {}


def _capacity_of(worker: Worker) -> Capacity:
    return _capacities.setdefault(worker.id, Capacity(worker.state.nthreads))


def run_task(task: Task, version: str) -> tuple[Any, int]:
    if version != release():
        raise Reschedule  # This worker is about to leave.
    return task.run(watch := _WorkerWatch()), watch.progress_bytes
