"""Tasks, and flows: the order in which an item's tasks run."""

from collections.abc import Callable, Generator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from hydrovault.stores.retry import retrying_as_a_job

_T = TypeVar("_T")


class Cancelled(BaseException):
    """Stops a task or a flow. Like `KeyboardInterrupt`, it passes handlers of ordinary errors."""


@dataclass
class Watch:
    """An engine's view of a running task."""

    progress_bytes: int = 0
    cancelled: bool = False

    def is_cancelled(self) -> bool:
        """The task asks often, so an engine may also act here."""
        return self.cancelled


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@dataclass(frozen=True, repr=False)
class Task:
    """A plain function with small arguments and a small result. It may be run twice."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def run(self, watch: Watch) -> Any:
        token = _watch.set(watch)
        try:
            with retrying_as_a_job(checkpoint):
                return self.function(*self.arguments)
        except Cancelled:
            return None  # Nobody waits for the result.
        finally:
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
