"""Works a little ahead of a consumer, in threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")
_Result = TypeVar("_Result")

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
    pool = ThreadPoolExecutor(threads, thread_name_prefix="hydrovault-ahead")
    pending: deque[Future[_Result]] = deque()
    try:
        for value in values:
            pending.append(pool.submit(function, value))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
