"""The processor time that a process spends on reading and writing S3, beside botocore.

python -m benchmarks.store_client
"""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from benchmarks.rig import real_servers
from hydrovault.stores import Access, StoreSpec, open_store
from tests.support.servers import BUCKET

THREADS = 8
ROUNDS = 3
CASES = {"1 kB": (1000, 300), "8 MiB": (8 << 20, 16)}


def least_cpu_ms(call: Callable[[int], object], count: int) -> float:
    times = []
    with ThreadPoolExecutor(THREADS) as pool:
        for _ in range(ROUNDS):
            start = time.process_time()
            list(pool.map(lambda number: call(number) is None, range(count)))
            times.append(time.process_time() - start)
    return 1000 * min(times) / count


def main() -> None:
    with real_servers() as (_, s3, _):
        store = open_store(StoreSpec(f"s3://{BUCKET}", access=Access(s3.direct_url)))

        def compare(label: str, size: int, count: int) -> None:
            data, url = os.urandom(size), f"s3://{BUCKET}/{{}}".format
            pairs = {
                "write and look": (
                    lambda n: store.write(str(n), [data], overwrite=True),
                    lambda n: (s3.put(url(n), data), s3.head(url(n))),
                ),
                "read": (lambda n: store.read(str(n), 0, size), lambda n: s3.get(url(n))),
            }
            for action, calls in pairs.items():
                ours, theirs = (least_cpu_ms(call, count) for call in calls)
                print(f"{action}, {label}: {ours:.2f} ms, {ours / theirs:.2f} of botocore's")

        for label, case in CASES.items():
            compare(label, *case)


if __name__ == "__main__":
    main()
