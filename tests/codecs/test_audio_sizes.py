"""Sizes against what theory allows. Gaussian noise of deviation s takes log2(4.13 s) bits."""

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.simulate.sound import ambient, clicks, line_array, quantise, whistles

LENGTH = 200_000


def bits(samples, **options):
    return 8 * len(codecs.encode(samples, **options)) / samples.size


def noise(deviation, seed=1):
    return np.random.default_rng(seed).normal(0, deviation, LENGTH)


def gaussian_bits(deviation):
    return np.log2(2 * np.pi * np.e * (deviation**2 + 1 / 12)) / 2


def entropy(samples):
    shares = np.unique(samples, return_counts=True)[1] / samples.size
    return -np.sum(shares * np.log2(shares))


@pytest.mark.parametrize("deviation", [1, 3, 10, 1000, 1e5, 1e8])
def test_white_noise_takes_its_entropy(deviation):
    samples = np.rint(noise(deviation)).astype(np.int32)
    assert bits(samples) == pytest.approx(gaussian_bits(deviation), abs=0.04)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
@pytest.mark.parametrize("deviation", [0.2, 0.4])
def test_noise_below_one_step_takes_little_more_than_its_entropy(deviation, offset):
    samples = quantise(noise(deviation) + 100 + offset)
    assert bits(samples) < entropy(samples) + 0.25


def test_heavy_tails_take_little_more_than_their_entropy():
    samples = quantise(np.random.default_rng(2).standard_t(3, LENGTH) * 20)
    assert bits(samples) < entropy(samples) + 0.07


def test_coloured_noise_takes_the_entropy_of_what_drives_it():
    response = 0.98 ** np.arange(1000) * np.sin(0.3 * np.arange(1, 1001)) / np.sin(0.3)
    samples = quantise(np.convolve(noise(50), response)[:LENGTH])
    assert bits(samples) == pytest.approx(gaussian_bits(50), abs=0.04)


def test_a_tone_120_decibels_above_the_noise_is_predicted_away():
    samples = np.rint(6e6 * np.sin(0.31 * np.arange(LENGTH)) + noise(4)).astype(np.int32)
    assert bits(samples) < gaussian_bits(4) + 1


def test_the_predictor_follows_whistles():
    assert bits(quantise(whistles(LENGTH, seed=3) + noise(10))) < gaussian_bits(10) + 0.9


def test_more_effort_follows_whistles_more_closely():
    samples = quantise(whistles(LENGTH, seed=3) + noise(10))
    assert bits(samples, effort="max") < bits(samples)


def test_regular_pings_cost_the_same_wherever_they_fall():
    """A fit on evenly spaced blocks would miss them all at some phases."""
    time = np.arange(2**18)
    sound = np.random.default_rng(1).normal(0, 30, len(time))
    pings = 3000 * np.sin(0.7 * time) * (time % 4096 < 900)
    costs = [bits(quantise(sound + np.roll(pings, start))) for start in range(0, 4096, 1024)]
    assert max(costs) < min(costs) + 0.1


def test_the_scale_follows_clicks():
    assert bits(quantise(clicks(LENGTH, seed=4) + noise(10))) < gaussian_bits(10) + 0.3


