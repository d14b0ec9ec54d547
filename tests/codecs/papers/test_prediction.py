import struct

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.codecs.papers import frames, levinson, prediction
from hydrovault.codecs.papers.settings import Coder, settings_of
from hydrovault.codecs.samples import decode_frame
from hydrovault.simulate.sound import ambient, line_array, quantise, whistles
from tests.codecs.papers.bitstrings import field, folded, to_bytes
from tests.codecs.signals import sea


def size(samples, codec, **options):
    blob = codecs.encode(samples, codec, **options)
    np.testing.assert_array_equal(codecs.decode(blob), samples)
    return len(blob)


@pytest.fixture(scope="module")
def array():
    return line_array(16384, 16, rate_hz=7812.5, seed=1)


@pytest.mark.parametrize("channels", [1, 3])
def test_levinson_solves_the_normal_equations(array, channels):
    x, order = array[:, :channels].astype(float), 5
    lags = np.array([x[lag:].T @ x[: len(x) - lag] for lag in range(order + 1)])
    matrix = np.block(
        [[lags[j - i] if j >= i else lags[i - j].T for j in range(order)] for i in range(order)]
    )
    direct = np.hstack(lags[1:]) @ np.linalg.inv(matrix)
    filters, power = levinson.solve(lags)
    np.testing.assert_allclose(np.hstack(filters), direct, atol=1e-9)
    np.testing.assert_allclose(power, np.diag(lags[0] - direct @ np.hstack(lags[1:]).T))


@pytest.mark.parametrize(("bits", "group"), [(16, 1), (16, 2), (32, 1), (32, 3)])
def test_residuals_follow_the_documented_arithmetic(array, bits, group):
    samples = np.ascontiguousarray(array[:600, :3], np.int32) * 2 ** (bits - 16) + 77
    settings = settings_of("mlp-rice", {"order": 3, "block": 300, "group": group})
    predictor = prediction.fit(samples, bits, settings)
    centred = np.pad(samples.astype(np.int64) - predictor.means, ((3, 0), (0, group)))
    expected = np.empty((3, 600), np.int64)
    for channel, time in np.ndindex(3, 600):
        past = centred[time : time + 3, channel // group * group :][:, :group]
        total = int(np.sum(past * predictor.coefficients[time // 300, channel]))
        shift = int(predictor.shifts[time // 300, channel])
        expected[channel, time] = centred[time + 3, channel] - ((total + 2**shift // 2) >> shift)
    np.testing.assert_array_equal(predictor.residuals(samples), expected)
    np.testing.assert_array_equal(predictor.restore(expected.astype(np.int32)), samples)


def test_a_payload_built_from_the_format_page_decodes():
    mean, shift, oldest, newest = 10, 1, -2, 4  # a straight line through the last two samples
    side = to_bytes(
        "01", field(4, 5), *(field(folded(n), 5) for n in (mean, shift, oldest, newest))
    )
    header = struct.pack("<6B3I", Coder.RICE, 2, 1, 0, 2, 1, 256, 16, len(side))
    residuals = to_bytes("00000", "001 1 1 01")
    samples = decode_frame(CodecId.WAVE_LOSSY, header + side + residuals, np.int16, (4, 1))
    assert samples[:, 0].tolist() == [8 * x + 2 for x in (11, 12, 13, 13)]


def test_prediction_finds_the_noise_that_drives_a_resonance():
    noise, sound = np.random.default_rng(2).normal(0, 20, 20_000), [0.0, 0.0]
    for kick in noise:
        sound.append(1.8 * sound[-1] - 0.95 * sound[-2] + kick)
    samples = quantise(np.array(sound) + 9000)[:, np.newaxis]
    residuals = frames.residuals(samples, choose_codec("lp-rice", {"order": 2}))
    assert np.std(residuals[100:, 0] - noise[98:]) < 2


def test_the_residuals_of_x3_are_first_differences(array):
    residuals = frames.residuals(array, choose_codec("x3", {}))
    np.testing.assert_array_equal(array[0] + np.cumsum(residuals, axis=0), array)


def test_wider_groups_shrink_an_array(array):
    sizes = [size(array, "mlp-subexp", group=group) for group in (16, 5, 1)]
    assert sizes == sorted(sizes)
    assert sizes[0] < 0.85 * size(array, "lp-subexp")


def test_mlp_takes_equal_and_silent_channels(array):
    awkward = np.column_stack([array[:, 0], array[:, 0], np.zeros_like(array[:, 0])])
    assert size(awkward, "mlp-adaptive") < 2.1 * size(array[:, 0], "lp-adaptive")


def test_higher_orders_and_shorter_blocks_follow_whistles():
    samples = quantise(whistles(60_000, seed=3) + ambient(60_000, seed=4, rms=10))
    settings = [(16, 512), (16, 4096), (1, 4096), (0, 4096)]
    sizes = [size(samples, "lp-rice", order=order, block=block) for order, block in settings]
    assert sizes == sorted(set(sizes))


def test_shorter_partitions_follow_clicks():
    samples = sea("int16", 30_000)
    assert size(samples, "lp-rice", partition=64) < size(samples, "lp-rice", partition=30_000)


def test_unused_low_bits_cost_nothing():
    samples = sea("int16", 30_000) >> 4
    assert size(samples << 4, "wave") <= size(samples, "wave") + 8


def test_wave_trains_on_the_start_of_each_period():
    white = np.random.default_rng(5).normal(0, 3, 4096)
    samples = quantise(np.concatenate([white, ambient(28_000, seed=6, rms=3000)]))
    assert size(samples, "wave", training=4096) > 1.05 * size(samples, "wave")
    assert size(samples, "wave", training=4096, period=4096) < 1.01 * size(samples, "wave")


def test_coupling_reuses_the_first_channels_filters():
    white = np.random.default_rng(7).normal(0, 30, 20_000)
    unlike = quantise(np.column_stack([white, ambient(20_000, seed=8, rms=3000)]))
    assert size(unlike, "wave", coupling=True) > 1.05 * size(unlike, "wave", coupling="off")
    alike = quantise(np.column_stack([ambient(20_000, seed=seed) for seed in range(8)]))
    assert size(alike, "wave", coupling="on", period=1024) < size(alike, "wave", period=1024)


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_wave_shrinks_iq_data(dtype):
    random = np.random.default_rng(9)
    carrier = 9000 * np.exp(0.21j * np.arange(30_000) + 0.01j * random.normal(size=30_000).cumsum())
    iq = quantise(carrier.view(float).reshape(-1, 2)).astype(dtype)
    assert size(iq, "wave", coupling="on") < 0.65 * 2 * iq.size


def test_wave_takes_a_thousand_channels():
    samples = line_array(1500, 1000, rate_hz=8000, seed=10)
    assert size(samples, "wave") < 0.65 * samples.nbytes
