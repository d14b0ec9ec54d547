"""How the service scales, on S3 and PostgreSQL. Each figure is a ratio within one run.

python -m benchmarks.scale files|catalog|listeners|throughput
"""

import random
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.rig import NAME, RATE_HZ, peak_memory, real_servers, tiled, timed_job, write_wav
from hydrovault.times import SECOND_NS, format_time, parse_time
from tests.support.commands import served
from tests.support.service import Api

START_NS = parse_time("2024-01-01")


@contextmanager
def service(scratch: Path, s3, database: str, name: str) -> Iterator[Api]:
    stores = [f"--store={store}=s3://hydrovault/{name}/{store}" for store in ("raw", "archive")]
    flags = ("--data", scratch, "--database", database, "--workers", 2, *stores)
    # Straight to the server: the relay that counts requests would be the slowest part.
    with served(*flags, env=s3.direct_environment(), stderr=subprocess.DEVNULL) as api:
        yield api


def name_at(second: int) -> str:
    return f"rec_{format_time(START_NS + second * SECOND_NS)}.wav"


def ask(api: Api, second: int, seconds: int) -> float:
    """The latency of one range of `NAME`'s stream, whose samples are checked."""
    times = (format_time(START_NS + edge * SECOND_NS) for edge in (second, second + seconds))
    started = time.monotonic()
    samples = api.samples("rec", *times)
    latency = time.monotonic() - started
    assert np.array_equal(
        samples[:, 0], tiled(range(second * RATE_HZ, (second + seconds) * RATE_HZ))
    )
    return latency


def files(scratch: Path, s3, postgres) -> None:
    small, measured = write_wav(scratch / NAME, 4800).read_bytes(), []
    for count in (2000, 20_000):
        with ThreadPoolExecutor(4) as pool:
            urls = (f"s3://hydrovault/{count}/raw/{name_at(second)}" for second in range(count))
            list(pool.map(lambda url: s3.put(url, small), urls))
        with (
            service(scratch, s3, postgres.new_database(), str(count)) as api,
            peak_memory(api.process.pid) as peaks,
        ):
            measured.append((timed_job(api), peaks[api.process.pid]))
        print(
            f"{count} files: {measured[-1][0]:.1f} s, API {measured[-1][1] / 1e6:.0f} MB",
            flush=True,
        )
    print("ratios: time {:.2f}, memory {:.2f}".format(*np.divide(measured[1], measured[0])))


def catalog(scratch: Path, s3, postgres) -> None:
    """The other files are rows alone, copied from a real one's to both sides of it."""
    s3.put(
        f"s3://hydrovault/catalog/raw/{NAME}", write_wav(scratch / NAME, 60 * RATE_HZ).read_bytes()
    )
    database, medians, filled = postgres.new_database(), [], 1
    with service(scratch, s3, database, "catalog") as api:
        timed_job(api)
        for count in (1000, 1_000_000):
            _copy_rows(database, filled, count)
            filled = count
            medians.append(np.median([ask(api, second % 50, 10) for second in range(400)][100:]))
            print(f"{count} files: median {medians[-1] * 1000:.1f} ms", flush=True)
    print(f"ratio {medians[1] / medians[0]:.2f}")


def _copy_rows(database: str, first: int, stop: int) -> None:
    shift = f"((n + 1) / 2 * (n % 2 * 2 - 1) * {60 * SECOND_NS}::bigint)"
    copies = f"generate_series({first}, {stop - 1}) AS n"
    times = ", ".join(
        f"{column} + {shift}"
        for column in ("recorded_start_ns", "recorded_end_ns", "start_ns", "end_ns")
    )
    rest = "stream, track, first_sample, sample_count, tags, rate_hz, channels, sample_type"
    with psycopg.connect(database, autocommit=True) as connection:
        for statement in (
            "INSERT INTO archives (id, store, key, size, archive_id, tail_offset, settings_ns, "
            "filed_ns) "
            "SELECT md5(n::text), store, key || n::text::bytea, "
            "size, archive_id, tail_offset, 0, 0 "
            f"FROM (SELECT * FROM archives LIMIT 1) AS one, {copies}",
            "INSERT INTO files (id, position, archive, member, stream, facts) "
            "SELECT md5(n::text), position || n::text::bytea, md5(n::text), 0, stream, facts "
            f"FROM (SELECT * FROM files LIMIT 1) AS one, {copies}",
            "INSERT INTO spans "
            f"(archive, recorded_start_ns, recorded_end_ns, start_ns, end_ns, {rest}) "
            f"SELECT md5(n::text), {times}, {rest} "
            f"FROM (SELECT * FROM spans ORDER BY id LIMIT 1) AS one, {copies}",
            "VACUUM ANALYZE",
        ):
            connection.execute(statement)


def listeners(scratch: Path, s3, postgres, clients: int = 32, seconds: int = 60) -> None:
    s3.put(
        f"s3://hydrovault/heard/raw/{NAME}", write_wav(scratch / NAME, 600 * RATE_HZ).read_bytes()
    )
    bulk = write_wav(scratch / "bulk.wav", 10_000_000).read_bytes()
    for number in range(50):
        s3.put(f"s3://hydrovault/heard/raw/bulk/{number}.wav", bulk)

    def listen(seed: int) -> list[float]:
        draw, latencies = random.Random(seed), []
        with Api(str(api.base_url)) as own:
            while time.monotonic() < deadline:
                latencies.append(ask(own, draw.randrange(590), 10))
        return latencies

    with service(scratch, s3, postgres.new_database(), "heard") as api:
        timed_job(api, "compress", f"raw:{NAME}")
        for label, job_count in (("idle", 0), ("during bulk jobs", 20)):
            jobs = [api.submit("compress", "raw:bulk", f"archive:{n}") for n in range(job_count)]
            deadline = time.monotonic() + seconds
            with ThreadPoolExecutor(clients) as pool:
                latencies = np.concatenate(list(pool.map(listen, range(clients)))) * 1000
            assert not jobs or not api.json(f"/v1/jobs/{jobs[-1]['id']}")["finished"]
            median, worst = np.percentile(latencies, [50, 99])
            print(
                f"{label}: {len(latencies)} exact, median {median:.0f} ms, 99th {worst:.0f} ms",
                flush=True,
            )


def throughput(scratch: Path, s3, postgres) -> None:
    """1 GB of 16-bit mono in 40 files."""
    data = write_wav(scratch / NAME, 12_500_000).read_bytes()
    for number in range(40):
        s3.put(f"s3://hydrovault/rate/raw/{number}.wav", data)
    with service(scratch, s3, postgres.new_database(), "rate") as api:
        compress, restore = timed_job(api), timed_job(api, "decompress", "archive", "raw:restored")
    print(f"compress {1000 / compress:.0f} MB/s, restore {1000 / restore:.0f} MB/s")


if __name__ == "__main__":
    chosen = {each.__name__: each for each in (files, catalog, listeners, throughput)}
    if not sys.argv[1:] or not set(sys.argv[1:]) <= chosen.keys():
        raise SystemExit(__doc__)
    for name in sys.argv[1:]:
        with real_servers() as rig:
            chosen[name](*rig)
