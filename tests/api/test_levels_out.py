"""Getting sound levels out: through a service, the command and Python, in every format."""

import csv
import io
import json
import tracemalloc
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import hydrovault
from hydrovault.cli.main import commands
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.products.levels.calibrated import CalibratedRange, LevelsOptions
from hydrovault.products.levels.reading import Minutes
from hydrovault.products.pictures.percentiles import Distribution
from hydrovault.products.pictures.png import LIGHT
from hydrovault.products.responses import respond
from hydrovault.query.request import Query, TimeRange
from hydrovault.results import Calibration
from tests.api.test_pictures import SMALL, shades_in
from tests.support.levels import levels_files, run_levels
from tests.support.service import assert_problem, running
from tests.support.vault import Vault, joined
from tests.support.wavs import noise, wav

RATE = 1000
UPA = "dB re 1 µPa²/Hz"
RANGE = {"start": "2024-01-01T23:58:00Z", "end": "2024-01-02T00:03:00Z"}
TIMES = tuple(RANGE.values())
MIDNIGHT = "2024-01-02T00:00:00Z"
NOISE_DB = 10 * np.log10(0.01**2 / (RATE / 2))
TONE_DB = 10 * np.log10(0.5**2 / 2)
HOSTILE = '=cmd|" /C calc"!A0 <b>水中音</b>\nline\0two'


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """White noise, and on channel 1 a tone, for three minutes; a gap; and 30 s more."""
    vault = Vault(tmp_path_factory.mktemp("levels"))
    samples = np.random.default_rng(0).normal(0, 0.01, (210 * RATE, 2)).astype(np.float32)
    samples[:, 1] += 0.5 * np.sin(2 * np.pi * 100 / RATE * np.arange(len(samples)))
    vault.add("rec_20240101_235800.wav", wav(samples[: 180 * RATE], RATE))
    vault.add("rec_20240102_000230.wav", wav(samples[180 * RATE :], RATE))
    vault.add("silent/rec_20240101_235800.wav", wav(np.zeros((60 * RATE, 1), np.int16), RATE))
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        api.run()
        api.vault, api.client = vault, client
        yield api


@pytest.fixture
def client(served):
    served.client.correct_stream("rec", calibrations=[])
    return served.client


def calibrated(client, *calibrations):
    client.correct_stream("rec", calibrations=[Calibration(**each) for each in calibrations])


def get(api, route="levels", stream="rec", **query):
    return api.get(f"/v1/streams/{stream}/{route}", params=RANGE | query)


def dataset(content):
    return xarray.load_dataset(io.BytesIO(content), engine="h5netcdf")


def extract(api, output, *more):
    arguments = [api.vault.archives, "--stream=rec", "--start", TIMES[0], "--end", TIMES[1]]
    arguments = ["extract", *map(str, [*arguments, "-o", output, *more])]
    return CliRunner().invoke(commands, arguments, catch_exceptions=False)


def mean_db(levels_db, axis=None):
    return 10 * np.log10(np.mean(10 ** (levels_db.astype(float) / 10), axis))


def test_both_readers_give_every_minute_with_its_effort_and_unit(served, client):
    levels = client.levels("rec", *TIMES)
    assert_array_equal(levels.times, np.datetime64("2024-01-01T23:58") + np.arange(5))
    assert_array_equal(levels.effort_s, [60, 60, 60, 0, 30])
    assert (levels.unit, levels.psd_db.shape) == ("dBFS/Hz", (5, len(levels.frequencies_hz)))
    assert mean_db(levels.psd_db[:3, 2:-1]) == pytest.approx(NOISE_DB, abs=0.05)
    assert np.isnan(levels.psd_db[3]).all()
    local = hydrovault.open(served.vault.archives).levels("rec", *TIMES, 0)
    assert levels.to_xarray().identical(local.to_xarray())
    assert_array_equal(levels.to_xarray().psd.sel(frequency=100), levels.psd_db[:, 100])


