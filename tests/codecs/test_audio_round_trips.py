import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.codecs import audio
from hydrovault.codecs.choice import CodecChoice
from hydrovault.codecs.samples import decode_frame, encode_frame, frame_length
from hydrovault.simulate.sound import line_array
from tests.codecs.signals import (
    FLOAT_TYPES,
    SAMPLE_TYPES,
    SIGNALS,
    assert_identical,
    fitted,
    incompressible,
    quiet_array_with,
    sea,
)


def assert_round_trips(samples, **options):
    assert_identical(codecs.decode(codecs.encode(samples, **options)), samples)


def assert_crosses_paths(samples, **options):
    for writer, reader in itertools.product(audio.vector_paths(), repeat=2):
        with audio.forced_path(writer):
            blob = codecs.encode(samples, **options)
        with audio.forced_path(reader):
            assert_identical(codecs.decode(blob), samples)


@pytest.mark.slow
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_every_path_decodes_what_every_path_encodes(dtype, signal):
    assert_crosses_paths(signal(dtype, 40_001))


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["default", "max"])
@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_arrays_cross_between_paths(dtype, effort):
    array = line_array(9_000, 5, rate_hz=8000, seed=1, spacing_m=2)
    assert_crosses_paths(fitted(array / 1000, dtype), effort=effort)


@pytest.mark.parametrize("peak", [32_767, 32_768, -32_768, -32_769, 2**23 - 1])
@pytest.mark.parametrize("time", [0, 255, 256, 1279, 2047, 2048, 20_000])
def test_one_loud_sample_in_a_quiet_24_bit_array_crosses_between_paths(time, peak):
    assert_crosses_paths(quiet_array_with(peak, time, 20_001))


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_unlike_channels_and_their_copies_share_a_frame(dtype):
    channels = [signal(dtype, 20_000) for signal in SIGNALS]
    assert_round_trips(np.stack(channels + channels[:6], axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32"])
def test_every_width_of_row_crosses_between_paths(dtype):
    sound = sea(dtype, 16 * 601)
    for channels in range(1, 17):
        assert_crosses_paths(sound[: channels * 601].reshape(channels, -1).T)


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_every_short_length_round_trips(dtype):
    sound = sea(dtype, 5000)
    for length in [*range(70), 255, 256, 257, 511, 513, 2047, 2048, 2049, 4097]:
        assert_round_trips(sound[:length])
        assert_round_trips(np.stack([sound[:length], sound[3:][:length]], axis=1))


@pytest.mark.parametrize("extra", [-1, 0, 1])
def test_lengths_around_a_frame_round_trip(extra):
    assert_round_trips(sea("int16", frame_length(1, 2) + extra))


@pytest.mark.parametrize("channels", [1, 2, 15, 16, 17, 96, 4096])
def test_any_number_of_channels_round_trips(channels):
    assert_round_trips(line_array(max(60_000 // channels, 40), channels, rate_hz=8000, seed=2))


@pytest.mark.parametrize("dtype", FLOAT_TYPES)
@pytest.mark.parametrize("scaled", [False, True])
def test_special_floats_keep_their_bits(dtype, scaled):
    samples = (sea("int16", 20_000) / 32768).astype(dtype) if scaled else sea(dtype, 20_000)
    info = np.finfo(dtype)
    specials = [0.0, -0.0, np.inf, -np.inf, np.nan, info.max, info.tiny, info.smallest_subnormal]
    samples[100 : 100 + len(specials)] = specials
    patterns = samples.view(f"u{samples.itemsize}")
    patterns[200:202] = patterns[102:104] + 0x1234  # signalling NaNs with payloads
    assert_round_trips(samples)
    assert len(codecs.encode(samples)) < 0.95 * samples.nbytes


@pytest.mark.parametrize("dtype", FLOAT_TYPES)
def test_floats_of_every_magnitude_round_trip(dtype):
    info = np.finfo(dtype)
    for sound in (sea(dtype, 3000), (sea("int16", 3000) / 32767).astype(dtype)):
        for exponent in (info.minexp - 20, info.minexp, info.minexp + 20, 0, info.maxexp - 1):
            assert_round_trips(np.ldexp(sound, exponent))
    assert_round_trips(np.full(100, np.nan, dtype))
    assert_round_trips(np.zeros(100, dtype))


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
def test_a_frame_may_be_unaligned_and_read_only(dtype):
    expected = sea(dtype, 6000).reshape(-1, 2)
    for shape in ((3000, 2), (6000, 1)):
        frame = np.frombuffer(b"x" + expected.tobytes(), dtype, offset=1).reshape(shape)
        codec, payload = encode_frame(frame, CodecChoice())
        decoded = decode_frame(codec, memoryview(b"x" + payload)[1:], dtype, shape)
        assert_identical(decoded, expected.reshape(shape))


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_an_incompressible_frame_grows_by_one_byte(dtype):
    frame = incompressible(dtype, 30_000).reshape(-1, 3)
    assert len(encode_frame(frame, CodecChoice())[1]) <= frame.nbytes + 1


def test_threads_do_not_disturb_each_other():
    arrays = [signal("int16", 100_000) for signal in SIGNALS]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(assert_round_trips, arrays * 2))


def test_a_path_that_the_processor_lacks_is_refused():
    with pytest.raises(ValueError, match="no such vector path"), audio.forced_path("vax"):
        pass
