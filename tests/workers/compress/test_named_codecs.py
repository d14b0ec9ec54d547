"""Every named audio codec takes FLAC sources through a job, and answers ranges from them."""

import numpy as np
import pytest

from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.codecs.papers.settings import OPTIONS
from hydrovault.simulate.sound import line_array
from tests.formats.flac import builder
from tests.support.vault import NAME

SAMPLES = line_array(4096, 3, rate_hz=8000, seed=0)


@pytest.fixture(scope="module")
def flac():
    """Of verbatim frames. A frame that a codec cannot shrink would be kept as it is."""
    frames = builder.frames(SAMPLES, subframes=[builder.Subframe("verbatim")] * 3, rate_hz=8000)
    return builder.header(*SAMPLES.shape, rate_hz=8000) + b"".join(frames)


@pytest.mark.parametrize("codec", OPTIONS)
def test_a_flac_file_comes_back_and_answers_a_range(vault, flac, codec):
    vault.add(NAME.replace("wav", "flac"), flac)
    (result,) = vault.round_trip(codec=choose_codec(codec, {}))
    assert not result.warnings
    used = {CodecId(number).label for number in vault.archive().index.rows["codec"]}
    assert used - {"zstd"} == {codec.partition("-")[0]}
    found = vault.read("2024-01-01T00:00:00.1Z", "2024-01-01T00:00:00.4Z", channels=[2, 0])
    np.testing.assert_array_equal(found, SAMPLES[800:3200, [2, 0]])
