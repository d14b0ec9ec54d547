"""Spectrograms of a day, a month, a year and ten years, from levels in a distant S3.

python -m benchmarks.long_pictures

Ten years of sound would take too long to make. So the stream has one second in every row of the
tiles that these pictures read, which makes those as full as a continuous recording's.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.rig import tiled, write_wav
from benchmarks.tables import print_table
from tests.support.commands import served
from tests.support.far_s3 import FarS3

RATE_HZ = 16_000
ROUNDS = 7
END = np.datetime64("2025-01-01T00:00")
# Each range's start, and the minutes in a row of its tiles.
RANGES = {
    "A day": ("2024-12-31", 1),
    "A month": ("2024-12-01", 64),
    "A year": ("2024-01-01", 512),
    "Ten years": ("2015-01-01", 4096),
}


def record(folder: Path) -> None:
    each = (np.arange(np.datetime64(start, "m"), END, step) for start, step in RANGES.values())
    for number, moment in enumerate(np.unique(np.concatenate(list(each))).tolist()):
        samples = tiled(range(number * RATE_HZ, (number + 1) * RATE_HZ))
        write_wav(folder / f"rec_{moment:%Y%m%d_%H%M%S}.wav", RATE_HZ, RATE_HZ, samples)


def measure(folder: Path, s3: FarS3) -> list[list[str]]:
    record(folder / "raw")
    delay_s, s3.delay_s = s3.delay_s, 0
    seconds: dict[str, list[float]] = {name: [] for name in RANGES}
    calls = {}
    with served("--data", folder, "--store=archive=s3://far", stderr=subprocess.DEVNULL) as api:
        for job in (("compress", "raw", "archive"), ("levels", "archive", None)):
            assert api.wait(api.submit(*job), 900)["status"] == "successful"
        s3.delay_s = delay_s
        for name, (start, _) in list(RANGES.items()) * ROUNDS:
            s3.take_calls()
            began, times = time.perf_counter(), {"start": start, "end": str(END)}
            picture = api.get("/v1/streams/rec/spectrogram.png", params=times)
            seconds[name].append(time.perf_counter() - began)
            assert picture.headers["Hydrovault-Drawn-From"] == "levels"
            calls[name] = s3.take_calls()
    return [
        [
            name,
            f"{median(own):.2f} s",
            f"{median(own) / median(seconds['A day']):.2f}",
            str(len(calls[name])),
            f"{sum(call.moved_bytes for call in calls[name]) / 1e6:.1f} MB",
        ]
        for name, own in seconds.items()
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, FarS3() as s3:
        os.environ.update(
            AWS_ENDPOINT_URL=s3.url,
            AWS_ACCESS_KEY_ID="test",
            AWS_SECRET_ACCESS_KEY="testsecret",
            AWS_EC2_METADATA_DISABLED="true",
        )
        rows = measure(Path(folder), s3)
    heads = ["Range", "Time", "Against a day", "Requests", "Read"]
    print_table("Spectrograms, with 30 ms for each request", heads, rows)


if __name__ == "__main__":
    main()
