"""What holds for every codec of the papers, through the public interface."""

import contextlib

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.codecs.choice import CodecChoice, CodecId, choose_codec
from hydrovault.codecs.papers.settings import OPTIONS
from hydrovault.codecs.samples import decode_frame, encode_frame, error_bound
from hydrovault.errors import DamagedDataError, InvalidRequestError, UnsuitableCodecError
from tests.codecs.signals import (
    INTEGER_TYPES,
    SAMPLE_TYPES,
    SIGNALS,
    assert_identical,
    incompressible,
    sea,
)
from tests.support.vault import NAME
from tests.support.wavs import noise, wav

each_codec = pytest.mark.parametrize("codec", OPTIONS)


@pytest.mark.slow
@each_codec
def test_extreme_input_comes_back_and_never_blows_up(codec):
    for dtype in INTEGER_TYPES if codec == "x3" else SAMPLE_TYPES:
        for signal in SIGNALS:
            channel = signal(dtype, 1500)
            samples = np.column_stack([channel, channel[::-1]])
            data = codecs.encode(samples, codec)
            assert_identical(codecs.decode(data), samples)
            assert len(data) < 1.2 * samples.nbytes + 150, (dtype, signal.__name__)


@each_codec
@pytest.mark.parametrize("shape", [(0,), (1,), (1, 16), (2, 3), (257, 17), (4097,)])
def test_any_shape_comes_back(codec, shape):
    samples = incompressible("int16", int(np.prod(shape))).reshape(shape)
    assert_identical(codecs.decode(codecs.encode(samples, codec)), samples)


@each_codec
def test_an_empty_frame_comes_back(codec):
    codec_id, payload = encode_frame(np.empty((0, 2), np.int16), CodecChoice(codec))
    assert decode_frame(codec_id, payload, np.int16, (0, 2)).shape == (0, 2)


@pytest.mark.parametrize("codec", ["lp-golomb", "mlp-cascade", "wave"])
def test_each_end_of_each_option_works(codec):
    samples = noise(3000, 5)
    for option, valid in OPTIONS[codec].items():
        for value in (min(valid), max(valid)) if len(valid) < 99 else (valid[0], valid[-1]):
            options = {option: int(value)} | ({"period": 2**20} if option == "training" else {})
            decoded = codecs.decode(codecs.encode(samples, codec, **options))
            bound = error_bound(choose_codec(codec, options), samples.dtype)
            assert np.abs(decoded.astype(int) - samples).max() <= bound


@each_codec
def test_jobs_and_range_queries_use_the_codec(vault, codec):
    samples = noise(5000, 18, "int32", bits=24)
    vault.add(NAME, wav(samples, bits=24))
    (result,) = vault.round_trip(codec=choose_codec(codec, {}))
    assert not result.warnings
    labels = {CodecId(frame.codec).label for frame in vault.archive().index}
    assert labels == {"zstd", codec.partition("-")[0]}
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_a_job_falls_back_where_the_codec_does_not_suit(vault):
    vault.add(NAME, wav(noise(5000, dtype="float32")))
    (result,) = vault.round_trip(codec=choose_codec("x3", {}))
    assert "not floats" in result.warnings[0]


@pytest.mark.parametrize(
    ("codec", "options", "remedy"),
    [
        ("lp", {}, "choose from auto, x3, lp-golomb"),
        ("lp-rice", {"group": 2}, "choose from order, block, partition"),
        ("lp-adaptive", {"partition": 64}, "choose from order, block"),
        ("lp-rice", {"loss": 1}, "has no option 'loss'"),
        ("lp-rice", {"order": 33}, "from 0 to 32"),
        ("lp-rice", {"order": 1.5}, "from 0 to 32"),
        ("lp-rice", {"order": True}, "from 0 to 32"),
        ("mlp-rice", {"group": "17"}, "from 1 to 16"),
        ("wave", {"coupling": "maybe"}, "choose from off, on"),
        ("wave", {"period": 1024, "training": 1025}, "at most the period, 1024"),
        ("x3", {"preset": "dtag"}, "choose from toolbox, paper, pamguard, soundtrap"),
        ("x3", {"block": 0}, "from 1 to 1023"),
        ("x3", {"threshold2": 2}, "at least threshold1, 3"),
        ("x3", {"threshold3": 196}, "at most 195, or raise rice3"),
    ],
)
def test_a_wrong_choice_is_refused_with_the_valid_ones(codec, options, remedy):
    with pytest.raises(InvalidRequestError, match=remedy):
        choose_codec(codec, options)


@each_codec
def test_damaged_payloads_are_refused_or_decode_to_the_right_shape(codec):
    samples = np.column_stack([sea("int16", 400), np.resize(np.int16([0, 0, 1]), 400)])
    codec_id, payload = encode_frame(samples, CodecChoice(codec))
    for size in range(0, len(payload), 7):
        with pytest.raises(DamagedDataError):
            decode_frame(codec_id, payload[:size], np.int16, samples.shape)
    for bit in [*range(320), *range(320, 8 * len(payload), 29)]:
        damaged = bytearray(payload)
        damaged[bit // 8] ^= 1 << bit % 8
        with contextlib.suppress(DamagedDataError):
            assert decode_frame(codec_id, bytes(damaged), np.int16, samples.shape).shape == (400, 2)


class TestLoss:
    @pytest.mark.parametrize("dtype", INTEGER_TYPES)
    @pytest.mark.parametrize("loss", [1, 4, 7])
    def test_the_error_reaches_its_bound_and_no_further(self, dtype, loss):
        samples = np.concatenate([signal(dtype, 2000) for signal in SIGNALS])
        decoded = codecs.decode(codecs.encode(samples, "wave", loss=loss))
        error = np.abs(decoded.astype(np.int64) - samples).max()
        assert error == error_bound(choose_codec("wave", {"loss": loss}), dtype) == 2 ** (loss - 1)

    def test_each_level_saves_a_bit_a_sample(self):
        samples = noise(20_000)
        sizes = [len(codecs.encode(samples, "wave", loss=loss)) for loss in range(4)]
        np.testing.assert_allclose(np.diff(sizes), -len(samples) / 8, rtol=0.05)

    @pytest.mark.parametrize(("options", "is_lossy"), [({}, 0), ({"loss": 0}, 0), ({"loss": 1}, 1)])
    def test_the_choice_and_the_blob_say_so(self, options, is_lossy):
        assert choose_codec("wave", options).is_lossy == is_lossy
        assert codecs.is_lossy(codecs.encode(noise(99), "wave", **options)) == is_lossy

    def test_a_lossy_payload_cannot_pass_for_a_lossless_one(self):
        _, payload = encode_frame(noise(99), choose_codec("wave", {"loss": 2}))
        with pytest.raises(DamagedDataError):
            decode_frame(CodecId.WAVE, payload, np.int16, (99, 1))

    @pytest.mark.parametrize("dtype", ["float32", "int8"])
    def test_samples_without_such_bits_are_unsuitable(self, dtype):
        assert error_bound(choose_codec("wave", {"loss": 8}), dtype) == 0
        with pytest.raises(UnsuitableCodecError):
            codecs.encode(np.zeros(9, dtype), "wave", loss=8)
