"""Jobs and range queries on a running service with local stores, beside flac in the same run.

python -m benchmarks.jobs [rates] [workers] [latency] [--like WAV] [--mb 1000] [--repeats 3]
"""

import argparse
import http.client
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import numpy as np
import soundfile

from benchmarks import peers
from benchmarks.rig import NAME, TILE, timed_job, write_wav
from hydrovault.times import SECOND_NS, format_time, parse_time
from tests.support.commands import served
from tests.support.service import Api

FILE_MB = 25
FAST_HZ = 200_000


@dataclass(frozen=True)
class Bench:
    folder: Path
    tile: np.ndarray
    mb: int
    repeats: int

    def write(self, file_mb: int, count: int) -> list[Path]:
        raw = self.folder / "raw"
        paths = [
            write_wav(raw / f"{n}.wav", file_mb * 500_000, tile=self.tile) for n in range(count)
        ]
        os.sync()
        return paths

    @contextmanager
    def service(self, workers: int) -> Iterator[Api]:
        with served("--data", self.folder, "--workers", workers, stderr=subprocess.DEVNULL) as api:
            yield api

    def empty(self, *stores: str) -> None:
        for store in stores:
            shutil.rmtree(self.folder / store, ignore_errors=True)
            (self.folder / store).mkdir()
        os.sync()


def rates(bench: Bench) -> None:
    """The peer is two flac at once, each with half of the files."""
    for count in (bench.mb // FILE_MB, 2):
        paths, rounds = bench.write(bench.mb // count, count), []
        with bench.service(workers=2) as api:
            for _ in range(bench.repeats):
                bench.empty("archive", "restored", "flac")
                ours = timed_job(api), timed_job(api, "decompress", "archive", "restored")
                rounds.append((*ours, *_flac_both_ways(paths, bench.folder / "flac")))
        compress, restore, encode, decode = np.median(rounds, axis=0)
        print(
            f"{count} files: compress {bench.mb / compress:.0f} MB/s, "
            f"{encode / compress:.2f} times flac -8 -V; "
            f"restore {bench.mb / restore:.0f} MB/s, {decode / restore:.2f} times flac -d",
            flush=True,
        )
        bench.empty("raw", "archive", "restored", "flac")


def _flac_both_ways(paths: list[Path], folder: Path) -> tuple[float, float]:
    coded = [folder / f"{path.stem}.flac" for path in paths]
    return (
        _two_at_once(["flac", "-s8V", a, "-o", b] for a, b in zip(paths, coded, strict=True)),
        _two_at_once(["flac", "-sd", path] for path in coded),
    )


def _two_at_once(commands: Iterable[list]) -> float:
    with ThreadPoolExecutor(2) as pool:
        return _seconds(lambda: list(pool.map(subprocess.check_call, commands)))


def workers(bench: Bench) -> None:
    for file_mb, count in ((FILE_MB, bench.mb // FILE_MB), (2 * bench.mb, 1)):
        bench.write(file_mb, count)
        rounds = [[_both_ways(bench, n) for n in (1, 2)] for _ in range(bench.repeats)]
        one, two = np.median(rounds, axis=0)
        for name, alone, together in zip(("compress", "restore"), one, two, strict=True):
            times = f"one worker {alone:.2f} s, two {together:.2f} s"
            print(
                f"{name} {count} x {file_mb} MB: {times}, {alone / together:.2f} times", flush=True
            )
        bench.empty("raw", "archive", "restored")


def _both_ways(bench: Bench, worker_count: int) -> tuple[float, float]:
    bench.empty("archive", "restored")
    with bench.service(worker_count) as api:
        return timed_job(api), timed_job(api, "decompress", "archive", "restored")


def latency(bench: Bench, seconds: int = 300, queries: int = 200) -> None:
    """Ten seconds from other places each time, over one connection."""
    path = write_wav(bench.folder / "raw" / NAME, seconds * FAST_HZ, FAST_HZ, bench.tile)
    flac = bench.folder / "peer.flac"
    subprocess.check_call(["flac", "-s8", path, "-o", flac])
    starts = np.random.default_rng(1).integers(0, seconds - 10, queries).tolist()
    with bench.service(workers=2) as api:
        timed_job(api)
        with closing(http.client.HTTPConnection(api.base_url.host, api.base_url.port)) as server:
            rounds = [(_ask(server, start), _skip(flac, start)) for start in starts]
    ours, theirs = (median(times[queries // 10 :]) for times in zip(*rounds, strict=True))
    print(
        f"ten seconds at 200 kHz: {ours * 1000:.1f} ms, "
        f"{theirs / ours:.2f} times as fast as flac -d --skip --until",
        flush=True,
    )
    bench.empty("raw", "archive")


def _ask(server: http.client.HTTPConnection, second: int) -> float:
    start, end = (
        format_time(parse_time("2024-01-01") + edge * SECOND_NS) for edge in (second, second + 10)
    )

    def fetch() -> None:
        server.request("GET", "/v1/streams/rec/audio?" + urlencode({"start": start, "end": end}))
        assert len(server.getresponse().read()) == 44 + 2 * 10 * FAST_HZ

    return _seconds(fetch)


def _skip(flac: Path, second: int) -> float:
    span = f"--skip={second * FAST_HZ}", f"--until={(second + 10) * FAST_HZ}"
    return _seconds(lambda: peers.run_quietly((*peers.FLAC_DECODE, *span), flac))


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def main() -> None:
    known = {each.__name__: each for each in (rates, workers, latency)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=list(known))
    parser.add_argument("--like", help="a 16-bit WAV to repeat, in place of simulated sound")
    parser.add_argument("--mb", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not set(arguments.names) <= known.keys():
        parser.error(f"choose from {', '.join(known)}")
    peers.require("flac")
    tile = TILE
    if arguments.like:
        tile = soundfile.read(arguments.like, dtype="int16", always_2d=True)[0][:, 0]
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names:
            known[name](Bench(Path(folder), tile, arguments.mb, arguments.repeats))


if __name__ == "__main__":
    main()
