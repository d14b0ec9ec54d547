"""The instructions that the audio codec and FLAC run on aarch64, counted under qemu.

Counts are not times: a processor runs several instructions at once, and more of some kinds than of
others. Each is for one sample, after the cost of starting is taken off. Ours are those of the C
kernels, with the copying of their arguments through a pipe.

FLAC_ROOT is a folder into which the arm64 packages flac, libflac12 and libogg0 of Debian 12 were
unpacked with `dpkg-deb -x`.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import audio, peers
from benchmarks.tables import print_table
from hydrovault import codecs
from tests.aarch64 import emulation

SAMPLES = 3 << 19
CROSS_LIBRARIES = "/usr/aarch64-linux-gnu"


class Counter:
    """Runs our kernels or FLAC under qemu, and gives the number of instructions."""

    def __init__(self, flac_root: Path, scratch: Path) -> None:
        self._scratch, self._count = scratch, scratch / "count"
        source, plugin = Path(__file__).with_name("count_instructions.c"), scratch / "count.so"
        flags = ("-O2", "-shared", "-fPIC", f'-DCOUNT_PATH="{self._count}"')
        subprocess.run(["cc", *flags, source, "-o", plugin], check=True)
        emulation.build(scratch, ["audio"])
        self._options = ("-plugin", str(plugin))
        libraries = f"LD_LIBRARY_PATH={flac_root}/usr/lib/aarch64-linux-gnu"
        self._flac = ("-L", CROSS_LIBRARIES, "-E", libraries, f"{flac_root}/usr/bin/flac")

    def ours(self, work: Callable[[], object]) -> int:
        with emulation.emulated(self._scratch, ["audio"], self._options):
            work()
        return int(self._count.read_text())

    def flac(self, command: Sequence[str], path: Path) -> int:
        peers.run_quietly(("qemu-aarch64", *self._options, *self._flac, *command[1:]), path)
        return int(self._count.read_text())

    def all_four(self, recording: audio.Recording, length: int) -> np.ndarray:
        """Our encoding and FLAC's, then our decoding and FLAC's."""
        samples = np.resize(recording.samples, (length, recording.samples.shape[1]))
        plain = recording.holding(samples).write(self._scratch / "plain.wav")
        flac = self._scratch / "plain.flac"
        flac.write_bytes(peers.output_of(peers.FLAC_ENCODE, plain))
        counts = [
            self.ours(partial(codecs.encode, samples)),
            self.flac(peers.FLAC_ENCODE, plain),
            self.ours(partial(codecs.decode, codecs.encode(samples))),
            self.flac(peers.FLAC_DECODE, flac),
        ]
        return np.array(counts)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.arm", description=__doc__)
    parser.add_argument("flac_root", type=Path, metavar="FLAC_ROOT")
    parser.add_argument("folder", type=Path, help="WAV files; each sub-folder is a set")
    parser.add_argument("--arrays", type=Path, nargs="+", default=[], help="as in benchmarks.audio")
    arguments = parser.parse_args()
    peers.require("flac", "cc", "qemu-aarch64", "aarch64-linux-gnu-gcc")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        counter = Counter(arguments.flac_root.resolve(), scratch)
        sets = audio.wavs_under(arguments.folder) | audio.real_arrays(arguments.arrays, scratch)
        for name, (path, *_) in (sets | audio.simulated_arrays(scratch)).items():
            if (recording := audio.Recording.read(path)).suits_flac:
                length = SAMPLES // recording.samples.shape[1]
                counts = counter.all_four(recording, length) - counter.all_four(recording, 1)
                rows.append([name, *(f"{each / SAMPLES:.0f}" for each in counts)])
    heads = ["Set", "Our encoder", "`flac -8`", "Our decoder", "`flac -d`"]
    print_table("Instructions for each sample, on aarch64", heads, rows)


if __name__ == "__main__":
    main()
