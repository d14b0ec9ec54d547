"""Tasks, and flows: the order in which an item's tasks run."""

import threading
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

from hydrovault.archive.stores.patience import patient

_T = TypeVar("_T")
_running = threading.local()


class Cancelled(BaseException):
    """Stops a task or a flow. Like `KeyboardInterrupt`, it passes handlers of ordinary errors."""


@dataclass(frozen=True, repr=False)
class Task:
    """A plain function with small arguments and a small result. It may be run twice."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    progress_bytes: int = 0

    def run(self, is_cancelled: Callable[[], bool]) -> Any:
        _running.is_cancelled = is_cancelled
        try:
            with patient(stop_if_cancelled):
                return self.function(*self.arguments)
        except Cancelled:
            return None  # Nobody waits for the result.
        finally:
            del _running.is_cancelled


Flow = Generator[list[Task], list[Any], _T]
"""Yields tasks that may run side by side, and is sent their results or thrown the first error."""


def stop_if_cancelled() -> None:
    """No engine can interrupt a task, so a long one calls this between frames."""
    is_cancelled = getattr(_running, "is_cancelled", None)
    if is_cancelled is not None and is_cancelled():
        raise Cancelled
