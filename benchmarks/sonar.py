"""Sonar sizes and job speeds beside xz and gzip: `python -m benchmarks.sonar FOLDER`.

Each folder that holds sonar files is one set. Sizes are those of whole archives of the files as
they are. Speeds are by the clock, on the files repeated with new times up to `--megabytes`: of
jobs on a running service, or with `--command` of the whole command, start-up included. `--paths`
times the codec alone instead, on one core under each instruction set. `--file-megabytes` cuts a
job's data into files of that size. `--effort max` gives that effort's sizes, beside zpaq's too for
echosounders, and its CPU time on the files as they are.
"""

import argparse
import os
import shutil
import struct
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import peers
from benchmarks.rig import timed_job
from hydrovault.codecs import _sonar
from hydrovault.codecs.choice import CodecChoice, choose_codec
from hydrovault.codecs.sonar.content import Content
from hydrovault.formats.model import FormatId, FrameKind, Part
from hydrovault.formats.registry import FORMATS
from hydrovault.formats.sonar import PING_MARK, SonarFormat
from hydrovault.formats.sonar.base import ignore
from hydrovault.formats.sonar.layout import FRAME_BYTES
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.workers.engine.allocator import keep_freed_memory
from tests.support.commands import hydrovault, served

XZ, GZIP = ("xz", "-6", "--stdout"), ("gzip", "-6", "--stdout")
XZ_DECODE = ("xz", "--decompress", "--stdout")
DAY_S = 86_400
DEFAULT, THOROUGH = CodecChoice(), choose_codec("auto", {"effort": "max"})
XZ_SAMPLE_BYTES = 4 * 10**6  # Of each tiled file. To compress them whole would take xz minutes.

# Where a datagram has its time, its type, and how much one day adds. A date is handled apart.
CLOCKS = {
    FormatId.KMALL: (12, "<I", DAY_S),
    FormatId.SIMRAD_RAW: (8, "<Q", DAY_S * 10**7),
    FormatId.HAC: (8, "<I", DAY_S),
    FormatId.GSF: (8, ">I", DAY_S),
    FormatId.S7K: (20, "<H", 1),  # A year, since its days would run past one.
}


