"""Reading a large original through the mount and fsspec, beside restoring it.

python -m benchmarks.originals [--megabytes 1000]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import fsspec

from benchmarks.rig import NAME, write_wav
from benchmarks.tables import print_table
from tests.support.commands import hydrovault, mounted

ROUNDS = 3
READ_BYTES = 128 << 10  # As `cat` and `cp` do.
STANDALONE_BYTES = 4_000_000


def read_through(file) -> int:
    return sum(map(len, iter(lambda: file.read(READ_BYTES), b"")))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archives, restored = folder / "archives", folder / "restored"
        source = write_wav(folder / "raw" / NAME, parser.parse_args().megabytes * 500_000)
        hydrovault("compress", source, archives)
        hydrovault("compress", write_wav(folder / NAME, STANDALONE_BYTES // 2), folder / "small")
        size = source.stat().st_size
        source.unlink()

        def decompress() -> int:
            hydrovault("decompress", archives, restored)
            return (restored / NAME).stat().st_size

        def through_the_mount() -> int:
            with (folder / "mount" / NAME).open("rb", buffering=0) as file:
                return read_through(file)  # Opening a file drops it from the kernel's cache.

        def through_fsspec() -> int:
            with fsspec.open(f"hydrovault://{NAME}::{archives}") as file:
                return read_through(file)

        def standalone() -> int:
            command = [sys.executable, "standalone", folder / "small", restored]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            return (restored / NAME).stat().st_size

        ways = {
            "`decompress`": decompress,
            "The mount": through_the_mount,
            "fsspec": through_fsspec,
            "The standalone decoder, on 4 MB": standalone,
        }
        speeds = {title: [] for title in ways}
        with mounted(archives, folder / "mount"):
            for title in list(ways) * ROUNDS:
                shutil.rmtree(restored, ignore_errors=True)
                os.sync()
                started, read_bytes = time.perf_counter(), ways[title]()
                speeds[title].append(read_bytes / 1e6 / (time.perf_counter() - started))
                assert read_bytes == size or ways[title] is standalone
    peer = median(speeds["`decompress`"])
    rows = [[title, f"{median(s):.3g}", f"{median(s) / peer:.2g}"] for title, s in speeds.items()]
    print_table("Reading a WAV file in order", ["", "MB/s", "Ratio to `decompress`"], rows)


if __name__ == "__main__":
    main()