def test_sums_hold_the_power_of_a_tone_and_of_noise(client):
    calibrated(client, {"full_scale_db": 180})
    noise, tone = (client.levels("rec", *TIMES, channel) for channel in (0, 1))
    assert tone.broadband().unit == "dB re 1 µPa²"
    assert tone.broadband().level_db[0, 0] == pytest.approx(180 + TONE_DB, abs=0.02)
    assert tone.broadband(200, 300.25).level_db[0, 0] == pytest.approx(200 + NOISE_DB, abs=0.2)
    thirds = noise.decidecades()
    assert_allclose(thirds.frequencies_hz, 10 ** (np.arange(10, 27) / 10))
    expected_db = 180 + NOISE_DB + 10 * np.log10(np.diff(thirds.edges_hz))
    assert_allclose(mean_db(thirds.level_db[:3], 0), expected_db, atol=0.6)
    whole = noise.broadband(*thirds.edges_hz[[0, -1]]).level_db[:, 0]
    assert_allclose(mean_db(thirds.level_db, 1) + 10 * np.log10(17), whole, atol=1e-3)
    assert tone.decidecades(63, 125).level_db[0].argmax() == 2
    assert len(tone.decidecades(63, 125).frequencies_hz) == 4
    with pytest.raises(InvalidRequestError, match="is empty"):
        tone.broadband(600)


def test_a_minute_takes_the_calibration_of_its_data(client):
    plain = client.levels("rec", *TIMES).psd_db
    curve = {"frequencies_hz": [0, 500], "sensitivity_db": [-160, -170], "peak_volts": 10}
    calibrated(
        client,
        {"end": "2024-01-01T23:59:10", "full_scale_db": 150},
        {"start": "2024-01-01T23:59:10", "end": "2024-01-02T00:02:40", "full_scale_db": 160},
        {"start": "2024-01-02T00:02:40", **curve},
    )
    levels = client.levels("rec", *TIMES)
    expected = np.broadcast_arrays(150, 160, 160, np.nan, 180 + levels.frequencies_hz / 50)
    assert levels.unit == UPA
    assert_allclose(levels.psd_db - plain, expected, atol=1e-3)
    assert_array_equal(client.levels("rec", *TIMES, unit="dbfs").psd_db, plain)


def test_a_partly_calibrated_range_is_all_in_dbfs_also_across_daily_files(served, client, tmp_path):
    plain = client.levels("rec", *TIMES).psd_db
    calibrated(client, {"start": MIDNIGHT, "full_scale_db": 170})
    with pytest.warns(RuntimeWarning, match="no calibration at 2024-01-01T23:58:00Z"):
        levels = client.levels("rec", *TIMES)
    assert levels.unit == "dBFS/Hz"
    assert_array_equal(levels.psd_db, plain)
    with pytest.raises(ConflictError, match="no calibration"):
        client.levels("rec", *TIMES, unit="upa")
    assert client.levels("rec", MIDNIGHT, TIMES[1]).unit == UPA
    assert extract(served, tmp_path / "{date}.nc").stderr.count("no calibration") == 1
    units = [dataset(path.read_bytes()).psd.attrs["unit"] for path in tmp_path.iterdir()]
    assert units == ["dBFS/Hz"] * 2


def test_netcdf_is_laid_out_as_soundcoop_has_it_and_text_stays_text(served, client):
    calibrated(client, {"frequencies_hz": [10, 500], "full_scale_db": [170, 175]})
    metadata = {"title": HOSTILE, "license": ["CC", 4], "_FillValue": 1, "position": [48.4, -126.2]}
    client.correct_stream("rec", metadata=metadata)
    answer, levels = get(served), client.levels("rec", *TIMES)
    assert unquote(answer.headers["Hydrovault-Unit"]) == UPA
    found = dataset(answer.content)
    assert_array_equal(found.psd, levels.psd_db)
    assert_array_equal(found.time, levels.times)
    assert_array_equal(found.effort, levels.effort_s)
    types = {name: str(found[name].encoding["dtype"]) for name in ("time", "frequency", "psd")}
    assert types == {"time": "int64", "frequency": "float32", "psd": "float32"}
    assert (found.psd.units, found.psd.standard_name) == ("dB", "sound_intensity_in_water")
    assert UPA in found.psd.long_name
    assert found.quality_flag[0, 8:12].values.tolist() == [3, 3, 2, 2]
    assert found.sensitivity[[10, 255]].values.tolist() == [-170, -172.5]
    assert json.loads(found.calibration)[0]["full_scale_db"] == [170, 175]
    assert (found.title, found.license) == (HOSTILE.replace("\0", "\\x00"), '["CC", 4]')
    assert "_FillValue" not in found.attrs
    assert found.geospatial_bounds == "POINT (48.4 -126.2)"


