"""The size and speed of the `auto` audio codec, beside `flac -8` and `wavpack -hh`.

Sizes are those of the archives that `hydrovault compress` writes. The peers get the same samples
in a plain WAV, with floats as 24-bit integers where that is exact. Speeds are those of
`codecs.encode` and `codecs.decode` on one core, on each set's first file, repeated.
`--effort max` measures both with that option.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from benchmarks import peers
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


def print_sizes(sets: dict[str, list[Path]], effort: str, scratch: Path) -> None:
    shares = []
    for name, paths in sets.items():
        ours, of_flac, of_wavpack = measure_sizes(paths, effort, scratch)
        print(f"{name:32}{ours:12,}{of_flac:12.4f}{of_wavpack:16.4f}")
        shares.append((of_flac, of_wavpack))
    if len(shares) > 1:
        of_flac, of_wavpack = np.exp(np.nanmean(np.log(shares), axis=0))
        print(f"{'geometric mean':44}{of_flac:12.4f}{of_wavpack:16.4f}")


def on_path(path: str, work: Callable[[], object]) -> None:
    with forced_path(path):
        work()


def our_rivals(samples: NDArray[Any], effort: str) -> list[Callable[[], object]]:
    """Encoding and then decoding, on each vector path from the widest."""
    encode = partial(codecs.encode, samples, effort=effort)
    decode = partial(codecs.decode, encode())
    if decode().tobytes() != samples.tobytes():
        raise SystemExit("the samples did not come back")
    return [
        partial(on_path, path, work) for path in vector_paths()[::-1] for work in (encode, decode)
    ]


def print_speeds(name: str, recording: Recording, effort: str, scratch: Path) -> None:
    channels = recording.samples.shape[1]
    tiled = recording.holding(np.resize(recording.samples, (SPEED_SAMPLES // channels, channels)))
    if not (theirs := tiled.for_peers()).suits_flac:
        print(f"{name:32}FLAC cannot take these samples")
        return
    plain, flac = theirs.write(scratch / "plain.wav"), scratch / "plain.flac"
    flac.write_bytes(peers.output_of(peers.FLAC_ENCODE, plain))
    flac_encode, flac_decode, *ours = peers.best_seconds(
        [
            partial(peers.run_quietly, peers.FLAC_ENCODE, plain),
            partial(peers.run_quietly, peers.FLAC_DECODE, flac),
            *our_rivals(tiled.samples, effort),
        ]
    )
    megabytes = plain.stat().st_size / 1e6
    line = f"{name:32}{megabytes / flac_encode:7.0f} /{megabytes / flac_decode:4.0f}"
    for encode, decode in zip(ours[::2], ours[1::2], strict=True):
        line += f"{flac_encode / encode:8.1f} /{flac_decode / decode:4.1f}"
    print(line)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audio", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV files; each sub-folder is a set")
    parser.add_argument("--merge", action="store_true", help="make each set one multichannel WAV")
    parser.add_argument("--effort", choices=["default", "max"], default="default")
    parser.add_argument("--no-speed", action="store_true", help="measure sizes only")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    peers.require("flac", "wavpack")
    sets = find_sets(arguments.folder.resolve())
    if not sets:
        raise SystemExit(f"there is no WAV file to measure under {arguments.folder}")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if arguments.merge:
            for index, (name, paths) in enumerate(sets.items()):
                sets[name] = [merge(paths, scratch / f"merged-{index}.wav")]
        array = Recording(line_array(480_000, 8, rate_hz=8000, seed=1), 8000, "PCM_16")
        simulated = {"simulated line array": [array.write(scratch / "line-array.wav")]}

        print(f"{'Size':32}{'bytes':>12}{'of flac -8':>12}{'of wavpack -hh':>16}")
        print_sizes(sets, arguments.effort, scratch)
        print_sizes(simulated, arguments.effort, scratch)
        if arguments.no_speed:
            return
        headings = "".join(f"{path:>14}" for path in reversed(vector_paths()))
        print(f"\n{'Encode / decode, times FLAC':32}{'FLAC MB/s':>13}{headings}")
        for name, paths in (sets | simulated).items():
            print_speeds(name, Recording.read(paths[0]), arguments.effort, scratch)


if __name__ == "__main__":
    main()
