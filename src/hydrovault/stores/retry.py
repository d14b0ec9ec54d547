"""Retries calls to a store that is unavailable: briefly for a listener, at length for a job."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

_T = TypeVar("_T")

JOB_RETRY_SECONDS = 120
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 4


@dataclass(frozen=True)
class _RetryPolicy:
    seconds: float = 2
    before_retry: Callable[[], None] = lambda: None


_BRIEF = _RetryPolicy()
_current = ContextVar("policy", default=_BRIEF)


@contextmanager
def retrying_as_a_job(before_retry: Callable[[], None]) -> Iterator[None]:
    """Retries within it last as long as a job's should. `before_retry` may raise to give up."""
    token = _current.set(_RetryPolicy(JOB_RETRY_SECONDS, before_retry))
    try:
        yield
    finally:
        _current.reset(token)


def retry(attempt: Callable[[], _T], is_transient: Callable[[Exception], bool]) -> _T:
    """Repeats `attempt`, with growing pauses, for as long as its errors are transient."""
    policy, pause_s = _current.get(), _FIRST_PAUSE_S
    deadline = time.monotonic() + policy.seconds
    while True:
        try:
            return attempt()
        except Exception as error:
            if not is_transient(error) or time.monotonic() + pause_s > deadline:
                raise
        time.sleep(pause_s * random.uniform(0.5, 1))  # Or a cluster would come back all at once.
        policy.before_retry()
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