def test_the_etag_follows_the_calibration_and_what_the_file_says(served, client):
    def etags():
        return [get(served, **q).headers["ETag"] for q in ({}, {"format": "csv"}, {"unit": "dbfs"})]

    first = etags()
    calibrated(client, {"full_scale_db": 170})
    second = etags()
    client.correct_stream("rec", metadata={"summary": "Another"})
    assert [a == b for a, b in zip(first, second, strict=True)] == [False, False, True]
    assert [a == b for a, b in zip(second, etags(), strict=True)] == [False, True, False]


def test_a_table_has_a_row_for_each_minute_and_its_unit(served, client):
    calibrated(client, {"full_scale_db": 170})
    head, *rows = csv.reader(io.StringIO(get(served, format="CSV", min_hz=99, max_hz=101).text))
    assert head == ["time", "effort_s", "unit", "99", "100", "101"]
    assert rows[3] == ["2024-01-02T00:01:00Z", "0", "dB re 1 uPa^2/Hz", "", "", ""]
    levels = client.levels("rec", *TIMES)
    assert_allclose([*map(float, rows[4][3:])], levels.psd_db[4, 99:102], atol=0.005)
    summed = np.load(io.BytesIO(get(served, format="npz", bands="decidecade").content))
    assert_array_equal(summed["level_db"], levels.decidecades().level_db)
    assert summed["unit"] == "dB re 1 µPa²"


def test_a_curve_that_ends_within_the_band_is_a_warning(client):
    calibrated(client, {"frequencies_hz": [10, 300], "full_scale_db": [170, 175]})
    with pytest.warns(RuntimeWarning, match="covers 10 to 300 Hz"):
        client.levels("rec", *TIMES)
    assert client.levels("rec", *TIMES, max_hz=300).frequencies_hz[-1] == 300


@pytest.mark.parametrize("suffix", ["nc", "npz", "csv"])
def test_the_command_and_python_write_the_bytes_of_the_route(served, client, tmp_path, suffix):
    told = extract(
        served, path := tmp_path / f"a.{suffix}", "--channel=1", "--levels=bands=broadband"
    )
    assert "levels of rec in dBFS," in told.stdout
    content = get(served, format=suffix, channel=1, bands="broadband").content
    assert path.read_bytes() == content
    client.extract("rec", *TIMES, path, channel=1, levels={"bands": "broadband"})
    assert path.read_bytes() == content


def test_a_date_in_the_name_gives_a_whole_file_for_each_day_with_data(served, client, tmp_path):
    told = extract(served, tmp_path / "north_{date}.nc", "--end=2090-01-01", "--json")
    paths = [tmp_path / f"north_2024010{day}.nc" for day in (1, 2)]
    assert [file["output"] for file in json.loads(told.stdout)["files"]] == [*map(str, paths)]
    days = [dataset(path.read_bytes()) for path in paths]
    assert [(len(day.time), day.time_coverage_duration) for day in days] == [(1440, "P1D")] * 2
    joined = np.concatenate([days[0].psd[-2:], days[1].psd[:3]])
    assert_array_equal(joined, client.levels("rec", *TIMES).psd_db)


@pytest.mark.parametrize(
    ("route", "query", "status", "cause"),
    [
        ("levels", {"end": "2024-12-01"}, 422, "max_array_bytes"),
        ("levels", {"end": "2030-01-01", "bands": "broadband"}, 422, "a year at a time"),
        ("levels", {"end": "2260-01-01", "bands": "broadband"}, 422, "up to 366 days"),
        ("levels", {"min_hz": 600}, 422, "no band"),
        ("levels", {"min_hz": 450, "bands": "decidecade"}, 422, "is empty"),
        ("levels", {"channel": 2}, 422, "no channel 2"),
        ("levels", {"channels": "0,1"}, 422, "one channel"),
        ("levels", {"start": "2024-01-02T00:01Z", "end": "2024-01-02T00:02Z"}, 404, "no data"),
        ("percentiles.png", {"end": "2030-01-01"}, 422, "a year at a time"),
        ("percentiles.png", {"min_hz": 600}, 422, "is empty"),
        ("percentiles.png", {"unit": "upa"}, 409, "no calibration"),
    ],
)
def test_a_refusal_names_its_cause(served, client, route, query, status, cause):
    assert_problem(get(served, route, **query), status, cause)


