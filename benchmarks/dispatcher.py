"""Can one replica keep 500 workers busy? `python -m benchmarks.dispatcher [large] [small]`

The service, PostgreSQL and the Dask scheduler are real, and so is the listing, of sparse files.
The slots are threads of two workers, whose tasks sleep for as long as coding their files would
take, and return results that are catalogued. The files are those of 20 duty-cycled recorders.

"Busy" is the files' coding time over that of all slots, from the job's creation to its end. So
listing, starting, the uneven finish, the inventory, the manifest and any oversleeping all count as
idle. The next column stops the clock when the last file is recorded, as the workers are then free.
"""

import argparse
import os
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from benchmarks import sleeping_worker
from benchmarks.tables import print_table
from hydrovault.times import SECOND_NS, parse_time
from tests.support.servers import postgres_server
from tests.support.stack import Stack, deployed

SLOTS, WORKERS, RECORDERS = 500, 2, 20

# The files, and the size of each.
JOBS = {"large": (36_000, 256_000_000), "small": (40_000, 25_000_000)}


def write_sparse_files(raw: Path, count: int, size: int) -> None:
    for recorder in range(RECORDERS):
        (folder := raw / f"site{recorder:02}").mkdir(parents=True)
        for number in range(count // RECORDERS):
            start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=30 * number)
            with open(folder / f"rec_{start:%Y%m%dT%H%M%S}Z.wav", "wb") as file:
                file.truncate(size)


def processor_seconds(stack: Stack, name: str) -> float:
    return sum(psutil.Process(stack.processes[name].pid).cpu_times()[:2])


def measure(count: int, size: int) -> list[object]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        postgres_server() as postgres,
        deployed(Path(scratch)) as stack,
    ):
        for number in range(WORKERS):
            threads, preload = f"--nthreads={SLOTS // WORKERS}", sleeping_worker.__file__
            stack.add_worker(f"worker{number}", threads, f"--preload={preload}")
        api = stack.add_api("api", f"--database={postgres.new_database()}")
        write_sparse_files(Path(scratch) / "raw", count, size)
        stack.wait_for_slots(api, SLOTS)

        before = {name: processor_seconds(stack, name) for name in ("api", "scheduler")}
        path = f"/v1/jobs/{api.submit()['id']}"
        recorded_ns = None
        while not (job := api.json(path))["finished"]:
            if job["counts"]["successful"] == count:
                recorded_ns = recorded_ns or time.time_ns()
            time.sleep(0.5)
        used = [processor_seconds(stack, name) - seconds for name, seconds in before.items()]

        assert job["counts"]["successful"] == count, job
        streams = [stream["id"] for stream in api.all("/v1/streams")]
        intervals = (api.all(f"/v1/streams/{each}/availability", limit=1000) for each in streams)
        assert sum(map(len, intervals)) == count
    created_ns, finished_ns = parse_time(job["created"]), parse_time(job["finished"])
    seconds = (finished_ns - created_ns) / SECOND_NS
    to_last_seconds = ((recorded_ns or finished_ns) - created_ns) / SECOND_NS
    coding_seconds = count * size / sleeping_worker.CORE_BYTES_PER_SECOND / SLOTS
    return [
        f"{count:,} of {size // 10**6} MB",
        f"{seconds:.0f}",
        f"{coding_seconds / seconds:.0%}",
        f"{coding_seconds / to_last_seconds:.0%}",
        f"{count / seconds:,.0f}",
        *(f"{1000 * each / count:.2f}" for each in used),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=" or ".join(JOBS))
    # As in deploy/. Here it would sample 250 threads a hundred times a second.
    os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
    rows = [measure(*JOBS[name]) for name in parser.parse_args().jobs or JOBS]
    heads = ["Files", "Seconds", "Busy", "Busy up to the last file", "Files a second"]
    heads += ["Service's CPU ms a file", "Scheduler's"]
    print_table(f"One job on {SLOTS} slots", heads, rows)


if __name__ == "__main__":
    main()
