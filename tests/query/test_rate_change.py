import io
import tracemalloc
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from hydrovault.errors import InvalidRequestError
from hydrovault.query.resampler import Resampler
from tests.support.vault import NAME, START, joined
from tests.support.wavs import noise, wav

STEPS = [Fraction(*pair) for pair in [(2, 1), (25, 6), (160, 147), (2000, 3), (1, 4), (9601, 8999)]]


def at(second):
    return f"2024-01-01T00:00:{second:012.9f}Z"


def resampled_tone(step, share_of_nyquist):
    """What comes out, and the same tone sampled at the new rate."""
    cycles = share_of_nyquist / 2 / float(max(step, 1))
    resampler, outputs = Resampler(step), range(1000, 1400)
    tone = np.sin(2 * np.pi * cycles * np.array(resampler.inputs_of(outputs)))
    blocks = resampler.run(iter(np.array_split(tone[None], 7, axis=1)), outputs)
    ideal = np.sin(2 * np.pi * cycles * float(step) * np.array(outputs))
    return np.concatenate(list(blocks), axis=1)[0], ideal


@pytest.mark.parametrize("step", STEPS, ids=str)
def test_a_tone_in_the_passband_keeps_its_level_and_phase(step):
    for share in (0.01, 0.5, 0.9):
        np.testing.assert_allclose(*resampled_tone(step, share), atol=2e-4)


@pytest.mark.parametrize("step", [step for step in STEPS if step > 1], ids=str)
def test_nothing_above_the_new_nyquist_frequency_folds_over(step):
    for share in np.geomspace(1.001, float(step), 12):
        assert np.abs(resampled_tone(step, share)[0]).max() < 10 ** (-95 / 20)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["int16", "float64"])
@pytest.mark.parametrize("rate", [7, 441, 2003, 8000])
def test_adjacent_ranges_join_across_seams_and_gaps(vault, dtype, rate):
    for number, name in enumerate(["000000.00000", "000002.00007", "000005.12345"]):
        vault.add(f"rec_20240101_{name}.wav", wav(noise(10_000, 2, dtype, seed=number), 5000))
    vault.compress(pattern="{stream}_%Y%m%d_%H%M%S.%f")
    cuts = [0, 0.0001, 1.3333, 2.00005, 3.9, 5.5, 8]
    pieces = [vault.read(at(a), at(b), rate=rate) for a, b in pairwise(cuts)]
    whole = vault.read(at(0), at(8), rate=rate)
    assert whole.shape == (8 * rate, 2)
    assert whole.any()
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_the_answer_describes_the_new_samples(vault):
    seconds = np.arange(16_000) / 8000
    tone = np.rint(128 + 100 * np.sin(2 * np.pi * 50 * seconds)).astype(np.uint8)
    vault.add(NAME, wav(tone[:, None]))
    vault.compress()
    answer = vault.answer(at(0.5005), at(3), rate=1000)
    plan, samples = answer.plan, np.load(io.BytesIO(joined(answer.download)))[:, 0]
    assert (plan.signal.rate_hz, plan.sample_count, plan.gap_samples) == (1000, 2499, 1000)
    assert plan.start_ns % 10**9 == 501_000_000
    np.testing.assert_allclose(samples[:1000], tone[4008::8][:1000].astype(float), atol=1)
    assert (samples[-900:] == 128).all()


def test_overshoot_is_clipped_and_does_not_wrap(vault):
    square = np.tile(np.repeat(np.int16([32767, -32768]), 400), 10)
    vault.add(NAME, wav(square[:, None]))
    vault.compress()
    assert (vault.read(START, at(1), rate=2000)[2:99] > 25_000).all()


def test_a_change_of_signal_just_outside_the_range_is_no_conflict(vault):
    vault.add(NAME, wav(noise(8000)))
    vault.add("rec_20240101_000001.wav", wav(noise(4000, 2), 4000))
    vault.compress()
    assert vault.read(at(0), at(1), rate=100).shape == (100, 1)
    assert vault.read(at(1), at(2), rate=100).shape == (100, 2)


def test_the_recorded_rate_is_exact_and_a_higher_one_is_refused(vault):
    vault.add(NAME, wav(samples := noise(16_000), 16_000))
    vault.compress()
    np.testing.assert_array_equal(vault.read(START, at(1), rate=16_000), samples)
    with pytest.raises(InvalidRequestError, match="from 1 to 16000"):
        vault.read(START, at(1), rate=16_001)


def test_memory_does_not_grow_with_the_range():
    resampler, outputs = Resampler(Fraction(2**18)), range(10)
    count, block = len(resampler.inputs_of(outputs)), np.ones((1, 100_000))
    blocks = (block[:, : count - at] for at in range(0, count, block.size))
    tracemalloc.start()
    made = list(resampler.run(blocks, outputs))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(np.concatenate(made, axis=1), np.ones((1, 10)))
    assert peak_bytes < count * block.itemsize / 50


def test_a_duty_cycled_day_at_a_low_rate_costs_what_its_data_does(vault, monkeypatch):
    for hour in range(24):
        vault.add(f"rec_20240101_{hour:02}0000.wav", wav(noise(9600, seed=hour), 96_000))
    vault.compress()
    filtered, run = [], Resampler.run
    monkeypatch.setattr(Resampler, "run", lambda *a: filtered.append(len(a[2])) or run(*a))
    day = vault.read("2024-01-01", "2024-01-02", rate=100)
    assert len(day) == 8_640_000
    assert sum(filtered) < len(day) / 1000
    around_noon = vault.read("2024-01-01T11:59:59", "2024-01-01T12:00:01", rate=100)
    assert around_noon.any()
    np.testing.assert_array_equal(day[4_319_900:4_320_100], around_noon)
    assert np.count_nonzero(day) < 24 * 200
    with pytest.raises(InvalidRequestError, match="gaps to send as silence"):
        vault.answer("2024-01-01", "2024-01-02")
