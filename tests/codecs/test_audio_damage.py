"""A payload has no checksum of its own, so damage may give wrong samples, but never a crash."""

import contextlib

import numpy as np
import pytest

from hydrovault.codecs import audio
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.samples import decode_frame, encode_frame
from hydrovault.errors import DamagedDataError
from hydrovault.simulate.sound import line_array
from tests.codecs.signals import SAMPLE_TYPES, incompressible, sea

FRAMES = {
    "mono": sea("int16", 700).reshape(-1, 1),
    "wide": sea("int32", 300).reshape(-1, 1),
    "array": line_array(300, 3, rate_hz=8000, seed=1),
    "packed": incompressible("int32", 200).reshape(-1, 2) >> 8,
    "scaled floats": (sea("int16", 600) / 32767).astype(np.float32).reshape(-1, 2),
    "true floats": sea("float64", 150).reshape(-1, 1),
}


@pytest.fixture(params=FRAMES)
def frame(request):
    return FRAMES[request.param]


def decode_like(frame, payload):
    return decode_frame(CodecId.AUTO_AUDIO, payload, frame.dtype, frame.shape)


def payload_of(frame):
    return encode_frame(frame, CodecChoice())[1]


def test_a_payload_of_any_other_length_is_refused(frame):
    payload = payload_of(frame)
    for length in [*range(len(payload)), len(payload) + 1, len(payload) + 2]:
        with pytest.raises(DamagedDataError):
            decode_like(frame, (payload + bytes(2))[:length])


def test_all_paths_agree_on_a_payload_with_a_flipped_bit(frame):
    payload = payload_of(frame)
    for bit in [*range(400), *range(400, 8 * len(payload), 61)]:
        damaged = bytearray(payload)
        damaged[bit // 8] ^= 1 << bit % 8
        outcomes = set()
        for path in audio.vector_paths():
            with audio.forced_path(path):
                try:
                    outcomes.add(decode_like(frame, bytes(damaged)).tobytes())
                except DamagedDataError:
                    outcomes.add(None)
        assert len(outcomes) == 1


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_a_payload_under_the_wrong_type_or_shape_is_survived(frame, dtype):
    payload = payload_of(frame)
    for shape in [(0, 1), (1, 1), (300, 1), (300, 16), (70_000, 2)]:
        with contextlib.suppress(DamagedDataError):
            assert decode_frame(CodecId.AUTO_AUDIO, payload, dtype, shape).shape == shape


@pytest.mark.parametrize("shape", [(10, 0), (10, 17), (-1, 1), (2**40, 1)])
def test_an_impossible_shape_is_refused_before_any_allocation(shape):
    with pytest.raises(DamagedDataError, match="impossible shape"):
        decode_frame(CodecId.AUTO_AUDIO, b"\1\0\0", "int16", shape)


def test_a_codec_that_is_not_for_samples_is_refused():
    with pytest.raises(DamagedDataError, match="auto-sonar"):
        decode_frame(CodecId.AUTO_SONAR, b"", "int16", (1, 1))