@dataclass(frozen=True)
class File:
    path: Path

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def read(self, offset: int, length: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(length)


@dataclass(frozen=True)
class SonarFile(File):
    format: SonarFormat
    big_endian: bool

    def has_power(self) -> bool:
        """Whether it is an echosounder's, with power in place of complex samples."""
        (track,) = self.format.inspect(self, ignore).tracks
        return bool(track.contents & {Content.LEVELS, Content.NUMBERED_LEVELS})

    def tile(self) -> list[bytearray]:
        """The file's pings and sensor readings."""
        framing = self.format.framing
        datagrams = Scanner(framing, self.big_endian).split(self.path.read_bytes())
        repeated = datagrams[framing.marks(datagrams) <= PING_MARK]
        return [bytearray(each) for each in repeated if not self.format.closes_file(each)]

    def write_tiled(self, target: Path, size: int) -> None:
        """Writes the file, and then its tile again and again, a day later each time."""
        tile = self.tile()
        with target.open("wb") as file:
            file.write(self.path.read_bytes())
            while tile and file.tell() < size:
                file.writelines(map(self._next_day, tile))

    def _next_day(self, datagram: bytearray) -> bytearray:
        if self.format.id in CLOCKS:
            offset, code, day = CLOCKS[self.format.id]
            (clock,) = struct.unpack_from(code, datagram, offset)
            struct.pack_into(code, datagram, offset, (clock + day) % 256 ** struct.calcsize(code))
            return datagram
        if self.format.id is FormatId.XTF:
            return _next_xtf_day(datagram)
        order = ">" if self.big_endian else "<"
        (today,) = struct.unpack_from(f"{order}I", datagram, 8)
        tomorrow = date.fromisoformat(str(today)) + timedelta(days=1)
        struct.pack_into(f"{order}I", datagram, 8, int(f"{tomorrow:%Y%m%d}"))
        checksum = np.frombuffer(datagram, np.uint8)[5:-3].sum(dtype=np.uint16)
        struct.pack_into(f"{order}H", datagram, len(datagram) - 2, checksum)
        return datagram


def _next_xtf_day(packet: bytearray) -> bytearray:
    offset = 54 if packet[2] == 3 else 14  # Attitude has its date further on.
    with suppress(ValueError, struct.error):  # Not every packet has one.
        day = date(*struct.unpack_from("<HBB", packet, offset)) + timedelta(days=1)
        struct.pack_into("<HBB", packet, offset, day.year, day.month, day.day)
    return packet


def find_sets(folder: Path) -> dict[Path, list[SonarFile]]:
    sets = defaultdict(list)
    for path in sorted(filter(Path.is_file, folder.resolve().rglob("*"))):
        for candidate in (each for each in FORMATS.values() if isinstance(each, SonarFormat)):
            if layout := candidate.inspect(File(path), ignore):
                sets[path.parent].append(SonarFile(path, candidate, layout.tracks[0].big_endian))
                break
    return sets


def run_command(operation: str, source: Path, target: Path, workers: int) -> float:
    start = time.perf_counter()
    hydrovault(operation, source, target, "--workers", workers)
    return time.perf_counter() - start


def command_seconds(scratch: Path, workers: int) -> tuple[float, float]:
    return (
        run_command("compress", scratch / "raw/tiled", scratch / "archive", workers),
        run_command("decompress", scratch / "archive", scratch / "restored", workers),
    )


def service_seconds(scratch: Path, workers: int) -> tuple[float, float]:
    with served("--data", scratch, "--workers", workers, stderr=subprocess.DEVNULL) as api:
        timed_job(api, "compress", "raw:warm-up", "archive:warm-up")
        return (
            timed_job(api, "compress", "raw:tiled", "archive:tiled"),
            timed_job(api, "decompress", "archive:tiled", "restored"),
        )


def run_peer(command: Sequence[str], paths: Sequence[Path], workers: int) -> float:
    """Seconds for all the files, `workers` at a time, had the work been shared out evenly."""

    def seconds(path: Path) -> float:
        start = time.perf_counter()
        subprocess.run([*command, path], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start

    with ThreadPoolExecutor(workers) as pool:
        return sum(pool.map(seconds, paths)) / workers


def report_highest_effort(folder: Path, files: list[SonarFile], scratch: Path) -> None:
    hydrovault("compress", folder, scratch / "whole", "--option", "effort=max")
    keep_freed_memory()
    heads = "of xz", "of zpaq", "encode", "and verify"
    print(f"\n{folder.name:48}", *(f"{head:>10}" for head in heads), " (times as fast as xz -6)")
    rows = []
    for file in files:
        ours = (scratch / "whole" / f"{file.path.name}.hva").stat().st_size
        rivals = [partial(code, file, THOROUGH, verify) for verify in (False, True)]
        *seconds, xz = peers.best_seconds([*rivals, partial(write_xz, file.path, scratch)], 1)
        of_xz = ours / (scratch / f"{file.path.name}.xz").stat().st_size
        of_zpaq = ours / zpaq_bytes(file.path, scratch) if file.has_power() else np.nan
        rows.append((of_xz, of_zpaq, *(xz / each for each in seconds)))
        print(f"{file.path.name[-48:]:48}", *map(_cell, rows[-1]))
    columns = (
        [each for each in column if not np.isnan(each)] for column in zip(*rows, strict=True)
    )
    print(f"{'geometric mean':48}", *(_cell(geometric_mean(c) if c else np.nan) for c in columns))


def _cell(figure: float) -> str:
    return " " * 10 if np.isnan(figure) else f"{figure:10.3f}"


def write_xz(path: Path, folder: Path) -> Path:
    (target := folder / f"{path.name}.xz").write_bytes(peers.output_of(XZ, path))
    return target


def zpaq_bytes(path: Path, scratch: Path) -> int:
    peers.require("zpaq")
    target = scratch / f"{path.name}.zpaq"
    command = ["zpaq", "add", target, f"./{path.name}", "-m5"]
    subprocess.run(command, cwd=path.parent, capture_output=True, check=True)
    return target.stat().st_size


def report_sizes(folder: Path, files: list[SonarFile], scratch: Path, workers: int) -> None:
    run_command("compress", folder, scratch / "whole", workers)
    print(f"\n{folder.name:48} {'bytes':>10} {'ratio':>6} {'of xz':>6} {'gzip/us':>8}")
    of_xz, over_gzip = [], []
    for file in files:
        ours = (scratch / "whole" / f"{file.path.name}.hva").stat().st_size
        of_xz.append(ours / len(peers.output_of(XZ, file.path)))
        over_gzip.append(len(peers.output_of(GZIP, file.path)) / ours)
        figures = f"{file.size:10} {file.size / ours:6.2f} {of_xz[-1]:6.3f} {over_gzip[-1]:8.2f}"
        print(f"{file.path.name[-48:]:48} {figures}")
    print(f"{'geometric mean':66} {geometric_mean(of_xz):6.3f} {geometric_mean(over_gzip):8.2f}")


def write_job(files: list[SonarFile], folder: Path, options: argparse.Namespace) -> list[Path]:
    """Writes each file tiled, as often as it takes, and gives one copy of each."""
    share = options.megabytes * 10**6 // len(files)
    size = int(options.file_megabytes * 10**6) if options.file_megabytes else share
    (first := folder / "0").mkdir(parents=True)
    for file in files:
        file.write_tiled(first / file.path.name, size)
    written = sum(path.stat().st_size for path in first.iterdir())
    for copy in range(1, round(options.megabytes * 10**6 / written)):
        shutil.copytree(first, folder / str(copy))
    return list(first.iterdir())


def xz_decoding_rate(files: list[SonarFile], scratch: Path, workers: int) -> float:
    """In MB/s, on tiled files like those of the job.

    Each tile is a block of its own. Otherwise xz would find the repeats, and merely copy them.
    """
    (folder := scratch / "xz").mkdir()
    megabytes = 0.0
    for file in files:
        file.write_tiled(tiled := folder / file.path.name, XZ_SAMPLE_BYTES)
        megabytes += tiled.stat().st_size / 1e6
        blocks = f"--block-size={sum(map(len, file.tile())) or file.size}"
        subprocess.run(["xz", "-6", f"--threads={workers}", blocks, tiled], check=True)
    return megabytes / run_peer((*XZ_DECODE, "--threads=1"), list(folder.iterdir()), workers)


def report_speeds(files: list[SonarFile], scratch: Path, options: argparse.Namespace) -> None:
    workers, tiled = options.workers, scratch / "raw/tiled"
    (warm_up := scratch / "raw/warm-up").mkdir(parents=True)
    for file in files:
        shutil.copy(file.path, warm_up)
    distinct = write_job(files, tiled, options)
    os.sync()  # Or these files would be written out while the job is being timed.
    sizes = [path.stat().st_size for path in tiled.glob("*/*")]
    megabytes = sum(sizes) / 1e6
    gzip_rate = (
        sum(path.stat().st_size for path in distinct) / 1e6 / run_peer(GZIP, distinct, workers)
    )
    seconds = (command_seconds if options.command else service_seconds)(scratch, workers)
    compress_rate, restore_rate = (megabytes / each for each in seconds)
    for job, ours, peer, theirs in (
        ("compress and verify", compress_rate, "gzip -6", gzip_rate),
        ("restore", restore_rate, "xz -d", xz_decoding_rate(files, scratch, workers)),
    ):
        what = f"{job} {megabytes:.0f} MB in {len(sizes)} files"
        print(f"{what}: {ours:.0f} MB/s, {ours / theirs:.2f} times {peer}")


def code(file: SonarFile, codec: CodecChoice = DEFAULT, verify: bool = True) -> None:
    """What a worker does with a file, but for hashing and writing."""
    layout = file.format.inspect(file, ignore)
    (track,) = layout.tracks
    for piece in layout.pieces(file, Part(0, file.size), ignore):
        if piece.extent.kind is FrameKind.DATAGRAMS:
            packed = file.format.pack(track, piece, codec)
            if verify:
                file.format.unpack(track, piece.extent, *packed)


def report_paths(files: list[SonarFile], scratch: Path) -> None:
    keep_freed_memory()
    paths, seconds, megabytes = _sonar.paths(), 0, 0

    def under(path: str, file: SonarFile) -> None:
        _sonar.use_path(path)
        code(file)

    for file in files:
        tiled = replace(file, path=scratch / file.path.name)
        file.write_tiled(tiled.path, 2 * FRAME_BYTES)
        rivals = [partial(under, path, tiled) for path in paths]
        rivals.append(partial(peers.run_quietly, GZIP, tiled.path))
        seconds += np.array(peers.best_seconds(rivals, repeats=2))
        megabytes += tiled.size / 1e6
    for path, ours in zip(paths, seconds[:-1], strict=True):
        print(f"{path}: {megabytes / ours:.0f} MB/s, {seconds[-1] / ours:.2f} times gzip -6")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--megabytes", type=int, default=1000, help="of each set; 0 for sizes only")
    parser.add_argument("--command", action="store_true", help="in place of a running service")
    parser.add_argument("--paths", action="store_true", help="in place of jobs")
    parser.add_argument("--file-megabytes", type=float, help="of each file of a job")
    parser.add_argument("--effort", choices=["default", "max"], default="default")
    options = parser.parse_args()
    peers.require("xz", "gzip")
    if not (sets := find_sets(options.folder)):
        raise SystemExit(f"{options.folder} holds no sonar files")
    for folder, files in sets.items():
        with tempfile.TemporaryDirectory() as scratch:
            if options.effort == "max":
                report_highest_effort(folder, files, Path(scratch))
                continue
            report_sizes(folder, files, Path(scratch), options.workers)
            if options.paths:
                report_paths(files, Path(scratch))
            elif options.megabytes:
                report_speeds(files, Path(scratch), options)


if __name__ == "__main__":
    main()
