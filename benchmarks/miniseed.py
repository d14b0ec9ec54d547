"""The size of archives of miniSEED files, beside the files and `zstd -3`.

It takes each miniSEED file in the folders, and the start of the first WAV of integers in each
subfolder, repacked as Steim-2. Every archive is restored and compared.
"""

import argparse
import filecmp
import tempfile
from pathlib import Path
from statistics import geometric_mean

import soundfile
import zstandard

from benchmarks.legacy import HYDROVAULT, run
from benchmarks.tables import print_table
from tests.formats.miniseed.builder import Writer

DEPTHS = {"PCM_16": 16, "PCM_24": 24}
RECORD_BYTES = 512, 4096
MOST_SAMPLES = 1 << 20


def gather(folder: Path, sources: Path) -> None:
    for path in sorted(folder.rglob("*.mseed")):
        (sources / path.name).write_bytes(path.read_bytes())
    for path in {path.parent: path for path in sorted(folder.rglob("*.wav"))[::-1]}.values():
        if depth := DEPTHS.get(soundfile.info(path).subtype):
            samples, rate = soundfile.read(path, MOST_SAMPLES, dtype="int32", always_2d=True)
            for size in RECORD_BYTES:
                data = Writer(rate=rate, size=size).file(samples[:, 0] >> 32 - depth)
                (sources / f"{path.parent.name}, {depth}-bit, records of {size}").write_bytes(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    with tempfile.TemporaryDirectory() as scratch:
        sources, archives, restored = (Path(scratch, name) for name in ("raw", "hva", "restored"))
        sources.mkdir()
        for folder in parser.parse_args().folders:
            gather(folder, sources)
        run(*HYDROVAULT, "compress", sources, archives)
        run(*HYDROVAULT, "decompress", archives, restored)
        shares = {}
        for path in sorted(sources.iterdir()):
            if not filecmp.cmp(path, restored / path.name, shallow=False):
                raise SystemExit(f"{path.name} did not come back")
            ours, data = (archives / f"{path.name}.hva").stat().st_size, path.read_bytes()
            shares[path.name] = ours / len(data), len(zstandard.compress(data)) / len(data)
    if shares:
        ours, theirs = map(geometric_mean, zip(*shares.values(), strict=True))
        shares["Geometric mean"] = ours, theirs
    rows = [[name, *(f"{share:.3f}" for share in pair)] for name, pair in shares.items()]
    print_table("Of the source", ["File", "Archive", "`zstd -3`"], rows)


if __name__ == "__main__":
    main()
