"""Works a little ahead of a consumer, in threads."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import TypeVar

from hydrovault.stores.retry import ContextThreadPool

_T = TypeVar("_T")
_Result = TypeVar("_Result")

READ_AHEAD_BYTES = 32 << 20
"""What one reader of a remote store has asked for, and not yet used."""

_MOST_REQUESTS_AHEAD = 32
_MOST_BYTES_AHEAD = 64 << 20


def affordable_threads(wanted: int, result_bytes: int) -> int:
    """Fewer where results are so large that those in the making would crowd the memory."""
    return max(1, min(wanted, _MOST_BYTES_AHEAD // max(1, result_bytes) - 2))


def map_ahead(
    function: Callable[[_T], _Result], values: Iterable[_T], threads: int
) -> Iterator[_Result]:
    """As `map`, with a few results in the making while one is used. With one thread it is `map`."""
    if threads == 1:
        yield from map(function, values)
        return
    # A pool for each call, since one that is kept would not survive a fork.
    pool = ContextThreadPool(threads, thread_name_prefix="hydrovault-ahead")
    pending: deque[Future[_Result]] = deque()
    try:
        for value in values:
            pending.append(pool.submit(function, value))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.stop(wait=False)


def fetch_ahead(
    fetch: Callable[[_T], _Result],
    requests: Iterable[_T],
    size: Callable[[_T], int],
    most_bytes: int = READ_AHEAD_BYTES,
) -> Generator[_Result, None, None]:
    """As `map`, with as many requests under way as fit in `most_bytes`.

    One that does not fit, or that has no other to overlap with, is made in the caller's thread.
    """
    if not most_bytes:
        yield from map(fetch, requests)
        return
    remaining = iter(requests)
    waiting = deque(islice(remaining, 2))
    if len(waiting) < 2:
        yield from map(fetch, waiting)
        return
    pool = ContextThreadPool(_MOST_REQUESTS_AHEAD, thread_name_prefix="hydrovault-fetch")
    under_way: deque[tuple[int, Future[_Result]]] = deque()

    def ask_for_more() -> None:
        room = most_bytes - sum(each for each, _ in under_way)
        while waiting and len(under_way) < _MOST_REQUESTS_AHEAD and size(waiting[0]) <= room:
            room -= size(request := waiting.popleft())
            under_way.append((size(request), pool.submit(fetch, request)))
            waiting.extend(islice(remaining, 1))

    def take() -> _Result:
        if under_way:
            result = under_way.popleft()[1].result()
        else:
            result = fetch(waiting.popleft())
            waiting.extend(islice(remaining, 1))
        ask_for_more()
        return result

    try:
        ask_for_more()
        while under_way or waiting:
            yield take()
    finally:
        pool.stop(wait=False)


def alongside(other: Callable[[], object], own: Callable[[], _Result]) -> _Result:
    """Calls `own` while a thread calls `other`. Both have ended when this returns or raises."""
    pool = ContextThreadPool(1, thread_name_prefix="hydrovault-alongside")
    running = pool.submit(other)
    try:
        return own()
    finally:
        pool.shutdown()
        running.result()
