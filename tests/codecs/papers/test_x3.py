import binascii

import numpy as np
import pytest
import soundfile

from hydrovault import codecs
from hydrovault.codecs.papers import x3
from hydrovault.codecs.papers.settings import X3_PRESETS, X3Settings
from hydrovault.errors import UnsuitableCodecError
from standalone.x3 import encode as plain_x3
from tests.codecs.papers.bitstrings import field, to_bytes

# Johnson et al.'s Table I, for 0, -1, 1, -2, 2, -3, 3, -4 and 4.
RICE_CODEWORDS = {
    0: "1 01 001 0001 00001 000001 0000001 00000001 000000001",
    1: "10 11 010 011 0010 0011 00010 00011 000010",
    2: "100 101 110 111 0100 0101 0110 0111 00100",
    3: "1000 1001 1010 1011 1100 1101 1110 1111 01000",
}
TABLE_I_SAMPLES = np.cumsum([100, 0, -1, 1, -2, 2, -3, 3, -4, 4], dtype=np.int32)[:, np.newaxis]


def swelling(channels, bits=16):
    """Noise that grows from silence to full scale, and so meets every kind of block."""
    level = np.geomspace(0.05, 2**bits, 2003)[:, np.newaxis]
    noise = np.random.default_rng(1).normal(0, level, (2003, channels))
    return noise.round().clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(np.int32)


def one_frame(samples, settings, **more):
    return x3.encode_frames(samples, [len(samples)], settings, **more)[0]


@pytest.mark.parametrize(("order", "codewords"), RICE_CODEWORDS.items())
def test_the_rice_codes_of_table_i(order, codewords):
    settings = X3Settings(orders=(order, 3, 3), thresholds=(4, 8, 20))
    expected = to_bytes(field(100, 16), "01", codewords, multiple=16)
    assert one_frame(TABLE_I_SAMPLES, settings) == expected


def test_the_block_floating_point_of_table_i():
    expected = to_bytes(field(100, 16), "00 0010", "000 111 001 110 010 101 011", multiple=16)
    assert one_frame(TABLE_I_SAMPLES[:8], X3Settings(thresholds=(0, 0, 0))) == expected


def test_a_difference_that_overflows_passes_the_samples_through():
    samples = np.array([[-32768], [32767]], np.int32)
    expected = to_bytes(field(-32768, 16), "00 1111", field(32767, 16), multiple=16)
    assert one_frame(samples, X3Settings()) == expected


@pytest.mark.parametrize("settings", X3_PRESETS.values())
@pytest.mark.parametrize(("channels", "bits"), [(1, 16), (3, 16), (2, 24)])
def test_frames_follow_the_pseudo_code_of_table_ii(settings, channels, bits):
    samples = swelling(channels, bits)
    expected = plain_x3(samples, **vars(settings), width=bits)
    assert one_frame(samples, settings, sample_bits=bits) == expected


@pytest.mark.parametrize("channels", [1, 4])
def test_length_escapes_are_read_and_written(channels):
    samples, lengths = swelling(channels), {21: 7, 48: 1, 49: 1, 70: 64, 1994: 9}
    data = plain_x3(samples, escapes=lengths)
    decoded = x3.decode_frames(data, [0], [len(data)], [len(samples)], channels, X3Settings())
    assert decoded.is_decoded.all()
    np.testing.assert_array_equal(decoded.samples, samples)
    assert {row: decoded.escapes[row] for row in np.flatnonzero(decoded.escapes)} == lengths
    assert one_frame(samples, X3Settings(), escapes=decoded.escapes) == data


def test_the_crc_is_ccitt_false():
    assert x3.crc16(b"123456789", 0, 9).tolist() == [0x29B1]
    data = np.random.default_rng(2).bytes(60)
    expected = [binascii.crc_hqx(data[3 : 3 + size], 0xFFFF) for size in range(50)]
    assert x3.crc16(data, 3, np.arange(50)).tolist() == expected


def test_options_override_a_preset():
    samples = swelling(1).astype(np.int16)
    paper = codecs.encode(samples, "x3", preset="paper")
    assert paper == codecs.encode(samples, "x3", block=50, rice2=2) != codecs.encode(samples, "x3")


def test_higher_rice_orders_suit_24_bit_samples():
    samples = np.cumsum(np.random.default_rng(3).laplace(0, 500, 9000)).astype(np.int32)
    options = {"rice1": 8, "rice2": 9, "rice3": 10, "block": 50}
    options |= {"threshold1": 1000, "threshold2": 2500, "threshold3": 9000}
    tuned = codecs.encode(samples, "x3", **options)
    np.testing.assert_array_equal(codecs.decode(tuned), samples)
    assert len(tuned) < 0.95 * len(codecs.encode(samples, "x3"))


def test_the_longest_codewords_come_back():
    samples = np.cumsum(np.resize([2**24 - 1, 0, 1 - 2**24], 99), dtype=np.int32)
    blob = codecs.encode(samples, "x3", rice3=20, threshold3=2**24 - 1)
    np.testing.assert_array_equal(codecs.decode(blob), samples)


def test_floats_are_unsuitable():
    with pytest.raises(UnsuitableCodecError, match="not floats"):
        codecs.encode(np.zeros(9, np.float32), "x3")


def test_the_papers_recording_shrinks_threefold(corpus):
    samples, _ = soundfile.read(corpus / "underwater/gi16/GI16_15s.wav", dtype="int16")
    assert samples.nbytes / len(codecs.encode(samples, "x3")) >= 3
