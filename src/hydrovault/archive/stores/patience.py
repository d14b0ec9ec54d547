"""How long to wait for a store that is away: briefly for a listener, at length for a job."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

_T = TypeVar("_T")

JOB_PATIENCE_S = 120
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 4


@dataclass(frozen=True)
class _Patience:
    seconds: float = 2
    before_retry: Callable[[], None] = lambda: None


_BRIEF = _Patience()
_current = ContextVar("patience", default=_BRIEF)


@contextmanager
def patient(before_retry: Callable[[], None]) -> Iterator[None]:
    """Waits as long as a job should. `before_retry` may raise to give up."""
    token = _current.set(_Patience(JOB_PATIENCE_S, before_retry))
    try:
        yield
    finally:
        _current.reset(token)


def persist(attempt: Callable[[], _T], will_pass: Callable[[Exception], bool]) -> _T:
    """Repeats `attempt`, with growing pauses, for as long as its errors are of a passing kind."""
    patience, pause_s = _current.get(), _FIRST_PAUSE_S
    deadline = time.monotonic() + patience.seconds
    while True:
        try:
            return attempt()
        except Exception as error:
            if not will_pass(error) or time.monotonic() + pause_s > deadline:
                raise
        time.sleep(pause_s * random.uniform(0.5, 1))  # Or a cluster would come back all at once.
        patience.before_retry()
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
