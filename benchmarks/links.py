"""The size of links, and the speed of linking beside that of compressing.

python -m benchmarks.links [--scale 1]
"""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

import soundfile

from benchmarks.cloud import MB, write_water_column, write_wavs
from benchmarks.rig import RATE_HZ, TILE
from benchmarks.tables import print_table
from tests.support.commands import hydrovault_json

ROUNDS = 3


def write_flac(folder: Path, size: int) -> None:
    folder.mkdir()
    path = folder / "rec_20240101_000000.flac"
    with soundfile.SoundFile(path, "w", RATE_HZ, 1, "PCM_16") as file:
        while path.stat().st_size < size:
            file.write(TILE)


def run(operation: str, folder: Path) -> tuple[float, float]:
    """The whole command's seconds, and the size of what it made as a share of the source's."""
    os.sync()
    started = time.perf_counter()
    report = hydrovault_json(operation, folder / "raw", folder / "made", "--workers=2")
    seconds = time.perf_counter() - started
    shutil.rmtree(folder / "made")
    return seconds, report["bytes_out"] / report["bytes_in"]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of 1 GB to time")
    size = int(parser.parse_args().scale * 1000 * MB)
    kinds = {
        "WAV": lambda to, size: write_wavs(to, 1, size),
        "FLAC": write_flac,
        "Water column": write_water_column,
    }
    shares, speeds = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, write in kinds.items():
            write(folder / "raw", 100 * MB)
            shares.append([title, f"{run('link', folder)[1]:.4%}"])
            shutil.rmtree(folder / "raw")
        for count in 1, 8:
            write_wavs(folder / "raw", count, size // count)
            rounds = [
                [run(each, folder)[0] for each in ("link", "compress")] for _ in range(ROUNDS)
            ]
            linking, compressing = map(median, zip(*rounds, strict=True))
            rates = (round(size / MB / seconds) for seconds in (linking, compressing))
            speeds.append([count, *rates, f"{compressing / linking:.2f}"])
            shutil.rmtree(folder / "raw")
    print_table("A link to 100 MB", ["", "Share of the source"], shares)
    heads = ["Files", "Linking, MB/s", "Compressing", "Ratio"]
    print_table(f"{size // MB:,} MB of WAV on a local disk", heads, speeds)


if __name__ == "__main__":
    main()
