"""The size of archives of FLAC files, and the speed of a job beside `flac -8 -V`.

Sizes are those of the archives that `hydrovault compress` writes, for each FLAC file in the
folders. Every archive is restored and compared, and its samples are compared with those of
`flac -d`.

The job runs on copies of the same files. Both sides use the same number of cores, and both times
include starting up and verifying. Only ours includes a hash of each file and writing the result.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import peers
from benchmarks.tables import print_table
from hydrovault.archive.reader import Archive
from hydrovault.formats.model import FrameKind, SampleType
from hydrovault.formats.pcm import to_bytes
from hydrovault.stores import open_store, user_location

HYDROVAULT = (sys.executable, "-m", "hydrovault")
FLAC = ("flac", "--totally-silent", "--channel-map=none", "--force")


def run(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), check=False, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr or f"{command[0]} failed")


def gather(folder: Path, sources: Path) -> None:
    """Copies the folder's FLAC files to `sources`, a set a folder."""
    for path in folder.rglob("*.[fF][lL][aA][cC]"):
        target = sources / path.relative_to(folder.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(path.read_bytes())


def decoded_by_flac(source: Path, scratch: Path, sample_type: SampleType) -> bytes | None:
    """The samples as a WAV holds them. None if flac fails.

    Raw output is tried first, since flac 1.4 garbles the WAV of a file without a header. It is
    refused for depths that are not whole bytes.
    """
    sign = "unsigned" if sample_type is SampleType.UINT8 else "signed"
    for options in (("--force-raw-format", "--endian=little", f"--sign={sign}"), ()):
        output = scratch / ("decoded.raw" if options else "decoded.wav")
        if subprocess.run([*FLAC, "-d", *options, "-o", output, source]).returncode == 0:
            data = output.read_bytes()
            if options:
                return data
            start = data.index(b"data") + 8
            return data[start : start + int.from_bytes(data[start - 4 : start], "little")]
    return None


def same_samples(source: Path, archive_path: Path, scratch: Path) -> bool | None:
    """Whether the archive decodes to what `flac -d` gives. None if either has no samples."""
    location = user_location(str(archive_path))
    store = open_store(location.store)
    archive = Archive.open(store, store.stat(location.prefix))
    if not archive.description.tracks:
        return None
    sample_type = archive.description.tracks[0].content.signal.sample_type
    if (expected := decoded_by_flac(source, scratch, sample_type)) is None:
        return None
    blocks = (
        archive.coder.samples(stored.frame.extent, stored.frame.codec, stored.checked_payload())
        for stored in archive.read(archive.index)
        if stored.frame.extent.kind is FrameKind.SAMPLES
    )
    return b"".join(to_bytes(block, sample_type, False) for block in blocks) == expected


def report_sizes(sources: Path, scratch: Path) -> None:
    archives, restored = scratch / "archives", scratch / "restored"
    run(*HYDROVAULT, "compress", sources, archives)
    run(*HYDROVAULT, "decompress", archives, restored)
    sets, checks = defaultdict(list), []
    for source in sorted(sources.rglob("*.[fF][lL][aA][cC]")):
        name = source.relative_to(sources)
        archive = archives / f"{name}.hva"
        checks.append(same_samples(source, archive, scratch))
        if (restored / name).read_bytes() != source.read_bytes():
            raise SystemExit(f"{name} did not come back as it was")
        if checks[-1] is False:
            raise SystemExit(f"the samples of {name} are not those of flac -d")
        sets[name.parent].append(archive.stat().st_size / source.stat().st_size)

    every = [share for shares in sets.values() for share in shares]
    rows = [
        [name, len(shares), f"{geometric_mean(shares):.3f}", f"{max(shares):.3f}"]
        for name, shares in [*sets.items(), ("All files", every)]
    ]
    heads = ["Set", "Files", "Geometric mean", "Worst file"]
    print_table("The archive as a share of the FLAC file", heads, rows)
    print(f"\nMean over sets: {geometric_mean(map(geometric_mean, sets.values())):.3f}.")
    print(f"All came back byte for byte. The {sum(map(bool, checks))} that flac -d decodes agree.")


def make_job(sources: Path, job: Path, total_bytes: int) -> list[Path]:
    """Each copy is named for a day of its own, as a recorder's files would be."""
    job.mkdir()
    originals = cycle(sorted(sources.rglob("*.[fF][lL][aA][cC]")))
    paths: list[Path] = []
    while total_bytes > 0:
        original, day = next(originals), date(2000, 1, 1) + timedelta(len(paths))
        paths.append(job / f"{original.parent.name}_{day:%Y%m%d}_000000.flac")
        total_bytes -= paths[-1].write_bytes(original.read_bytes())
    return paths


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """Elapsed time, and the CPU time of child processes."""

    def clocks() -> np.ndarray:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])

    start = clocks()
    work()
    elapsed_s, cpu_s = clocks() - start
    return elapsed_s, cpu_s


def report_speed(paths: list[Path], scratch: Path, workers: int, repeats: int) -> None:
    def ours() -> None:
        options = ("--overwrite", "--workers", workers)
        run(*HYDROVAULT, "compress", paths[0].parent, scratch / "job-archives", *options)

    def theirs() -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(partial(peers.run_quietly, (*peers.FLAC_ENCODE, "--verify")), paths))

    # They take turns, so a busy spell slows both.
    best = np.min([[seconds(ours), seconds(theirs)] for _ in range(repeats)], axis=0)
    names = ("`hydrovault compress`", "`flac -8 -V`", "Times as fast")
    rows = [
        [name, *(f"{each:.2f}" for each in figures)]
        for name, figures in zip(names, [*best, best[1] / best[0]], strict=True)
    ]
    megabytes = sum(path.stat().st_size for path in paths) / 1e6
    title = f"{megabytes:.0f} MB of FLAC in {len(paths)} files, on {workers} cores"
    print_table(title, ["Command", "Elapsed, s", "CPU, s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.legacy", description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="trees with FLAC files")
    parser.add_argument("--job-mb", type=int, default=0, help="also time a job of this size")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--repeats", type=int, default=1, help="of the job; the best is shown")
    arguments = parser.parse_args()
    peers.require("flac")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        sources = scratch / "sources"
        for folder in arguments.folders:
            gather(folder.resolve(), sources)
        if not sources.exists():
            raise SystemExit("there is no FLAC file in those folders")
        report_sizes(sources, scratch)
        if arguments.job_mb:
            paths = make_job(sources, scratch / "job", arguments.job_mb * 1_000_000)
            report_speed(paths, scratch, arguments.workers, arguments.repeats)


if __name__ == "__main__":
    main()
