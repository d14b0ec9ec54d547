from itertools import count, islice

import pytest

from hydrovault.stores.prefetch import map_ahead
from hydrovault.stores.retry import retry, retrying_as_a_job


def test_results_and_errors_come_in_order():
    results = map_ahead(int, [*"123456", "x", "7"], threads=2)
    assert list(islice(results, 6)) == [1, 2, 3, 4, 5, 6]
    with pytest.raises(ValueError, match="'x'"):
        next(results)


def test_it_stays_close_to_its_consumer():
    taken = count()
    assert list(islice(map_ahead(str, taken, threads=2), 10)) == list(map(str, range(10)))
    assert next(taken) < 15


def test_its_threads_retry_as_their_caller_does():
    retries, failures = [], [OSError()]

    def attempt():
        if failures:
            raise failures.pop()
        return "read"

    with retrying_as_a_job(lambda: retries.append(1)):
        assert list(map_ahead(lambda _: retry(attempt, bool), [0], threads=2)) == ["read"]
    assert retries == [1]
