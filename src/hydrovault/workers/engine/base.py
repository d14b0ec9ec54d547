"""Where tasks run. This module has the contract, and threads for jobs too small for a cluster."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from hydrovault.workers.engine.tasks import Task, Watch


class EngineLost(BaseException):
    """The engine itself has gone. It is no fault of an item, which should be run again."""


class TaskHandle(Protocol):
    @property
    def progress_bytes(self) -> int: ...

    def result(self) -> Any: ...

    def cancel(self) -> None:
        """The task stops at its next check."""


class Engine(ABC):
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
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _ThreadHandle:
    future: Future[Any]
    watch: Watch

    @property
    def progress_bytes(self) -> int:
        return self.watch.progress_bytes

    def result(self) -> Any:
        return self.future.result()

    def cancel(self) -> None:
        self.watch.cancelled = True
        self.future.cancel()


class ThreadEngine(Engine):
    """The kernels, the hashes and the stores release the GIL, so threads do run side by side."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="hydrovault-task")

    @property
    def slots(self) -> int:
        return self._threads

    def start(self, task: Task, on_end: Callable[[], None]) -> TaskHandle:
        future = self._pool.submit(task.run, watch := Watch())
        future.add_done_callback(lambda _: on_end())
        return _ThreadHandle(future, watch)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
