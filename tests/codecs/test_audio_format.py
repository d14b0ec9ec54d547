"""What the encoder writes is what docs/internals/format-audio.md says."""

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.simulate.sound import ambient, line_array, quantise
from standalone.audio import decode_blob
from tests.codecs.signals import SIGNALS, assert_identical, quiet_array_with, sea

QUIET = quantise(ambient(3000, seed=1, rms=2))


def swelling(degrees_of_freedom):
    """Noise that grows from silence through the level of every table."""
    noise = np.random.default_rng(4).standard_t(degrees_of_freedom, 4001)
    return quantise(noise * np.tile(np.geomspace(0.05, 60, 500), 9)[:4001])


CASES = {
    "every level": swelling(1000),
    "every level, with escapes": swelling(1.5),
    "all lanes": sea("int16", 33_000),
    "quiet": QUIET,
    "common step": QUIET * 3 + 1,
    "24-bit": sea("int32", 3000) >> 8,
    "24-bit, mostly quiet": quiet_array_with(40_000, 1279, 4200),
    "big-endian": QUIET.astype(">i2"),
    "line array": line_array(4200, 3, rate_hz=8000, seed=2, spacing_m=3),
    "two groups": line_array(400, 17, rate_hz=8000, seed=3),
    "floats in powers of two": QUIET.astype(np.float32) / 32768,
    "divided floats": sea("int16", 3000) / 32767,
    "floats rounded twice": sea("int16", 3000).astype(np.float32) / 32767 * 1.7,
    "empty": np.empty((0, 2), np.int8),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_documented_decoder_reads_it(case):
    assert_identical(decode_blob(codecs.encode(CASES[case])), CASES[case])


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "float32", "float64"])
def test_the_documented_decoder_reads_extreme_signals_at_most_effort(dtype):
    samples = np.stack([signal(dtype, 800) for signal in SIGNALS], axis=1)
    assert_identical(decode_blob(codecs.encode(samples, effort="max")), samples)
