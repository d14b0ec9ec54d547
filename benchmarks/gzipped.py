"""Gzipped files: their size beside the same files unpacked, a job's speed, and exactness.

python -m benchmarks.gzipped FOLDER [sizes] [job] [exact] [--job-mb 1000]

`sizes` and `job` take the sonar lines of over 1 MB in FOLDER. `exact` takes every file in it.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

from benchmarks import peers
from benchmarks.rig import peak_memory
from benchmarks.tables import print_table
from hydrovault.formats.model import SonarTrack
from hydrovault.formats.registry import identify
from tests.formats.gzip import builder
from tests.formats.sonar.archiving import MemorySource
from tests.support.commands import COMMAND
from tests.support.vault import Vault

LEVELS = (1, 6, 9)
LINE_BYTES = 50 * 10**6


def long_lines(paths: Sequence[Path]) -> list[Path]:
    def is_sonar(path: Path) -> bool:
        _, layout = identify(MemorySource(path.read_bytes()), lambda _: None)
        return any(isinstance(track, SonarTrack) for track in layout.tracks)

    return [path for path in paths if path.stat().st_size > 10**6 and is_sonar(path)]


def archived(paths: Sequence[Path], pack: Callable[[bytes], bytes] | None, restore: bool) -> list:
    """Each file's result. A job decodes and compares every frame even without `restore`."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        vault, suffix = Vault(Path(scratch)), ".gz" if pack else ""
        contents = pool.map(pack or bytes, (path.read_bytes() for path in paths))
        for number, (path, data) in enumerate(zip(paths, contents, strict=True)):
            vault.add(f"{number:05}/{path.name}{suffix}", data)
        results = vault.round_trip() if restore else vault.compress()
        assert len(results) == len(paths)
        assert not any(result.error for result in results)
        return results


def packer(encoder: str, level: int) -> Callable[[bytes], bytes]:
    return lambda content: builder.by(encoder, content, level)


def sizes(paths: Sequence[Path]) -> None:
    lines, rows = long_lines(paths), []
    unpacked = archived(lines, None, restore=False)
    for encoder in builder.ENCODERS:
        rows.append([encoder])
        for level in LEVELS:
            pairs = zip(archived(lines, packer(encoder, level), False), unpacked, strict=True)
            rows[-1].append(f"{max(ours.bytes_out / alone.bytes_out for ours, alone in pairs):.3f}")
    title = f"The archive over that of the line unpacked, at worst of {len(lines)} lines"
    print_table(title, ["Encoder", *(f"Level {level}" for level in LEVELS)], rows)


def exact(paths: Sequence[Path]) -> None:
    rows = []
    for encoder, level in product(builder.ENCODERS, LEVELS):
        results = archived(paths, packer(encoder, level), restore=True)
        recoded = sum(bool(each.archives[0].description.tracks) for each in results)
        rows.append([encoder, level, len(results), recoded])
    print_table("Restored byte for byte", ["Encoder", "Level", "Files", "Of those, recoded"], rows)


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds that pass, and the CPU seconds of child processes."""

    def clocks() -> tuple[float, float]:
        return time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = clocks()
    work()
    after = clocks()
    return after[0] - before[0], after[1] - before[1]


def job(paths: Sequence[Path], job_bytes: int) -> None:
    """Each line is repeated to a survey's usual length, further apart than either coder looks."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        (raw := Path(scratch, "raw")).mkdir()
        lines = long_lines(paths)
        line_bytes = min(LINE_BYTES, job_bytes // len(lines))
        for number, path in enumerate(lines):
            content = path.read_bytes()
            (raw / f"{number}_{path.name}").write_bytes(
                content * max(1, line_bytes // len(content))
            )
        once = sum(path.stat().st_size for path in raw.iterdir())
        commands = [["gzip", "-6", path] for path in raw.iterdir()]
        theirs = _timed(lambda: list(pool.map(subprocess.check_call, commands)))

        packed, rounds = sorted(raw.iterdir()), 1
        while (rounds + 0.5) * sum(path.stat().st_size for path in packed) < job_bytes:
            (copies := raw / str(rounds)).mkdir()
            for path in packed:
                os.link(path, copies / path.name)
            rounds += 1
        peaks: dict[int, int] = {}

        def compress() -> None:
            command = [*COMMAND, "compress", "--workers", "2", raw, Path(scratch, "hva")]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen(command, **quiet) as process, peak_memory(process.pid) as seen:
                assert process.wait() == 0
            peaks.update(seen)

        ours = _timed(compress)
        size = rounds * sum(path.stat().st_size for path in packed)
    rows = [
        [name, f"{done / 1e6 / wall:.1f}", f"{done / 1e6 / cpu:.1f}", memory]
        for name, done, (wall, cpu), memory in [
            ("hydrovault compress", once * rounds, ours, f"{sum(peaks.values()) / 1e6:.0f} MB"),
            ("Two of gzip -6", once, theirs, ""),
        ]
    ]
    shares = (f"{rounds * peer / own:.2f}" for peer, own in zip(theirs, ours, strict=True))
    heads = ["", "MB/s of content", "For each CPU second", "Memory of all processes"]
    print_table(f"{size / 1e6:.0f} MB of gzipped lines", heads, [*rows, ["Ratio", *shares, ""]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="sizes | job | exact")
    parser.add_argument("--job-mb", type=int, default=1000)
    arguments = parser.parse_args()
    peers.require("gzip", "pigz", "libdeflate-gzip")
    paths = sorted(path for path in arguments.folder.rglob("*") if path.is_file())
    parts = {"sizes": sizes, "job": lambda _: job(paths, arguments.job_mb * 10**6), "exact": exact}
    for name in arguments.parts or ("sizes", "job"):
        parts[name](paths)


if __name__ == "__main__":
    main()
