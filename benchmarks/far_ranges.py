"""Time ranges from a distant S3: a long one beside a local folder, and a short one's requests.

python -m benchmarks.far_ranges
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.cloud import MB, write_wavs
from benchmarks.rig import RATE_HZ
from benchmarks.tables import print_table
from tests.support.commands import hydrovault, served
from tests.support.far_s3 import FarS3

START = "2024-01-01T00:00:00Z"
ROUNDS = 5


def twenty_minutes(folder: Path) -> list[list[str]]:
    """Each round reads copies that the service has not opened, so that no index is cached."""
    write_wavs(folder / "raw", 20, 60 * 2 * RATE_HZ)
    stores = f"--store=disk={folder}/disk", "--store=far=s3://far"
    seconds: dict[str, list[float]] = {"disk": [], "far": []}
    with served("--data", folder, *stores, stderr=subprocess.DEVNULL) as api:
        streams = [(store, f"{store}{number}") for number in range(ROUNDS) for store in seconds]
        for store, stream in streams:
            assert api.run("compress", "raw", f"{store}:{stream}", stream=stream)["bytes_out"]
        bodies = set()
        for store, stream in streams:
            began = time.perf_counter()
            body = api.audio(stream, START, "2024-01-01T00:20:00Z").raise_for_status().content
            seconds[store].append(time.perf_counter() - began)
            bodies.add(hash(body))
        assert len(bodies) == 1
    near, far = map(median, seconds.values())
    return [
        ["Twenty minutes across twenty cold archives, from a folder", f"{near:.2f} s"],
        ["The same from S3", f"{far:.2f} s"],
    ]


def ten_seconds(folder: Path, s3: FarS3) -> list[list[str]]:
    write_wavs(folder / "raw", 1440, MB)
    hydrovault("compress", folder / "raw", "s3://far/tree")
    s3.take_calls()
    times = "--start", "2024-01-01T00:10:00", "--end", "2024-01-01T00:10:10"
    hydrovault("extract", "s3://far/tree", *times, "-o", folder / "ten.wav")
    assert (folder / "ten.wav").stat().st_size > 20 * RATE_HZ
    return [["`extract` of ten seconds from 1,440 archives", f"{len(s3.take_calls())} requests"]]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, FarS3() as s3:
        os.environ.update(
            AWS_ENDPOINT_URL=s3.url,
            AWS_ACCESS_KEY_ID="test",
            AWS_SECRET_ACCESS_KEY="testsecret",
            AWS_EC2_METADATA_DISABLED="true",
        )
        rows = twenty_minutes(Path(folder, "long")) + ten_seconds(Path(folder, "many"), s3)
    print_table("Ranges, with 30 ms for each request", ["Range", "Cost"], rows)


if __name__ == "__main__":
    main()
