"""Long spectrograms: what the summaries hold, and what a picture is drawn from."""

import io

import numpy as np
import pytest
from PIL import Image

from hydrovault.products import pictures
from hydrovault.products.levels.overview import Overview
from hydrovault.products.levels.table import Statistic, decibels_of
from hydrovault.products.pictures.options import SpectrogramOptions
from hydrovault.products.pictures.spectrogram import Spectrogram
from hydrovault.query.request import Query, TimeRange
from hydrovault.stores.local import LocalStore
from tests.support.levels import asked, levels_files, minutes_of, run_levels
from tests.support.vault import Vault, joined, run
from tests.support.wavs import noise, wav

RATE = 64
MONTH = "2024-01-01", "2024-02-01"
EVENT = np.datetime64("2024-01-17T12:20")
OTHER_YEARS = "20160301", "20190704", "20230615", "20240315", "20240801"


def add(vault, date, time="120000", minutes=64, seed=0):
    samples = noise(minutes * 60 * RATE, seed=seed)
    if f"{date}{time}" == "20240117120000":  # Some 13 dB over the noise, at 20 Hz.
        tone = 900 * np.sin(2 * np.pi * 20 / RATE * np.arange(60 * RATE))
        samples[20 * 60 * RATE : 21 * 60 * RATE, 0] += tone.astype(np.int16)
    vault.add(f"rec_{date}_{time}.wav", wav(samples, RATE))


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("years"))
    for seed, date in enumerate([*(f"202401{day:02}" for day in range(1, 32, 2)), *OTHER_YEARS]):
        add(vault, date, seed=seed)
    vault.compress()
    run_levels(vault.archives)
    return vault


@pytest.fixture
def days(vault):
    for day in (1, 3, 11, 12):
        add(vault, f"202401{day:02}", minutes=8, seed=day)
    vault.compress()
    run_levels(vault.archives)
    return vault


def plotted(vault, times, **options):
    """The picture's values with time first and the lowest row first, and its origin."""
    tree, _ = vault.ranges()
    look = SpectrogramOptions(**options)
    spectrogram = Spectrogram(tree.timeline("rec"), TimeRange.parse(*times), look)
    return spectrogram.plot(tree.cache.open).values[::-1].T, spectrogram.drawn_from


def drawn(vault, times, **options):
    query = Query("rec", TimeRange.parse(*times), "spectrogram.png", picture=options)
    return pictures.draw(vault.ranges()[1], query)


def days_shown(values, times=MONTH):
    start, end = np.array(times, "M8[m]")
    columns = np.flatnonzero(np.isfinite(values).any(axis=1))
    moments = start + (end - start) * (columns + 0.5) / len(values)
    return sorted({int(str(moment)[8:10]) for moment in moments})


@pytest.mark.parametrize(
    "times", [MONTH, ("2024-01-01", "2025-01-01"), ("2015-01-01", "2025-01-01")]
)
def test_an_event_of_one_minute_shows_at_its_time_and_level(years, times):
    values, origin = plotted(years, times)
    column, row = np.unravel_index(np.nanargmax(values), values.shape)
    start, end = np.array(times, "M8[m]")
    assert origin == "levels"
    assert column == pytest.approx((EVENT - start) / (end - start) * len(values), abs=2)
    assert row / values.shape[1] * RATE / 2 == pytest.approx(20, abs=0.5)
    minute = minutes_of(asked(years, str(EVENT), str(EVENT + 1))).psd_db[0]
    assert values[column, row] == pytest.approx(minute[20], abs=0.13)
    assert values[column, row] > np.nanmedian(values[:, row]) + 10


