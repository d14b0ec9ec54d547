"""What the service's benchmarks share: real servers, large WAV files, and peak memory."""

import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil

from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.export.wav import wav_header
from hydrovault.simulate.sound import ambient, clicks, quantise
from hydrovault.times import SECOND_NS, parse_time
from tests.support import servers
from tests.support.service import Api

RATE_HZ = 48_000
NAME = "rec_20240101_000000.wav"

# A prime, so that no frame is the same as another when this is tiled.
_TILE_SAMPLES = 2_000_003
TILE = quantise(ambient(_TILE_SAMPLES, seed=1) + clicks(_TILE_SAMPLES, seed=2, interval=50_000))


def tiled(samples: range) -> np.ndarray:
    """Those samples of every file that `write_wav` writes."""
    return TILE[np.arange(samples.start, samples.stop) % len(TILE)]


def write_wav(path: Path, sample_count: int, rate_hz: int = RATE_HZ, tile=TILE) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(wav_header(Signal(Fraction(rate_hz), 1, SampleType.INT16), sample_count))
        for start in range(0, sample_count, len(tile)):
            file.write(tile[: sample_count - start].tobytes())
    return path


def timed_job(api: Api, *arguments: str) -> float:
    """From the request to the moment at which the service says that it ended."""
    started_ns = time.time_ns()
    path = f"/v1/jobs/{api.submit(*arguments)['id']}"
    while not (job := api.json(path))["finished"]:
        time.sleep(0.25)
    assert job["status"] == "successful"
    return (parse_time(job["finished"]) - started_ns) / SECOND_NS


@contextmanager
def real_servers() -> Iterator[tuple[Path, servers.S3Server, servers.PostgresServer]]:
    """A scratch folder, an S3 server and PostgreSQL, all on loopback."""
    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="testsecret",
    )
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch) / "s3").mkdir()
        with servers.s3_server(folder) as s3, servers.postgres_server() as postgres:
            os.environ["AWS_ENDPOINT_URL"] = s3.url
            yield Path(scratch), s3, postgres


@contextmanager
def peak_memory(pid: int) -> Iterator[dict[int, int]]:
    """The most memory that a process and each of its children has held, in bytes, by process id."""
    peaks: dict[int, int] = {}
    done = threading.Event()

    def watch() -> None:
        family, refresh_at = [], 0.0
        while not done.wait(0.05):
            with suppress(psutil.Error, OSError):
                if time.monotonic() > refresh_at:  # This reads every process of the machine.
                    root, refresh_at = psutil.Process(pid), time.monotonic() + 1
                    family = [root, *root.children(recursive=True)]
                for process in family:
                    for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                        if line.startswith("VmHWM:"):
                            peaks[process.pid] = int(line.split()[1]) * 1024

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()
