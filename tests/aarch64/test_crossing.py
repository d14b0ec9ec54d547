"""Archives and blobs cross both ways between this machine's kernels and those for aarch64."""

from contextlib import nullcontext

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.simulate.cruise import Line, write_cruise
from hydrovault.simulate.sound import line_array
from tests.aarch64 import emulation
from tests.codecs import signals
from tests.frozen import observing, sources
from tests.support.levels import assert_power_as_numpy
from tests.support.vault import Vault, files_in, run
from tests.support.wavs import wav

# Compiling every kernel takes minutes on a busy machine.
pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

# The frozen cases are too small for the widest ways of coding.
LONG_SOUND = {
    "mono.wav": wav(signals.sea("int16", 200_000)[:, np.newaxis]),
    "deep.wav": wav(signals.sea("int32", 100_000)[:, np.newaxis] >> 8, bits=24),
    "array.wav": wav(line_array(20_000, 8, rate_hz=8000, seed=1)),
}
LONG_LINE = Line(pings=10, beams=130, samples=200)
ONLY_FOR_ANALYSIS = {"papers.design_cascade", "spectra.add_power"}


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    emulation.build(folder := tmp_path_factory.mktemp("aarch64"))
    return folder


def write(vault):
    """Archives everything, and gives blobs with the arrays that they were made from."""
    sources.archive_cases(vault.raw, vault.archives)
    for name, data in LONG_SOUND.items():
        vault.add(f"long/{name}", data)
    write_cruise(vault.raw / "long", LONG_LINE, lines=1)
    for result in run("compress", vault.raw / "long", vault.archives / "long"):
        assert not any("kept under zstd" in text for text in result.warnings), result
    cases = sources.blob_cases().values()
    return [(codecs.encode(array, codec, **options), array) for array, codec, options in cases]


def read(vault, blobs, name):
    files = observing.restored_files(vault.archives, vault.restored / name)
    return files, [observing.digest(codecs.decode(blob)) for blob, _ in blobs]


@pytest.mark.parametrize("writer", ["aarch64", "native"])
def test_each_reads_what_the_other_wrote(programs, writer, tmp_path):
    vault = Vault(tmp_path)
    with emulation.emulated(programs) if writer == "aarch64" else nullcontext(set()) as uncalled:
        blobs = write(vault)
    assert uncalled - ONLY_FOR_ANALYSIS == set()

    files, arrays = read(vault, blobs, "native")
    with emulation.emulated(programs):
        assert read(vault, blobs, "aarch64") == (files, arrays)

    originals = {name: observing.digest(data) for name, data in files_in(vault.raw).items()}
    assert len(files) == len(originals)
    assert all(files[name] == originals[name] for name in files if ".lossy." not in name)
    for decoded, (blob, array) in zip(arrays, blobs, strict=True):
        assert codecs.is_lossy(blob) or decoded == observing.digest(array)


def test_power_spectra_are_the_same_there(programs):
    with emulation.emulated(programs) as uncalled:
        assert_power_as_numpy(4 * 2 * 3 * 5 * 7 * 11, count=11)
    assert "spectra.add_power" not in uncalled