@pytest.mark.parametrize(("step", "offset"), [(1, 30_000), (256, 0), (3, 1), (1000, -77)])
def test_an_offset_and_a_common_step_cost_nothing(step, offset):
    samples = quantise(ambient(LENGTH, seed=5)).astype(np.int32)
    assert bits(samples * step + offset) < bits(samples) + 0.002


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32"])
def test_digital_silence_costs_next_to_nothing(dtype):
    sound = (noise(100) + 500).astype(dtype)
    samples = np.concatenate([sound[:60_001], np.zeros(LENGTH // 2, dtype), sound[60_001:100_000]])
    assert len(codecs.encode(samples)) < 1.03 * len(codecs.encode(sound[:100_000]))


def test_constant_channels_cost_a_few_bytes():
    assert len(codecs.encode(np.tile(np.arange(8, dtype=np.int16), (60_000, 1)))) < 60


def test_full_scale_alternation_costs_next_to_nothing():
    assert bits(np.resize(np.array([-32768, 32767], np.int16), LENGTH)) < 0.02


@pytest.mark.parametrize("dtype", ["int16", "int32"])
def test_one_outlier_costs_little(dtype):
    samples = quantise(ambient(LENGTH, seed=6, rms=30)).astype(dtype)
    before = bits(samples)
    samples[77_777] = np.iinfo(dtype).max
    assert bits(samples) < 1.02 * before


def test_random_24_bit_samples_grow_by_a_few_bytes():
    samples = np.random.default_rng(7).integers(-(2**23), 2**23, LENGTH, np.int32)
    assert len(codecs.encode(samples)) < 3 * LENGTH + 50


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "scale",
    [lambda x: x / 32768, lambda x: x / 32767, lambda x: x * 0.0123456, lambda x: x * 981.7],
    ids=["power of two", "divided", "small factor", "large factor"],
)
@pytest.mark.parametrize("rms", [30, 3000])
def test_scaled_integers_cost_what_the_integers_do(dtype, scale, rms):
    samples = quantise(ambient(LENGTH, seed=8, rms=rms))
    assert bits(scale(samples.astype(dtype))) < bits(samples) + 0.05


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_integers_that_were_scaled_twice_cost_two_bits_more(dtype):
    samples = quantise(ambient(LENGTH, seed=8, rms=1000))
    assert bits(samples.astype(dtype) / 32767 * 1.7) < bits(samples) + 2.1


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_true_floats_beat_zstd_by_their_prediction_gain(dtype):
    samples = ambient(LENGTH, seed=9, rms=0.01).astype(dtype)
    assert bits(samples) < bits(samples, codec="zstd") - 4


def test_float32_held_in_float64_costs_no_more():
    samples = ambient(LENGTH, seed=9, rms=0.01).astype(np.float32)
    assert bits(samples.astype(np.float64)) < bits(samples) + 0.05


def test_a_line_array_is_much_smaller_than_its_channels_alone():
    array = line_array(60_000, 8, rate_hz=8000, seed=10)
    assert bits(array) < 0.82 * np.mean([bits(channel) for channel in array.T])


def test_eight_more_bits_of_noise_cost_an_array_eight_bits():
    array = line_array(70_000, 8, rate_hz=8000, seed=10)
    low_bytes = np.random.default_rng(1).integers(0, 256, array.shape, np.int32)
    assert bits(array * np.int32(256) + low_bytes) == pytest.approx(bits(array) + 8, abs=0.03)


def test_a_faint_difference_between_loud_channels_costs_only_itself():
    """Measuring them without their low bits would suit either alone, but not the pair."""
    loud = noise(1e6)
    pair = np.rint(np.stack([loud, 0.75 * loud + 0.25 * np.roll(loud, 3) + noise(3, 2)], axis=1))
    expected = (gaussian_bits(1e6) + gaussian_bits(3)) / 2
    assert bits(pair.astype(np.int32)) < expected + 0.6


def test_quiet_sound_between_loud_bursts_is_still_predicted():
    time = np.arange(2**18)
    response = 0.98 ** np.arange(1000) * np.sin(0.3 * np.arange(1, 1001)) / np.sin(0.3)
    samples = np.convolve(np.random.default_rng(1).normal(0, 5, len(time)), response)[: len(time)]
    is_loud = time % 2**14 < 256  # just where the encoder takes its first look
    samples[is_loud] = noise(1e6)[: is_loud.sum()]
    assert bits(np.rint(samples).astype(np.int32)) < gaussian_bits(5) + 1


@pytest.mark.parametrize("delay", [0, 1, -1, 40, -70])
def test_a_delayed_copy_of_any_earlier_channel_costs_little(delay):
    others = [quantise(ambient(60_000, seed=seed)) for seed in range(6)]
    array = np.stack([*others, np.roll(others[1], delay)], axis=1)
    extra = len(codecs.encode(array)) - len(codecs.encode(array[:, :6]))
    assert extra < 0.03 * len(codecs.encode(others[1]))


def test_unrelated_channels_cost_no_more_together_than_apart():
    channels = [quantise(ambient(60_000, seed=seed)) for seed in range(4)]
    assert bits(np.stack(channels, axis=1)) <= np.mean([bits(each) for each in channels])


def test_more_effort_finds_longer_echoes():
    sound = noise(100)
    samples = quantise(sound + 0.5 * np.roll(sound, 50))
    assert bits(samples, effort="max") < bits(samples) - 0.1
