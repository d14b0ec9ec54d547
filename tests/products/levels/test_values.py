"""Levels that are computed from the samples, against the plain recipe."""

from fractions import Fraction

import numpy as np
import pytest

from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.formats.model import SampleType
from hydrovault.products.levels.bands import bands_for
from hydrovault.products.levels.welch import Welch
from tests.support.levels import asked, minutes_of, plain_levels
from tests.support.vault import NAME, START
from tests.support.wavs import noise, wav

RATE = 1000
END = "2024-01-01T00:01:00Z"


def assert_levels(found, samples, rate=RATE):
    expected = plain_levels(samples, rate, bands_for(rate).edges_hz)
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=0, atol=0.00501)
    assert np.isnan(found[len(expected) :]).all()


@pytest.mark.parametrize(
    ("rate", "count"),
    {
        500: 251, 101: 51, 2000: 797, 8000: 1400, 16_000: 1701, 20_000: 1797, 44_100: 2141,
        48_000: 2178, 80_000: 2400, 96_000: 2479, 200_000: 2797, 256_000: 2905, 512_000: 3206,
    }.items(),
)  # fmt: skip
def test_bands_reach_half_of_the_rate_and_all_have_a_width(rate, count):
    bands = bands_for(rate)
    assert len(bands) == count
    assert bands.edges_hz[-1] == rate / 2
    assert bands.widths_hz.min() > 0.01
    assert (bands.edges_hz[:-1] < bands.centres_hz).all()
    assert (bands.centres_hz <= bands.edges_hz[1:]).all()


def test_millidecades_start_at_435_hz():
    bands = bands_for(48_000)
    assert bands.edges_hz[433:436] == pytest.approx([432.5, 433.5, 434.5102], abs=1e-4)
    assert bands.centres_hz[433:436] == pytest.approx([433, 434, 435.0107], abs=1e-4)


@pytest.mark.parametrize("rate", [Fraction(2000), Fraction(1001), Fraction(15625, 8)])
def test_the_spectrum_does_not_depend_on_how_samples_are_cut(rate):
    samples, results = noise(round(70 * rate))[:, 0] + 300, []
    for pieces in (1, 7, 500):
        welch = Welch(rate)
        for piece in np.array_split(samples, pieces):
            welch.add(piece, SampleType.INT16)
        results.append(welch.finish()[0])
    assert all(np.array_equal(each, results[0]) for each in results)
    expected = plain_levels(samples / 2**15, float(rate), bands_for(rate).edges_hz)
    np.testing.assert_allclose(10 * np.log10(results[0]), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "bits", "zero", "full_scale"),
    [
        ("uint8", None, 128, 2**7),
        ("int16", None, 0, 2**15),
        ("int32", 24, 0, 2**23),
        ("int32", None, 0, 2**31),
        ("float32", None, 0, 1),
        ("float64", None, 0, 1),
    ],
)
def test_every_sample_type_is_in_units_of_its_full_scale(vault, dtype, bits, zero, full_scale):
    samples = noise(5 * RATE, 2, dtype, bits=bits)
    vault.add(NAME, wav(samples, RATE, bits=bits))
    vault.compress()
    found = minutes_of(asked(vault, START, END, channel=1))
    assert_levels(found.psd_db[0], (samples[:, 1].astype(float) - zero) / full_scale)


def test_minutes_run_across_files_gaps_and_midnight(vault):
    first, second, third, sliver = (noise(n, seed=n) + 500 for n in (50_000, 30_000, 9_000, 900))
    vault.add("rec_20231231_235930.wav", wav(first, RATE))
    vault.add("rec_20240101_000020.wav", wav(second, RATE))
    vault.add("rec_20240101_000055.wav", wav(third, RATE))
    vault.add("rec_20240101_000300.wav", wav(sliver, RATE))
    vault.compress()
    found = asked(vault, "2023-12-31T23:59:59Z", "2024-01-01T00:03:01Z")
    assert [len(day.times_ns) for day in found.days()] == [1, 4]
    minutes = minutes_of(found)
    assert minutes.times_ns[0] == np.datetime64("2023-12-31T23:59", "ns").astype(int)
    assert minutes.effort_s.tolist() == [30, 55, 4, 0, 0]
    joined = np.concatenate([first, second, third])[:, 0] / 2**15
    for levels, samples in zip(minutes.psd_db, np.split(joined, [30_000, 85_000]), strict=False):
        assert_levels(levels, samples)
    assert np.isnan(minutes.psd_db[3:]).all()


def test_a_minute_has_the_rate_that_lasts_longest_in_it(vault):
    slow, fast = noise(80 * RATE), noise(50 * 2 * RATE, dtype="float32")
    vault.add(NAME, wav(slow, RATE))
    vault.add("rec_20240101_000120.wav", wav(fast, 2 * RATE))
    vault.compress()
    minutes = minutes_of(asked(vault, START, "2024-01-01T00:03:00Z"))
    assert minutes.effort_s.tolist() == [60, 40, 10]
    assert minutes.psd_db.shape == (3, 797)
    assert_levels(minutes.psd_db[0], slow[:60_000, 0] / 2**15)
    assert_levels(minutes.psd_db[1], fast[:80_000, 0].astype(float), 2 * RATE)
    assert len(asked(vault, START, END).bands) == len(bands_for(RATE))


def test_samples_that_are_no_numbers_are_gaps_and_zeros_are_silence(vault):
    samples = np.concatenate([noise(60 * RATE, dtype="float32"), np.zeros((2 * RATE, 1), "f")])
    samples[1000:3000], samples[9000:10_000] = np.nan, np.inf
    vault.add(NAME, wav(samples, RATE))
    vault.compress()
    minutes = minutes_of(asked(vault, START, "2024-01-01T00:02:00Z"))
    assert minutes.effort_s.tolist() == [57, 2]
    assert_levels(minutes.psd_db[0], samples[np.isfinite(samples)][:57_000].astype(float))
    assert np.isneginf(minutes.psd_db[1]).all()


def test_each_file_of_an_array_has_its_own_effort(vault):
    samples = noise(8 * RATE, 3)
    for channel, seconds in enumerate([8, 3, 8]):
        own = samples[: seconds * RATE, [channel]]
        vault.add(f"AMAR7.{channel + 1}.20240101T000000Z.wav", wav(own, RATE))
    vault.compress()
    for channel, seconds in enumerate([8, 3, 8]):
        minutes = minutes_of(asked(vault, START, END, channel))
        assert minutes.effort_s.tolist() == [seconds]
        assert_levels(minutes.psd_db[0], samples[: seconds * RATE, channel] / 2**15)


def test_what_is_not_there_is_refused(vault):
    vault.add(NAME, wav(noise(2 * RATE), RATE))
    vault.compress()
    with pytest.raises(InvalidRequestError, match="there is no channel 1; choose from 0 to 0"):
        asked(vault, START, END, channel=1)
    with pytest.raises(NotFoundError, match="the nearest data before it ends at"):
        asked(vault, END, "2024-01-02")
