"""The results of the four papers, measured again and set beside the papers' own.

Sizes are those of `codecs.encode`. Speeds are CPU time on one core, the best of several runs.
The tables that need recordings take each folder of 16-bit WAV files under FOLDER as a set, and
each sonar file by itself.
"""

import argparse
import bz2
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks import papers_sonar, peers
from benchmarks.audio import Recording, find_sets
from benchmarks.tables import print_table
from hydrovault import codecs
from hydrovault.codecs.papers import cascade, entropy
from hydrovault.codecs.papers.settings import Coder
from hydrovault.simulate.sound import line_array

SPEED_SAMPLES = 6_000_000  # enough to hide a peer's start-up
ARRAY_RATE_HZ = 7812.5

# Wu et al., Table II: each variance, and its efficiency in percent.
WU_TABLE_II = {
    2: 96.16, 4: 98.17, 8: 98.87, 16: 96.55, 32: 97.67,
    64: 96.24, 128: 95.84, 256: 95.50, 512: 92.20, 1024: 94.32,
}  # fmt: skip


def flac(*flags: str) -> tuple[str, ...]:
    return (*(word for word in peers.FLAC_ENCODE if word != "-8"), *flags)


@dataclass(frozen=True, eq=False)
class Set:
    name: str
    recordings: list[Recording]
    scratch: Path

    def ratio(self, codec: str, **options: object) -> float:
        return self._ratio(lambda each: codecs.encode(each.samples, codec, **options))

    def flac_ratio(self, level: str) -> float:
        plain = self.scratch / "plain.wav"
        return self._ratio(lambda each: peers.output_of(flac(level), each.write(plain)))

    def _ratio(self, compress: Callable[[Recording], bytes]) -> float:
        original = sum(each.samples.nbytes for each in self.recordings)
        return original / sum(len(compress(each)) for each in self.recordings)


@cache
def sixteen_bit_sets(folder: Path | None, scratch: Path) -> list[Set]:
    sets = []
    for name, paths in (find_sets(folder) if folder else {}).items():
        recordings = map(Recording.read, paths)
        if usable := [each for each in recordings if each.subtype == "PCM_16" and each.suits_flac]:
            sets.append(Set(Path(name).name, usable, scratch))
    return sets


def johnson(folder: Path | None, scratch: Path) -> None:
    rows = []
    for each in sixteen_bit_sets(folder, scratch):
        ours, theirs = each.ratio("x3"), each.flac_ratio("-5")
        paper = each.ratio("x3", preset="paper")
        rows.append(
            [each.name, f"{ours:.2f}", f"{paper:.2f}", f"{theirs:.2f}", f"{ours / theirs:.0%}"]
        )
    heads = ["Set", "`x3`", "`preset=paper`", "`flac -5`", "`x3` as a share of FLAC"]
    print_table("Johnson et al., Table V: compression ratios (the paper: 87% or more)", heads, rows)


def wu(_folder: Path | None, _scratch: Path, draws: int = 20) -> None:
    rows = []
    for variance, paper in WU_TABLE_II.items():
        found, best, coded, searches = np.mean(
            [_wu_draw(variance, n) for n in range(draws)], axis=0
        )
        percents = (f"{percent:.2f}" for percent in (paper, found, best, coded))
        rows.append([variance, *percents, f"{searches:.0f}"])
    heads = ["Variance", "Paper", "Decomposition", "Exact optimum", "With the header", "Searches"]
    print_table(
        f"Wu et al., Table II: efficiency in percent, the mean of {draws} draws", heads, rows
    )


def _wu_draw(variance: int, draw: int) -> tuple[float, float, float, int]:
    normal = np.random.default_rng([variance, draw]).normal(0, np.sqrt(variance), 1000)
    values = np.copysign(np.floor(np.abs(normal)) + 1, normal).astype(np.int32)  # equation 8
    counts = np.unique_counts(values).counts
    percent = -100 * float(np.sum(counts * np.log2(counts / len(values))))
    found = cascade.decompose(values)
    return (
        percent / cascade.total_bits(values, found.allocation),
        percent / cascade.total_bits(values, cascade.optimum(values)),
        percent / (8 * len(entropy.encode(values, Coder.CASCADE))),
        found.searches,
    )


