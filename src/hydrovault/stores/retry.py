"""Retries calls to a store that is unavailable: briefly for a listener, at length for a job."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

_T = TypeVar("_T")
_P = ParamSpec("_P")

JOB_RETRY_SECONDS = 120
SILENCE_S = 30
"""How long a connection may carry nothing before its request counts as failed."""
QUERY_SILENCE_S = 4
"""The same, for a read with which the service answers a query."""

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 4


@dataclass(frozen=True)
class _RetryPolicy:
    seconds: float = 2
    before_retry: Callable[[], None] = lambda: None
    is_job: bool = False
    is_wanted: Callable[[], bool] = lambda: True


_BRIEF = _RetryPolicy()
_current = ContextVar("policy", default=_BRIEF)
_is_serving = threading.Event()


@contextmanager
def retrying_as_a_job(before_retry: Callable[[], None]) -> Iterator[None]:
    """Retries within it last as long as a job's should. `before_retry` may raise to give up."""
    token = _current.set(_RetryPolicy(JOB_RETRY_SECONDS, before_retry, is_job=True))
    try:
        yield
    finally:
        _current.reset(token)


def hurry_reads() -> None:
    """Makes reads outside jobs give up soon on a silent store, as suits a process that serves."""
    _is_serving.set()


def read_silence_s() -> float:
    return QUERY_SILENCE_S if _is_serving.is_set() and not _current.get().is_job else SILENCE_S


def is_wanted() -> bool:
    """Says whether anyone still waits for this thread's work."""
    return _current.get().is_wanted()


def retry(attempt: Callable[[], _T], is_transient: Callable[[Exception], bool]) -> _T:
    """Repeats `attempt`, with growing pauses, for as long as its errors are transient."""
    policy, pause_s, deadline = _current.get(), _FIRST_PAUSE_S, None
    while True:
        try:
            return attempt()
        except Exception as error:
            # From the first failure, or a request that took long would get no second try.
            deadline = deadline or time.monotonic() + policy.seconds
            is_late = time.monotonic() + pause_s > deadline
            if is_late or not is_transient(error) or not policy.is_wanted():
                raise
        time.sleep(pause_s * random.uniform(0.5, 1))  # Or a cluster would come back all at once.
        policy.before_retry()
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


class ContextThreadPool(ThreadPoolExecutor):
    """Threads that work in their caller's context, so with its retry policy and its checkpoints."""

    _is_stopped = False

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        context, outer = copy_context(), _current.get()
        inner = replace(outer, is_wanted=lambda: not self._is_stopped and outer.is_wanted())
        context.run(_current.set, inner)
        return super().submit(lambda: context.run(fn, *args, **kwargs))

    def stop(self, *, wait: bool = True) -> None:
        """Drops what has not begun, and waits for the rest, which gives up soon."""
        self._is_stopped = True
        self.shutdown(wait, cancel_futures=True)
