"""Jobs on S3 and PostgreSQL while processes are killed at random, and while servers are away.

python -m benchmarks.faults [KILLS]
"""

import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.rig import real_servers, write_wav
from hydrovault.archive.reader import Archive
from hydrovault.stores import StoreSpec, open_store
from tests.support.commands import hydrovault
from tests.support.relay import Relay
from tests.support.stack import deployed
from tests.support.vault import files_in

AWAY_SECONDS = 20
KILLS_IN_A_JOB = 5
VICTIMS = ("worker-1", "worker-2", "scheduler", "api")


class Trial:
    def __init__(self, scratch: Path, s3, stack, api, sources: dict[str, bytes]) -> None:
        self.scratch, self.s3, self.stack, self.api, self.sources = scratch, s3, stack, api, sources
        self.random = random.Random(1)
        self.kills: Counter[str] = Counter()

    def run(self, name: str, harm: Callable[[dict], None]) -> None:
        self.stack.wait_for_slots(self.api, 2)
        started, job = time.monotonic(), self.api.submit(target=f"archive:{name}")
        harm(job)
        ended = self.stack.wait_for_end(self.api, job, seconds=600)
        seconds, url = time.monotonic() - started, f"s3://hydrovault/archive/{name}"
        self.check_whole(url)
        extra = [key for key in self.s3.keys(url) if not key.endswith((".hva", ".hvi", ".sha256"))]
        files = self.api.all("/v1/files", limit=1000)
        catalogued = [f["name"] for f in files if f["archive"]["key"].startswith(f"{name}/")]
        hydrovault("decompress", url, self.scratch / name)
        assert ended["status"] == "successful", self.api.items(job, status="failed")
        assert (extra, self.s3.open_uploads(url)) == ([], [])
        assert catalogued == sorted(self.sources)
        assert files_in(self.scratch / name) == self.sources
        print(
            f"{name}: successful in {seconds:.0f} s, restored, catalogued once, nothing left over",
            flush=True,
        )

    def check_whole(self, url: str) -> None:
        store = open_store(StoreSpec(url))
        for entry in store.walk(""):
            assert not entry.key.endswith(".hva") or Archive.open(store, entry).fault is None

    def killing(self, most: int) -> Callable[[dict], None]:
        def harm(job: dict) -> None:
            for _ in range(most):
                self.stack.wait_for_slots(self.api, 2)
                time.sleep(self.random.uniform(0.05, 1.5))
                state = self.stack.ask(self.api, f"/v1/jobs/{job['id']}")
                if state and state["finished"]:
                    return
                self.stack.kill(victim := self.random.choice(VICTIMS))
                self.kills[victim.partition("-")[0]] += 1
                self.check_whole(f"s3://hydrovault/archive/{job['target']['prefix']}")

        return harm

    def outage(self, away: Callable[[], AbstractContextManager]) -> Callable[[dict], None]:
        def harm(job: dict) -> None:
            while not self.api.json(f"/v1/jobs/{job['id']}")["progress"]:
                time.sleep(0.02)
            with away():
                time.sleep(AWAY_SECONDS)

        return harm


def main(kills: int) -> None:
    with real_servers() as (scratch, s3, postgres):
        for number in range(60):
            write_wav(
                scratch / "raw" / f"{number:02}.wav",
                100_000_000 if number == 20 else 500_000 + number,
            )
        sources = files_in(scratch / "raw")
        for key, data in sources.items():
            s3.put(f"s3://hydrovault/raw/{key}", data)
        url = urlsplit(postgres.new_database())
        with Relay(url.port) as database, deployed(scratch / "stack") as stack:
            stack.add_worker("worker-1")
            stack.add_worker("worker-2")
            flags = [f"--store={name}=s3://hydrovault/{name}" for name in ("raw", "archive")]
            flags.append(f"--database=postgresql://test@127.0.0.1:{database.port}{url.path}")
            with stack.add_api("api", *flags) as api:
                trial = Trial(scratch, s3, stack, api, sources)
                while (left := kills - trial.kills.total()) > 0:
                    name = f"kills-{trial.kills.total()}-{time.time_ns() % 1000}"
                    trial.run(name, trial.killing(min(left, KILLS_IN_A_JOB)))
                print(f"killed: {dict(trial.kills)}")
                trial.run("s3-away", trial.outage(s3.relay.away))
                trial.run("database-away", trial.outage(database.away))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