def burstein_table(_folder: Path | None, scratch: Path) -> None:
    # About as loud as the paper's data, whose residuals reach some thousands.
    array = line_array(2**17, 96, rate_hz=ARRAY_RATE_HZ, seed=1, noise_rms=250)
    short, long = 2**13, 2**16  # the paper's blocks of 130 kbit and 1 Mbit

    def ours(codec: str, block: int, **options: int) -> int:
        return len(codecs.encode(array, codec, block=block, **options))

    measured = [
        ("ZIP", "", 0.932, len(zlib.compress(array.tobytes()))),
        ("BZIP2", "100 k", 0.908, len(bz2.compress(array.tobytes(), 1))),
        ("BZIP2", "900 k", 0.888, len(bz2.compress(array.tobytes(), 9))),
        ("FLAC", "130 kbit", 0.859, _flac_bytes(array, short, scratch)),
        ("FLAC", "1 Mbit", 0.858, _flac_bytes(array, long - 1, scratch)),
        ("LP+SE", "130 kbit", 0.841, ours("lp-subexp", short)),
        ("LP+SE", "1 Mbit", 0.840, ours("lp-subexp", long)),
        ("4-MLP+SE", "130 kbit", 0.839, ours("mlp-subexp", short, group=4)),
        ("16-MLP+SE", "130 kbit", 0.838, ours("mlp-subexp", short, group=16)),
        ("16-MLP+SE", "1 Mbit", 0.837, ours("mlp-subexp", long, group=16)),
        ("LP+Rice", "1 Mbit", None, ours("lp-rice", long)),
        ("16-MLP+Rice", "1 Mbit", None, ours("mlp-rice", long, group=16)),
        ("`auto`", "", None, len(codecs.encode(array))),
    ]
    rows = [
        [method, block, f"{paper:.3f}" if paper else "", f"{size / array.nbytes:.3f}"]
        for method, block, paper, size in measured
    ]
    title = "Burstein and Henkel, Table I: size as a share of the original, 96 simulated channels"
    print_table(title, ["Method", "Block", "Paper", "Here"], rows)


def _flac_bytes(array: NDArray[np.int16], block: int, scratch: Path) -> int:
    """FLAC takes eight channels at a time, and whole rates."""
    command = flac("-8", "--lax", f"--blocksize={block}")
    groups = (Recording(group, round(ARRAY_RATE_HZ), "PCM_16") for group in np.hsplit(array, 12))
    return sum(len(peers.output_of(command, each.write(scratch / "plain.wav"))) for each in groups)


def linear_codecs(folder: Path | None, scratch: Path) -> None:
    names = [*(f"lp-{coder.name.lower()}" for coder in Coder), "wave"]
    rows = []
    for each in sixteen_bit_sets(folder, scratch):
        theirs = each.flac_ratio("-8")
        shares = (f"{each.ratio(name) / theirs:.1%}" for name in names)
        rows.append([each.name, f"{16 / theirs:.1f}", *shares])
    heads = ["Set", "FLAC's bits a sample", *(f"`{name}`" for name in names)]
    print_table("Ratios as a share of `flac -8`'s (Martí asks 80% of `wave`)", heads, rows)


@dataclass(frozen=True)
class _Rival:
    label: str
    sample_bytes: int
    encode: Callable[[], object]
    decode: Callable[[], object]


def speeds(folder: Path | None, scratch: Path) -> None:
    sets = sixteen_bit_sets(folder, scratch)
    array = line_array(SPEED_SAMPLES // 16, 16, rate_hz=ARRAY_RATE_HZ, seed=2)
    simulated = Recording(array[:, :1], round(ARRAY_RATE_HZ), "PCM_16")
    first = sets[0].recordings[0] if sets else simulated
    sound = first.holding(np.resize(first.samples, (SPEED_SAMPLES, first.samples.shape[1])))

    def ours(label: str, codec: str, samples: NDArray[np.int16]) -> _Rival:
        encode = partial(codecs.encode, samples, codec)
        return _Rival(label, samples.nbytes, encode, partial(codecs.decode, encode()))

    def theirs(level: str) -> _Rival:
        plain, packed = sound.write(scratch / "speed.wav"), scratch / f"speed{level}.flac"
        packed.write_bytes(peers.output_of(flac(level), plain))
        encode = partial(peers.run_quietly, flac(level), plain)
        decode = partial(peers.run_quietly, peers.FLAC_DECODE, packed)
        return _Rival(f"`flac {level}`", sound.samples.nbytes, encode, decode)

    names = ["x3", *(f"lp-{coder.name.lower()}" for coder in Coder), "wave"]
    rivals = [ours(f"`{name}`", name, sound.samples) for name in names]
    rivals += [
        theirs("-5"),
        theirs("-8"),
        ours("`mlp-rice`, 16 simulated channels", "mlp-rice", array),
    ]
    encoding = peers.best_seconds([rival.encode for rival in rivals])
    decoding = peers.best_seconds([rival.decode for rival in rivals])
    rows = [
        [rival.label, *(f"{rival.sample_bytes / each / 1e6:.0f}" for each in seconds)]
        for rival, *seconds in zip(rivals, encoding, decoding, strict=True)
    ]
    title = f"MB/s of samples, on {sets[0].name if sets else 'simulated sound'}"
    print_table(title, ["Codec", "Encode", "Decode"], rows)


# Each is given the folder of recordings, if there is one, and a folder for temporary files.
TABLES: dict[str, Callable[[Path | None, Path], None]] = {
    "x3": johnson,
    "cascade": wu,
    "array": burstein_table,
    "linear": linear_codecs,
    "speed": speeds,
    "echo": papers_sonar.wu_files,
    "beam": papers_sonar.marti_files,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("--only", action="append", choices=TABLES, help="one table; repeatable")
    arguments = parser.parse_args()
    if arguments.folder and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    peers.require("flac")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only or TABLES:
            TABLES[name](arguments.folder, Path(scratch))


if __name__ == "__main__":
    main()
