"""Jobs on a distant S3, beside the same jobs on local folders and a script around flac.

python -m benchmarks.cloud [large] [small] [huge] [sonar] [memory-huge] [memory-many]
                           [--scale 1] [--repeats 1] [--command]

The stand-in for S3 adds 30 ms to each request, or 100 ms, and holds each connection to 80 MB/s.
Two workers run the jobs: those of a service or, with --command, those of the command.
"""

import argparse
import hashlib
import http.client
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

from benchmarks import peers
from benchmarks.memory import measure
from benchmarks.rig import RATE_HZ, TILE, timed_job, write_wav
from benchmarks.tables import print_table
from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.times import SECOND_NS, format_time, parse_time
from tests.support.commands import COMMAND, hydrovault_json, served
from tests.support.far_s3 import FarS3

MB = 10**6
NEAR_S, FAR_S = 0.03, 0.1
SCRIPT_JOBS = 8

RunJob = Callable[[str, str, str], float]
"""Runs an operation from a source to a target, each `disk:FOLDER` or `s3:FOLDER`, and times it."""


def write_wavs(folder: Path, count: int, file_bytes: int) -> None:
    seconds, start_ns = -(-file_bytes // 2 // RATE_HZ), parse_time("2024-01-01")
    for number in range(count):
        stamp = "".join(filter(str.isdigit, format_time(start_ns + number * seconds * SECOND_NS)))
        tile = TILE[number % 1000 :]
        write_wav(folder / f"rec_{stamp[:8]}_{stamp[8:]}.wav", file_bytes // 2, tile=tile)


def write_water_column(folder: Path, size: int) -> None:
    """One file, of a line that is sailed again and again."""
    line = b"".join(kmwcd(Line(pings=40, beams=256, samples=600)))
    folder.mkdir(parents=True)
    with (folder / "line.kmwcd").open("wb") as file:
        while file.tell() < size:
            file.write(line)


@dataclass(frozen=True)
class Workload:
    title: str
    write: Callable[[Path, float], None]
    has_script: bool = False


WORKLOADS = {
    "large": Workload(
        "8 WAV files of 128 MB", lambda to, x: write_wavs(to, 8, int(128 * MB * x)), True
    ),
    "small": Workload(
        "1,440 WAV files of 1 MB", lambda to, x: write_wavs(to, int(1440 * x), MB), True
    ),
    "huge": Workload("One WAV file of 2 GB", lambda to, x: write_wavs(to, 1, int(2000 * MB * x))),
    "sonar": Workload(
        "1 GB of water column", lambda to, x: write_water_column(to, int(1000 * MB * x))
    ),
}
MEMORY_WORKLOADS = {
    "memory-huge": Workload(
        "One WAV file of 5 GB", lambda to, x: write_wavs(to, 1, int(5000 * MB * x))
    ),
    "memory-many": Workload(
        "20,000 WAV files of 100 kB", lambda to, x: write_wavs(to, int(20_000 * x), MB // 10)
    ),
}


@dataclass(frozen=True)
class Traffic:
    requests: int
    read_bytes: int
    written_bytes: int


@dataclass(frozen=True)
class Bench:
    disk: Path
    s3: FarS3
    scale: float
    repeats: int
    run: RunJob = lambda *_: 0

    def traffic(self) -> Traffic:
        """What has passed since the last call."""
        calls = self.s3.take_calls()
        read, written = (sum(c.moved_bytes for c in calls if c.method == m) for m in ("GET", "PUT"))
        return Traffic(len(calls), read, written)

    def timed(self, operation: str, source: str, target: str, delay_s: float = NEAR_S) -> float:
        """Runs a job into an empty target."""
        self.empty(target.partition(":")[2], only=target.partition(":")[0])
        self.s3.delay_s = delay_s
        self.traffic()
        return self.run(operation, source, target)

    def empty(self, *folders: str, only: str = "") -> None:
        for folder in folders:
            if only != "disk":
                self.s3.remove(f"{folder}/")
            if only != "s3":
                shutil.rmtree(self.disk / folder, ignore_errors=True)
        os.sync()

    def check_restored(self) -> None:
        for path in (self.disk / "raw").iterdir():
            restored = hashlib.sha256()
            for part, _ in self.s3.objects[f"back/{path.name}"].files:
                restored.update(part.read_bytes())
            with path.open("rb") as source:
                assert restored.digest() == hashlib.file_digest(source, "sha256").digest(), path
        assert not self.s3.uploads


def figures(bench: Bench, workload: Workload) -> dict[str, float]:
    """One round. Speeds are in MB of source a second."""
    files = list((bench.disk / "raw").iterdir())
    size = sum(path.stat().st_size for path in files)
    seconds = {"local": bench.timed("compress", "disk:raw", "disk:hva")}
    seconds["far"] = bench.timed("compress", "s3:raw", "s3:hva", FAR_S)
    seconds["near"] = bench.timed("compress", "s3:raw", "s3:hva")
    first = bench.traffic()
    bench.run("compress", "s3:raw", "s3:hva")
    again = bench.traffic()
    if workload.has_script:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            names = [path.name for path in files]
            seconds["script"] = process.submit(flac_script, bench.s3.url, names).result()
    seconds["local back"] = bench.timed("decompress", "disk:hva", "disk:back")
    seconds["near back"] = bench.timed("decompress", "s3:hva", "s3:back")
    bench.check_restored()
    archived = sum(path.stat().st_size for path in (bench.disk / "hva").glob("*.hva"))
    bench.empty("hva", "back", "flac")
    return {name: size / MB / each for name, each in seconds.items()} | {
        "read": first.read_bytes / size,
        "written": first.written_bytes / archived,
        "requests": first.requests / len(files),
        "requests again": again.requests / len(files),
    }


def flac_script(url: str, names: list[str]) -> float:
    """Downloads, runs `flac -8 -V` and uploads, eight files at a time, on kept connections."""

    def work(own: list[str]) -> None:
        server = http.client.HTTPConnection(urlsplit(url).netloc, blocksize=1 << 20)
        with closing(server), tempfile.TemporaryDirectory() as folder:
            wav, flac = Path(folder, "a.wav"), Path(folder, "a.flac")
            for name in own:
                server.request("GET", f"/bucket/raw/{name}")
                with wav.open("wb") as file:
                    shutil.copyfileobj(server.getresponse(), file, 1 << 20)
                subprocess.check_call(["flac", "-s8Vf", wav, "-o", flac])
                with flac.open("rb") as file:
                    length = {"content-length": str(flac.stat().st_size)}
                    server.request("PUT", f"/bucket/flac/{name}", file, length)
                server.getresponse().read()

    started = time.perf_counter()
    with ThreadPoolExecutor(SCRIPT_JOBS) as pool:
        list(pool.map(work, (names[first::SCRIPT_JOBS] for first in range(SCRIPT_JOBS))))
    return time.perf_counter() - started


def speeds(bench: Bench, names: list[str]) -> None:
    compressing, restoring, traffic = [], [], []
    for workload in map(WORKLOADS.__getitem__, names):
        workload.write(bench.disk / "raw", bench.scale)
        bench.s3.show(bench.disk / "raw", "raw")
        rounds = [figures(bench, workload) for _ in range(bench.repeats)]
        bench.empty("raw")
        got = {name: median(each[name] for each in rounds) for name in rounds[0]}
        local, near, far, title = got["local"], got["near"], got["far"], workload.title
        script = f"{near / got['script']:.1f} ({got['script']:.0f} MB/s)" if "script" in got else ""
        compressing.append(
            (title, f"{local:.0f}", _beside(near, local), _beside(far, local), script)
        )
        back = got["local back"]
        restoring.append((title, f"{back:.0f}", _beside(got["near back"], back)))
        counts = ("read", "written", "requests", "requests again")
        traffic.append((title, *(f"{got[name]:.2f}" for name in counts)))
    heads = ("Local, MB/s", "At 30 ms", "At 100 ms", "Times the flac script, at 30 ms")
    print_table("Compressing", ("Sources", *heads), compressing)
    print_table("Restoring", ("Sources", *heads[:2]), restoring)
    heads = ("Read / sources", "Written / archives", "Requests a file", "The same, when done")
    print_table("What compressing moves", ("Sources", *heads), traffic)


def _beside(speed: float, local: float) -> str:
    return f"{speed:.0f} ({speed / local:.2f})"


def memory(bench: Bench, names: list[str]) -> None:
    rows = []
    bench.s3.delay_s = NEAR_S
    for workload in map(MEMORY_WORKLOADS.__getitem__, names):
        workload.write(bench.disk / "raw", bench.scale)
        bench.s3.show(bench.disk / "raw", "raw")
        steps = (("compress", "raw", "hva"), ("decompress", "hva", "back"), ("verify", "hva"))
        peaks = [
            measure(*COMMAND, operation, *(f"s3://bucket/{f}" for f in folders), "--workers=2")[0]
            for operation, *folders in steps
        ]
        rows.append((workload.title, *(f"{peak / MB:.0f}" for peak in peaks)))
        bench.empty("raw", "hva", "back")
    heads = ("Sources", "compress", "decompress", "verify")
    print_table("The most memory of any process of a command, in MB", heads, rows)


@contextmanager
def service(disk: Path) -> Iterator[RunJob]:
    flags = [f"--store=disk={disk}", "--store=s3=s3://bucket", "--workers=2"]
    database = f"--database=sqlite:///{disk}/catalog.sqlite"
    with served(*flags, database, stderr=subprocess.DEVNULL) as api:
        write_wavs(disk / "warm", 8, MB)
        timed_job(api, "compress", "disk:warm", "s3:warm")
        yield lambda *job: timed_job(api, *job)


@contextmanager
def command(disk: Path) -> Iterator[RunJob]:
    def run(operation: str, *places: str) -> float:
        paths = (p.replace("s3:", "s3://bucket/").replace("disk:", f"{disk}/") for p in places)
        return hydrovault_json(operation, *paths, "--workers=2")["seconds"]

    yield run


def main() -> None:
    known = [*WORKLOADS, *MEMORY_WORKLOADS]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=known)
    parser.add_argument("--scale", type=float, default=1, help="the share of the data to use")
    parser.add_argument("--repeats", type=int, default=1, help="rounds, of which medians are given")
    parser.add_argument("--command", action="store_true", help="time commands, not a service")
    arguments = parser.parse_args()
    if not set(arguments.names) <= set(known):
        parser.error(f"choose from {', '.join(known)}")
    peers.require("flac")
    if arguments.scale != 1:
        print(f"With {arguments.scale} of the data that the titles name.")
    with tempfile.TemporaryDirectory() as folder, FarS3() as s3:
        os.environ.update(
            AWS_ENDPOINT_URL=s3.url,
            AWS_ACCESS_KEY_ID="test",
            AWS_SECRET_ACCESS_KEY="testsecret",
            AWS_EC2_METADATA_DISABLED="true",
        )
        bench = Bench(Path(folder), s3, arguments.scale, arguments.repeats)
        if names := [name for name in arguments.names if name in WORKLOADS]:
            with (command if arguments.command else service)(bench.disk) as run:
                speeds(replace(bench, run=run), names)
        if names := [name for name in arguments.names if name in MEMORY_WORKLOADS]:
            memory(bench, names)


if __name__ == "__main__":
    main()
