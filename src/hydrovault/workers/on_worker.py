"""What runs inside Dask's workers.

Dask sends `VersionCheck`, `release` and `run_task` by name, also to workers of another release,
so those names must stay.
"""

import asyncio
import importlib
import logging
import math
import pickle
import signal
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

from distributed import Reschedule, Status, Worker, WorkerPlugin, get_worker, secede

import hydrovault
from hydrovault.formats.registry import load_formats
from hydrovault.workers.engine.allocator import freeze_heap
from hydrovault.workers.engine.capacity import Allowance, Capacity, Claim
from hydrovault.workers.engine.tasks import Task, Watch

_log = logging.getLogger(__name__)

PROGRESS_TOPIC = "hydrovault-progress"

# For each of a worker's threads. Without a limit, many jobs at once would fill its memory.
_MOST_TASKS_ASIDE = 3

_NOTICE_SECONDS = 2


@dataclass(frozen=True)
class Order:
    """A task, and the times that suit the size of its cluster."""

    task: Task
    report_seconds: float
    slot_seconds: float
    """After these it runs on beside the worker's next task, since no priority can interrupt it."""


@dataclass(frozen=True)
class Report:
    """What a task gave. Dask would take a tuple apart, and weigh and pickle each piece."""

    result: Any
    progress_bytes: int
    seconds: float


class _WorkerState:
    """What the tasks of one worker share."""

    def __init__(self, threads: int) -> None:
        self.capacity = Capacity(threads)
        self.aside = Allowance(_MOST_TASKS_ASIDE * threads)
        self.running: set[int] = set()
        """The threads that are in a task."""
        self.cancelled_keys: set[object] = set()


_states: dict[str, _WorkerState] = {}


def _state_of(worker: Worker) -> _WorkerState:
    return _states.get(worker.id) or _states.setdefault(
        worker.id, _WorkerState(worker.state.nthreads)
    )


class VersionCheck(WorkerPlugin):
    """Dask runs this on each worker that joins. One of another release leaves again.

    It is the one plugin that every release can load, so it also follows the worker's life: it hears
    which tasks are cancelled, and gives notice when the worker is stopped.
    """

    name = "hydrovault-version"
    _dask_handler: Any = None

    def __init__(self) -> None:
        self.version = release()

    def setup(self, worker: Worker) -> None:
        self._state = _state_of(worker)
        if self.version != release():
            cause = mismatch(f"worker {worker.name}", release(), self.version)
            _log.error("%s; it leaves the cluster", cause)
            worker.loop.call_later(1, partial(worker.close, reason="another release of Hydrovault"))
            return
        importlib.import_module("hydrovault.workers.flows")  # The first task starts sooner.
        load_formats()
        freeze_heap()
        # Without a nanny, Dask exits on SIGTERM without closing. With one, a SIGTERM to this
        # process is how the nanny kills a worker that is out of memory, which must count.
        if not worker.nanny and threading.current_thread() is threading.main_thread():
            self._dask_handler = signal.signal(
                signal.SIGTERM, lambda *_: worker.loop.add_callback(self._terminate, worker)
            )

    def transition(self, key: object, start: str, finish: str, **_: Any) -> None:
        if start in ("executing", "long-running") and finish == "released":
            self._state.cancelled_keys.add(key)
        elif finish in ("waiting", "forgotten"):
            self._state.cancelled_keys.discard(key)

    async def teardown(self, worker: Worker) -> None:
        self._restore_handler()
        if worker.status is Status.closing:  # Or another client has replaced this plugin.
            await _give_notice(worker)

    async def _terminate(self, worker: Worker) -> None:
        await worker.close(executor_wait=False, reason="SIGTERM")
        self._restore_handler()
        signal.raise_signal(signal.SIGTERM)

    def _restore_handler(self) -> None:
        if (handler := self._dask_handler) is not None:
            self._dask_handler = None
            signal.signal(signal.SIGTERM, handler)


async def _give_notice(worker: Worker) -> None:
    """Tells the scheduler that the worker leaves on purpose, or its tasks would get the blame."""
    leaving = worker.scheduler.unregister(
        address=worker.address, expected=True, stimulus_id=f"notice-{worker.id}"
    )
    with suppress(OSError):  # The scheduler may have gone first.
        await asyncio.wait_for(leaving, _NOTICE_SECONDS)


def release() -> str:
    return hydrovault.__version__


def mismatch(who: str, theirs: str, ours: str) -> str:
    return f"{who} runs Hydrovault {theirs}, not {ours}; install the same release everywhere"


class IgnoreInterrupts(WorkerPlugin):
    """Ctrl-C reaches every process of a terminal, but it is for the parent to wind workers down."""

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # Dask lifts `silence_logs` as a worker closes, and would then tell of each connection.
        logging.getLogger("distributed").setLevel(logging.WARNING)


class _WorkerWatch(Watch):
    def __init__(self, worker: Worker, order: Order) -> None:
        self._worker, self._state, self._order = worker, _state_of(worker), order
        super().__init__(capacity=self._state.capacity)
        self._key, self._thread = worker.get_current_task(), threading.get_ident()
        self._report_at = time.monotonic() + order.report_seconds
        self._step_aside_at = time.monotonic() + order.slot_seconds
        self._place_aside: Claim | None = None

    def run(self) -> Any:
        self._state.running.add(self._thread)
        try:
            return self._order.task.run(self)
        finally:
            self._state.running.discard(self._thread)
            if self._place_aside:
                self._place_aside.release()

    def step_aside(self) -> None:
        # Dask knows a task by its thread, so the task's other threads cannot do this for it.
        if threading.get_ident() == self._thread and self._step_aside_at < math.inf:
            self._step_aside_at = 0
            self._place_aside = self._place_aside or self._state.aside.claim(1)
            if self._place_aside.granted.is_set():
                self._step_aside_at = math.inf
                secede()

    def is_cancelled(self) -> bool:
        if (now := time.monotonic()) > self._report_at:
            self._report_at = now + self._order.report_seconds
            self._worker.log_event(PROGRESS_TOPIC, [self._key, self.progress_bytes])
        if now > self._step_aside_at:
            self.step_aside()
        self.cancelled |= self._key in self._state.cancelled_keys
        return self.cancelled


def run_task(pickled_order: BytesIO, version: str) -> Report:
    """Runs an `Order`."""
    if version != release():
        raise Reschedule  # This worker is about to leave.
    watch = _WorkerWatch(get_worker(), pickle.loads(pickled_order.getvalue()))
    result = watch.run()
    if watch.cancelled:
        raise Reschedule  # It has no result, should Dask want one after all.
    return Report(result, watch.progress_bytes, watch.seconds)


async def until_idle(dask_worker: Worker) -> None:
    while _state_of(dask_worker).running:
        await asyncio.sleep(0.02)
