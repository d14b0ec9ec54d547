"""The size and speed of the `auto` audio codec, beside `flac -8` and `wavpack -hh`.

Sizes are those of the archives that `hydrovault compress` writes. The peers get the same samples
in a plain WAV, with floats as 24-bit integers where that is exact. Speeds are those of
`codecs.encode` and `codecs.decode` on one core, on each set's first file, repeated, as multiples
of `flac -8` and `flac -d` with no MD5 and no output file.
`--effort max` measures both with that option.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from benchmarks import peers
from benchmarks.tables import print_table
from hydrovault import codecs
from hydrovault.codecs.audio import forced_path, vector_paths
from hydrovault.simulate.sound import line_array

SPEED_SAMPLES = 12_000_000  # enough to hide a peer's start-up
FLAC_CHANNELS = 8

# For each kind of WAV: the type to read it as, and the shift that right-aligns its samples.
READ_AS = {
    "PCM_16": ("int16", 0),
    "PCM_24": ("int32", 8),
    "PCM_32": ("int32", 0),
    "FLOAT": ("float32", 0),
    "DOUBLE": ("float64", 0),
}


@dataclass(frozen=True)
class Recording:
    samples: NDArray[Any]  # (n, channels), as `codecs.encode` takes them
    rate_hz: int
    subtype: str

    @classmethod
    def read(cls, path: Path) -> "Recording":
        subtype = soundfile.info(path).subtype
        dtype, shift = READ_AS[subtype]
        samples, rate_hz = soundfile.read(path, dtype=dtype, always_2d=True)
        return cls(samples >> shift if shift else samples, rate_hz, subtype)

    def write(self, path: Path) -> Path:
        shift = READ_AS[self.subtype][1]
        samples = self.samples << shift if shift else self.samples
        soundfile.write(path, samples, self.rate_hz, self.subtype)
        return path

    def holding(self, samples: NDArray[Any]) -> "Recording":
        return Recording(samples, self.rate_hz, self.subtype)

    def for_peers(self) -> "Recording":
        if self.samples.dtype.kind == "f":
            scaled = self.samples * 2.0**23
            if np.array_equal(scaled, np.rint(scaled).clip(-(2**23), 2**23 - 1)):
                return Recording(scaled.astype(np.int32), self.rate_hz, "PCM_24")
        return self

    @property
    def suits_flac(self) -> bool:
        return self.samples.dtype.kind == "i" and self.samples.shape[1] <= FLAC_CHANNELS


def is_measurable(path: Path) -> bool:
    try:
        info = soundfile.info(path)
    except soundfile.SoundFileError:
        return False
    return info.subtype in READ_AS and info.frames > 0


def find_sets(folder: Path) -> dict[str, list[Path]]:
    """Each folder that holds WAV files is a set."""
    sets = defaultdict(list)
    for path in sorted(folder.rglob("*.[wW][aA][vV]")):
        if is_measurable(path):
            sets[str(path.parent.relative_to(folder.parent))].append(path)
        else:
            print(f"left out {path}: not a WAV of 16 to 64-bit samples", file=sys.stderr)
    return sets


def merge(paths: list[Path], target: Path) -> Path:
    """One WAV with the channels of all the files, as long as the shortest."""
    recordings = [Recording.read(path) for path in paths]
    if len({(each.rate_hz, each.subtype) for each in recordings}) > 1:
        raise SystemExit(f"cannot merge {paths[0].parent}: its files differ in rate or sample type")
    length = min(len(each.samples) for each in recordings)
    samples = np.hstack([each.samples[:length] for each in recordings])
    return recordings[0].holding(samples).write(target)


def simulated_arrays(scratch: Path) -> dict[str, list[Path]]:
    """A line of eight hydrophones. Its 24-bit form has eight more bits of noise."""
    narrow = line_array(480_000, 8, rate_hz=8000, seed=1)
    low_bytes = np.random.default_rng(1).integers(0, 256, narrow.shape, np.int32)
    return {
        f"simulated array, {bits}-bit": [
            Recording(samples, 8000, f"PCM_{bits}").write(scratch / f"simulated-{bits}.wav")
        ]
        for bits, samples in ((16, narrow), (24, 256 * narrow.astype(np.int32) + low_bytes))
    }


def archive_bytes(path: Path, effort: str) -> int:
    """Each file is compressed alone, so that none is taken for a member of an array."""
    with tempfile.TemporaryDirectory() as target:
        program = str(Path(sys.executable).with_name("hydrovault"))
        command = [program, "compress", str(path), target, "--option", f"effort={effort}"]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            raise SystemExit(result.stderr)
        return sum(archive.stat().st_size for archive in Path(target).rglob("*.hva"))


def measure_sizes(paths: list[Path], effort: str, scratch: Path) -> tuple[int, float, float]:
    """Our bytes, and their share of FLAC's (NaN if it cannot take the set) and of WavPack's."""
    flac_bytes = wavpack_bytes = 0.0
    for path in paths:
        recording = Recording.read(path).for_peers()
        plain = recording.write(scratch / "plain.wav")
        flac_bytes += (
            len(peers.output_of(peers.FLAC_ENCODE, plain)) if recording.suits_flac else np.nan
        )
        wavpack_bytes += len(peers.output_of(peers.WAVPACK_ENCODE, plain))
    ours = sum(archive_bytes(path, effort) for path in paths)
    return ours, ours / flac_bytes, ours / wavpack_bytes


def geometric_means(rows: Iterable[Any]) -> NDArray[np.float64]:
    return np.exp(np.nanmean(np.log(list(rows)), axis=0))


def print_sizes(
    sets: dict[str, list[Path]], arrays: dict[str, list[Path]], effort: str, scratch: Path
) -> None:
    sizes = {name: measure_sizes(paths, effort, scratch) for name, paths in (sets | arrays).items()}
    rows = [[name, f"{ours:,}", f"{a:.4f}", f"{b:.4f}"] for name, (ours, a, b) in sizes.items()]
    means = geometric_means(sizes[name][1:] for name in sets)
    rows.insert(len(sets), ["Geometric mean of the above", "", *(f"{each:.4f}" for each in means)])
    print_table("Sizes", ["Set", "Bytes", "Of `flac -8`", "Of `wavpack -hh`"], rows)


def on_path(path: str, work: Callable[[], object]) -> None:
    with forced_path(path):
        work()


def our_rivals(samples: NDArray[Any], effort: str, paths: list[str]) -> list[Callable[[], object]]:
    """Encoding and then decoding, on each vector path."""
    encode = partial(codecs.encode, samples, effort=effort)
    decode = partial(codecs.decode, encode())
    if decode().tobytes() != samples.tobytes():
        raise SystemExit("the samples did not come back")
    return [partial(on_path, path, work) for path in paths for work in (encode, decode)]


def measure_speeds(
    recording: Recording, arguments: argparse.Namespace, scratch: Path
) -> NDArray[np.float64]:
    """For each vector path, how many times as fast as FLAC it encodes and decodes."""
    channels = recording.samples.shape[1]
    tiled = recording.holding(np.resize(recording.samples, (SPEED_SAMPLES // channels, channels)))
    plain, flac = tiled.for_peers().write(scratch / "plain.wav"), scratch / "plain.flac"
    flac.write_bytes(peers.output_of(peers.FLAC_ENCODE, plain))
    rivals = [
        partial(peers.run_quietly, peers.FLAC_ENCODE, plain),
        partial(peers.run_quietly, peers.FLAC_DECODE, flac),
        *our_rivals(tiled.samples, arguments.effort, arguments.paths),
    ]
    seconds = np.reshape(peers.best_seconds(rivals, arguments.repeats), (-1, 2))
    return seconds[0] / seconds[1:]


def print_speeds(sets: dict[str, list[Path]], arguments: argparse.Namespace, scratch: Path) -> None:
    speeds, monos = {}, []
    for name, (path, *_) in sets.items():
        if not (recording := Recording.read(path)).for_peers().suits_flac:
            print(f"left out {name}: FLAC cannot take its samples", file=sys.stderr)
            continue
        speeds[name] = measure_speeds(recording, arguments, scratch)
        if (recording.subtype, recording.samples.shape[1]) == ("PCM_16", 1):
            monos.append(speeds[name])
    summary = {"16-bit mono, geometric mean": geometric_means(monos)} if monos else {}
    summary["The slowest of all sets"] = np.min(list(speeds.values()), axis=0)
    heads = [f"{work}, {path}" for path in arguments.paths for work in ("Encode", "Decode")]
    rows = [
        [name, *(f"{each:.2f}" for each in ratios.flat)]
        for name, ratios in (speeds | summary).items()
    ]
    print_table("Speed, as a multiple of `flac -8` and `flac -d`", ["Set", *heads], rows)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audio", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV files; each sub-folder is a set")
    parser.add_argument(
        "--arrays", type=Path, nargs="+", default=[], help="folders whose WAVs make one file each"
    )
    parser.add_argument("--effort", choices=["default", "max"], default="default")
    parser.add_argument("--only", choices=["sizes", "speeds"])
    parser.add_argument("--paths", nargs="+", choices=vector_paths(), default=vector_paths()[::-1])
    parser.add_argument("--repeats", type=int, default=peers.REPEATS, help="the best is shown")
    return parser.parse_args()


def wavs_under(folder: Path) -> dict[str, list[Path]]:
    if not (sets := find_sets(folder.resolve())):
        raise SystemExit(f"there is no WAV file to measure under {folder}")
    return sets


def real_arrays(folders: list[Path], scratch: Path) -> dict[str, list[Path]]:
    sets = [each for folder in folders for each in wavs_under(folder).items()]
    return {
        f"{name}, as one file": [merge(paths, scratch / f"merged-{index}.wav")]
        for index, (name, paths) in enumerate(sets)
    }


def main() -> None:
    arguments = parse_arguments()
    peers.require("flac", "wavpack")
    sets = wavs_under(arguments.folder)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        arrays = real_arrays(arguments.arrays, scratch) | simulated_arrays(scratch)
        if arguments.only != "speeds":
            print_sizes(sets, arrays, arguments.effort, scratch)
        if arguments.only != "sizes":
            print_speeds(sets | arrays, arguments, scratch)


if __name__ == "__main__":
    main()
