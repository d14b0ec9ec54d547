"""The mean square of a day-long stream through the Dask array, and the cost of a ten-year graph.

The day is simulated, written as hourly WAV files, and archived. NumPy's figure comes from the
sources, as `soundfile` reads them. Each measurement has a process of its own, whose peak resident
memory includes its imports.
"""

import argparse
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

import hydrovault
from hydrovault.simulate.sound import line_array
from hydrovault.text import format_bytes

_BLOCK_SAMPLES = 1 << 22


def write_day(folder: Path, hours: int, rate_hz: int) -> None:
    minute = line_array(60 * rate_hz, 1, rate_hz=rate_hz, seed=0)
    random = np.random.default_rng(0)
    for hour in range(hours):
        path = folder / f"day_20240601_{hour:02}0000.wav"
        with soundfile.SoundFile(path, "w", rate_hz, 1, "PCM_16") as file:
            for _ in range(60):
                # Each minute differs, so that one read in place of another would show.
                file.write(minute + random.integers(-8, 8, minute.shape, np.int16))


def write_decade(folder: Path, rate_hz: int) -> None:
    """A second of sound each week."""
    second = line_array(rate_hz, 1, rate_hz=rate_hz, seed=0)
    for day in np.arange("2014-01-01", "2024-01-08", 7, "datetime64[D]"):
        soundfile.write(folder / f"decade_{day}_00-00-00.wav", second, rate_hz, "PCM_16")


def from_sources(raw: Path) -> str:
    total = count = 0
    for path in sorted(raw.glob("day_*")):
        for block in soundfile.blocks(path, _BLOCK_SAMPLES, dtype="int16"):
            total += int((block.astype(np.int64) ** 2).sum())
            count += block.size
    return f"{total / count!r} of {count:,} samples"


def through_dask(archive: Path) -> str:
    samples = hydrovault.open(archive).to_dask("day")
    # Summed as integers, so that the two figures are equal to the last digit or wrong.
    total = int((samples.astype(np.int64) ** 2).sum().compute())
    return f"{total / samples.size!r} of {samples.size:,} samples"


def decade_graph(archive: Path) -> str:
    samples = hydrovault.open(archive).to_dask("decade")
    return f"{samples.npartitions:,} chunks, {format_bytes(samples.nbytes)}"


def decade_slice(archive: Path) -> str:
    sound = hydrovault.open(archive).to_xarray("decade")
    minute = sound.sel(time=slice("2019-01-02T00:00", "2019-01-02T00:01")).values
    return f"{minute.size:,} samples, {np.count_nonzero(minute):,} not silent"


def measured(work: Callable[[Path], str], folder: Path) -> tuple[str, float, int]:
    started = time.perf_counter()
    result = work(folder)
    seconds = time.perf_counter() - started
    # Not getrusage, whose peak a process inherits from its parent.
    peak_kib = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return result, seconds, 1024 * int(peak_kib)


def report(label: str, work: Callable[[Path], str], folder: Path) -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result, seconds, peak_bytes = pool.apply(measured, (work, folder))
    print(f"{label:34} {seconds:6.1f} s {format_bytes(peak_bytes):>9}  {result}", flush=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, choices=range(1, 25), metavar="1..24")
    parser.add_argument("--rate", type=int, default=16_000, help="of the day, in Hz")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="hydrovault-lazy-") as folder:
        raw, archive = Path(folder, "raw"), Path(folder, "archive")
        (raw / "day").mkdir(parents=True)
        (raw / "decade").mkdir()
        write_day(raw / "day", arguments.hours, arguments.rate)
        write_decade(raw / "decade", 48_000)
        for name in ("day", "decade"):
            command = [sys.executable, "-m", "hydrovault", "compress", raw / name, archive / name]
            subprocess.run(command, check=True)
        expected = report("Mean square, NumPy on the sources", from_sources, raw / "day")
        found = report("Mean square, Dask on the archives", through_dask, archive / "day")
        report("Ten years: open and to_dask", decade_graph, archive / "decade")
        report("Ten years: a minute through xarray", decade_slice, archive / "decade")
    if found != expected:
        sys.exit("The mean squares differ.")


if __name__ == "__main__":
    main()