def test_the_mean_is_drawn_at_its_level_and_a_tone_at_its_frequency(served, client, tmp_path):
    calibrated(client, {"full_scale_db": 170})
    look = {"min_db": 80, "max_db": 180, "scale": "linear", "width": 644, "height": 292}
    answer = get(served, "percentiles.png", channel=1, **look)
    left, top, width, height = map(int, answer.headers["Hydrovault-Plot-Area"].split(","))
    image = Image.open(io.BytesIO(answer.content))
    assert image.text["Description"].startswith("4 minutes")
    pixels = np.asarray(image.crop((left, top, left + width // 2, top + height))).astype(int)
    rows, columns = np.nonzero(np.abs(pixels - LIGHT.warning).max(axis=2) < 60)
    assert 180 - np.median(rows) / 2 == pytest.approx(170 + NOISE_DB, abs=1)
    assert columns[rows.argmin()] == pytest.approx(100, abs=2)
    assert 180 - rows.min() / 2 == pytest.approx(170 + TONE_DB - 10 * np.log10(1.5), abs=1.5)
    options = (
        f"--picture={key}={value}" for key, value in (look | {"view": "percentiles"}).items()
    )
    extract(served, tmp_path / "p.png", "--channel=1", *options)
    assert (tmp_path / "p.png").read_bytes() == answer.content


def test_silence_is_given_and_drawn(served, client):
    assert client.levels("silent.rec", *TIMES).broadband().level_db[0, 0] == -np.inf
    assert get(served, "percentiles.png", "silent.rec").status_code == 200


def test_percentiles_count_every_minute_in_memory_that_does_not_grow(served, client):
    _, ranges = served.vault.ranges()
    levels = CalibratedRange.of(ranges, "rec", TimeRange.parse(*TIMES), LevelsOptions())

    def counted(day_count):
        def days():
            for day in range(day_count):
                ramp = -100 + 50 * (np.arange(1440) * day_count + day) / (1440 * day_count)
                psd_db = np.add.outer(ramp, np.arange(len(levels.source.bands)) / 10)
                yield Minutes(np.arange(1440), psd_db.astype(np.float32), np.ones(1440))

        tracemalloc.start()
        source = replace(levels.source, days=days)
        found = Distribution.of(replace(levels, source=source), np.arange(9.5, 110))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, peak

    (_, few_bytes), (found, many_bytes) = counted(3), counted(20)
    assert (found.minutes, many_bytes < 1.1 * few_bytes) == (20 * 1440, True)
    for percent in (1, 50, 95):
        expected_db = -100 + percent / 2 + np.arange(10, 110) / 10
        assert_allclose(found.percentile_db(percent), expected_db, atol=0.06)
    assert_allclose(found.density(np.array([-70.0]), 1), 1 / 50, rtol=0.02)


def test_stored_levels_are_calibrated_as_they_are_read(vault):
    for day in (1, 2):
        vault.add(f"rec_2024010{day}_000000.wav", wav(noise(60 * RATE), RATE))
    vault.compress()
    run_levels(vault.archives)
    stored = [path.read_bytes() for path in levels_files(vault.archives)]
    for more in ["--full-scale=150"], ["--full-scale=180", "--start", MIDNIGHT]:
        CliRunner().invoke(commands, ["calibrate", str(vault.archives), *more])
    _, ranges = vault.ranges(max_analyzed_samples=1)
    wanted = TimeRange.parse("2024-01-01", "2024-01-03")

    def drawn_db(unit, low):
        look = {"unit": unit, "min_db": low, "max_db": low + 100, "min_hz": 10, "max_hz": 400}
        found = respond(ranges, Query("rec", wanted, "spectrogram.png", picture=look | SMALL))
        assert found.drawn_from == "levels"
        return low + 100 * shades_in(joined(found.download), found.plot_area)[:, [0, 200]]

    added_db = drawn_db("upa", 50) - drawn_db("dbfs", -100)
    assert_allclose(added_db.mean(axis=0), [150, 180], atol=0.2)
    assert set(run_levels(vault.archives).values()) == {"skipped"}
    assert [path.read_bytes() for path in levels_files(vault.archives)] == stored