@pytest.mark.parametrize("statistic", list(Statistic))
@pytest.mark.parametrize("row_minutes", [1, 8, 64, 512, 4096])
def test_each_tier_sums_up_the_minutes(years, statistic, row_minutes):
    count = 16
    first = int(EVENT.astype(int)) // row_minutes * row_minutes - 7 * row_minutes
    times = [str(np.datetime64(first + n * count * row_minutes, "m")) for n in (0, 1)]
    table = Overview(
        years.tree().timeline("rec"), TimeRange.parse(*times), 0, count, statistic
    ).table()
    minutes = minutes_of(asked(years, *times))
    effort_s = minutes.effort_s.reshape(count, row_minutes)
    power = np.nan_to_num(10 ** (minutes.psd_db / 10.0)).reshape(count, row_minutes, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (power * effort_s[..., None]).sum(axis=1) / effort_s.sum(axis=1)[:, None]
        expected = 10 * np.log10(mean if statistic is Statistic.MEAN else power.max(axis=1))
    expected[effort_s.sum(axis=1) == 0] = np.nan
    np.testing.assert_array_equal(table.effort_s, effort_s.sum(axis=1))
    most_db = 0.125 if statistic is Statistic.MAX else 0.5  # Each tier rounds its mean anew.
    np.testing.assert_allclose(decibels_of(table.codes), expected, rtol=0, atol=most_db)


@pytest.mark.parametrize("start", ["2024-01-31", "2024-01-01", "2023-02-01", "2014-02-01"])
def test_any_length_is_drawn_from_two_files_at_most(years, monkeypatch, start):
    _, ranges = years.ranges()
    keys, read = set(), LocalStore._read
    monkeypatch.setattr(LocalStore, "_read", lambda s, key, *a: keys.add(key) or read(s, key, *a))
    query = Query("rec", TimeRange.parse(start, "2024-02-01"), "spectrogram.png")
    png = Image.open(io.BytesIO(joined(pictures.draw(ranges, query).download)))
    assert png.text["Description"] == "From one-minute levels: the loudest minute of each column"
    assert 1 <= len(keys) <= 2
    assert all(key.endswith(".hvl") for key in keys)


def test_levels_and_samples_draw_the_same_noise_alike(years):
    times = "2024-01-03T09:00", "2024-01-03T15:00"
    stored, origin = plotted(years, times, statistic="mean", min_hz=3, max_hz=25)
    sampled, other = plotted(years, times, fft=64, min_hz=3, max_hz=25)
    assert (origin, other) == ("levels", "samples")
    assert (np.isnan(stored[:, 0]) != np.isnan(sampled[:, 0])).sum() <= 2
    assert np.nanmean(stored, axis=0) == pytest.approx(np.nanmean(sampled, axis=0), abs=0.7)


def test_a_stale_day_is_sampled_until_the_job_has_run(days):
    before, etag = plotted(days, MONTH)[0], drawn(days, MONTH).etag
    days.add("rec_20240103_120000.wav", wav(noise(480 * RATE) // 100, RATE))
    add(days, "20240120", minutes=8)
    days.compress()
    run("compress", days.raw / "rec_20240103_120000.wav", days.archives, overwrite=True)
    (days.archives / "rec_20240112_120000.wav.hva").unlink()
    third = slice(2 * len(before) // 31, 3 * len(before) // 31)
    for expected in ("levels, excerpts", "levels"):
        values, origin = plotted(days, MONTH)
        assert (origin, days_shown(values)) == (expected, [1, 3, 11, 20])
        assert np.nanmax(values[third]) < np.nanmax(before[third]) - 30
        np.testing.assert_array_equal(values[: third.start], before[: third.start])
        assert etag != (etag := drawn(days, MONTH).etag)
        run_levels(days.archives, missing_only=True)


def test_finer_tiles_stand_in_for_a_damaged_summary_and_excerpts_for_all(days):
    before = plotted(days, MONTH)[0]
    for path in levels_files(days.archives, "*_64d_*"):
        path.write_bytes(b"")
    values, origin = plotted(days, MONTH)
    assert (origin, days_shown(values)) == ("levels", [1, 3, 11, 12])
    assert np.nanmax(values) == pytest.approx(np.nanmax(before), abs=0.13)
    for path in levels_files(days.archives):
        path.unlink()
    values, origin = plotted(days, MONTH)
    assert (origin, days_shown(values)) == ("excerpts", [1, 3, 11, 12])


def test_a_slower_stretch_is_blank_above_its_own_bands(days):
    days.add("rec_20240120_000000.wav", wav(noise(240 * RATE), 2 * RATE))
    days.compress()
    run_levels(days.archives)
    values, _ = plotted(days, MONTH)
    half = values.shape[1] // 2
    assert days_shown(values[:, :half]) == [1, 3, 11, 12, 20]
    assert days_shown(values[:, half + 5 :]) == [20]
