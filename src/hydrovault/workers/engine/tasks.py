"""Tasks, and flows: the order in which an item's tasks run."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hydrovault.stores.retry import retrying_as_a_job
from hydrovault.workers.engine.capacity import Allowance, Capacity, Claim

_T = TypeVar("_T")

POLL_SECONDS = 0.1
"""How often a task that waits looks whether it is cancelled."""


class Cancelled(BaseException):
    """Stops a task or a flow. Like `KeyboardInterrupt`, it passes handlers of ordinary errors."""


@dataclass
class Watch:
    """An engine's view of a running task."""

    progress_bytes: int = 0
    seconds: float = 0
    """How long it ran, once it has ended."""
    cancelled: bool = False
    capacity: Capacity = field(default_factory=Capacity)
    """That of the worker, which all of its tasks share."""

    def step_aside(self) -> None:
        """Frees the task's slot for the worker's next. Only the task's own thread is heard."""

    def is_cancelled(self) -> bool:
        """The task asks often, so an engine may also act here."""
        return self.cancelled


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@dataclass(frozen=True, repr=False)
class Task:
    """A plain function with small arguments and a small result. It may be run twice."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    priority: int = 0
    """Set by the runner. Of the tasks that wait in a cluster, the highest starts first."""

    def run(self, watch: Watch) -> Any:
        token, started = _watch.set(watch), time.monotonic()
        try:
            with retrying_as_a_job(checkpoint):
                return self.function(*self.arguments)
        except Cancelled:
            return None  # Nobody waits for the result.
        finally:
            watch.seconds = time.monotonic() - started
            _watch.reset(token)


Flow = Generator[list[Task], list[Any], _T]
"""Yields tasks that may run side by side, and is sent their results or thrown the first error.

It runs in the thread that schedules every job, so it does no I/O itself, not even to clean up.
"""


def checkpoint(done_bytes: int = 0) -> None:
    """Notes progress, and stops a task that is cancelled. No engine can interrupt one."""
    if watch := _watch.get():
        watch.progress_bytes += done_bytes
        if watch.is_cancelled():
            raise Cancelled


def step_aside() -> None:
    """Says that the task will mostly wait from here on, so that another may start beside it."""
    if watch := _watch.get():
        watch.step_aside()


@contextmanager
def core() -> Iterator[None]:
    """Waits for a turn on one of the worker's cores. Hold it for a frame, and not for a request."""
    claim = _granted(_capacity().cores, 1)
    try:
        yield
    finally:
        claim.release()


def claim_memory(size: int) -> Claim:
    """Waits for so much of the worker's memory. The caller must release it."""
    return _granted(_capacity().memory, size)


def _capacity() -> Capacity:
    return watch.capacity if (watch := _watch.get()) else Capacity()


def _granted(allowance: Allowance, amount: int) -> Claim:
    claim = allowance.claim(amount)
    try:
        while not claim.granted.wait(POLL_SECONDS):
            checkpoint()
    except BaseException:
        claim.release()
        raise
    return claim
