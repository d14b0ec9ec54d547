"""Where tasks run. This module has the contract, and threads for jobs too small for a cluster."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from hydrovault.workers.engine.capacity import Allowance, Capacity, Claim
from hydrovault.workers.engine.cgroups import quota_cores
from hydrovault.workers.engine.tasks import POLL_SECONDS, Task, Watch

# A slot's own task, and those that have stepped aside.
_THREADS_PER_SLOT = 4


class EngineLost(BaseException):
    """The engine itself has gone. It is no fault of an item, which should be run again."""


class TaskHandle(Protocol):
    """A task that an engine has started."""

    @property
    def progress_bytes(self) -> int: ...

    @property
    def seconds(self) -> float:
        """How long the task ran, once it has ended."""

    def result(self) -> Any:
        """Returns or raises what the task did. It does not wait once `on_end` has been called."""

    def cancel(self) -> None:
        """The task stops at its next check."""


class Engine(ABC):
    """Where tasks run: in this process, or on a Dask cluster."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks run at once. Zero while a cluster has no worker."""

    @abstractmethod
    def start(self, task: Task, on_end: Callable[[], None]) -> TaskHandle:
        """`on_end` is called once, from any thread, however the task ends."""

    @abstractmethod
    def close(self) -> None: ...


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its container has a quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores, quota_cores() or cores)


@dataclass(frozen=True)
class _ThreadHandle:
    future: Future[Any]
    watch: Watch

    @property
    def progress_bytes(self) -> int:
        return self.watch.progress_bytes

    @property
    def seconds(self) -> float:
        return self.watch.seconds

    def result(self) -> Any:
        return self.future.result()

    def cancel(self) -> None:
        self.watch.cancelled = True
        self.future.cancel()


class _ThreadWatch(Watch):
    def __init__(self, capacity: Capacity, slot: Claim) -> None:
        super().__init__(capacity=capacity)
        self.slot = slot
        self.thread: threading.Thread | None = None

    def step_aside(self) -> None:
        if threading.current_thread() is self.thread:
            self.slot.release()


class ThreadEngine(Engine):
    """The kernels, the hashes and the stores release the GIL, so threads do run side by side."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._slots, self._capacity = Allowance(threads), Capacity(threads)
        self._pool = ThreadPoolExecutor(threads * _THREADS_PER_SLOT, "hydrovault-task")
        self._is_closed = False

    @property
    def slots(self) -> int:
        return self._threads

    def start(self, task: Task, on_end: Callable[[], None]) -> TaskHandle:
        watch = _ThreadWatch(self._capacity, self._slots.claim(1))
        future = self._pool.submit(self._run, task, watch)
        future.add_done_callback(lambda _: watch.slot.release())
        future.add_done_callback(lambda _: on_end())
        return _ThreadHandle(future, watch)

    def close(self) -> None:
        self._is_closed = True
        self._pool.shutdown(cancel_futures=True)

    def _run(self, task: Task, watch: _ThreadWatch) -> Any:
        while not (watch.cancelled or self._is_closed):
            if watch.slot.granted.wait(POLL_SECONDS) and not (watch.cancelled or self._is_closed):
                watch.thread = threading.current_thread()
                return task.run(watch)
        return None
