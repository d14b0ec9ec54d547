import shutil

import pytest

from benchmarks import peers
from benchmarks.audio import Recording, find_sets
from hydrovault import codecs
from tests.codecs.signals import assert_identical


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("flac") and shutil.which("wavpack")), reason="needs the peers"
)
def test_real_recordings_are_smaller_than_under_flac_and_wavpack(corpus, tmp_path):
    sets = find_sets(corpus / "underwater")
    assert sets
    for name, (path, *_) in sets.items():
        recording = Recording.read(path)
        blob = codecs.encode(recording.samples)
        assert_identical(codecs.decode(blob), recording.samples)
        plain = recording.for_peers().write(tmp_path / "plain.wav")
        for command in (peers.FLAC_ENCODE, peers.WAVPACK_ENCODE):
            assert len(blob) < len(peers.output_of(command, plain)), (name, command[0])
