"""Pictures are read back as a user would: by where a colour lies between the axes."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from PIL import Image

from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.cli.main import commands
from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.formats.sonar import layout
from hydrovault.products import pictures
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.columns import MAX_PLACES
from hydrovault.products.pictures.png import DARK, GAP_GREYS, PALETTE, Plot, Size, draw_png
from hydrovault.query.audio_read import Excerpts
from hydrovault.query.pings import Pings
from hydrovault.query.request import Query, TimeRange
from hydrovault.query.streams import summary
from hydrovault.query.tree import TreeTimeline
from hydrovault.simulate import cruise
from hydrovault.simulate.cruise import s7k, xtf
from hydrovault.simulate.cruise.gsf import gsf
from hydrovault.simulate.cruise.older_em import older_all
from hydrovault.times import SECOND_NS, format_time
from tests.support.commands import hydrovault
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, Vault, joined
from tests.support.wavs import noise, wav

RATE = 8000
DAY_NS = 86_400 * SECOND_NS
TEN_SECONDS = {"start": START, "end": "2024-01-01T00:00:10Z"}
SMALL = {"width": 468, "height": 338}  # A plot of 400 by 200.
LINE = cruise.Line(pings=6, beams=65)
LATER_LINE = replace(LINE, start_ns=LINE.start_ns + 9 * SECOND_NS, first_ping=18)
BOTH_LINES = {"start": format_time(LINE.start_ns), "end": format_time(LATER_LINE.end_ns)}
SONARS = {"kmwcd": cruise.kmwcd, "wcd": cruise.wcd, "raw": cruise.ek80, "hac": cruise.hac}
OLDER_SONARS = {
    "all": older_all,
    "gsf": gsf,
    "xtf": xtf.sidescan,
    "s7k": partial(s7k.s7k, water_column=s7k.NO_PHASE),
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("pictures"))
    samples = noise(10 * RATE, 2) // 50
    samples[2 * RATE : 3 * RATE, 1] += np.int16(8000 * np.sin(2 * np.pi / 8 * np.arange(RATE)))
    vault.add(NAME, wav(samples[: 6 * RATE]))
    vault.add("rec_20240101_000008.wav", wav(samples[8 * RATE :]))
    vault.add("rec_20240101_000010.wav", wav(noise(5 * RATE), RATE // 2))
    white = np.random.default_rng(0).normal(0, 0.01, (10 * RATE, 1))
    vault.add(f"white/{NAME}", wav(white.astype(np.float32)))
    for suffix, build in (SONARS | OLDER_SONARS | {"kmall": cruise.kmall}).items():
        for number, line in enumerate([LINE, LATER_LINE]):
            vault.add(f"line{number}.{suffix}", b"".join(build(line)))
    with running(vault) as api:
        api.run()
        api.vault = vault
        api.sonars = {each["id"].rpartition(".")[2]: each["id"] for each in api.all("/v1/streams")}
        yield api


def spectrogram(api, stream="rec", **query):
    return api.get(f"/v1/streams/{stream}/spectrogram.png", params=TEN_SECONDS | SMALL | query)


def echogram(api, suffix, **query):
    path = f"/v1/streams/{api.sonars[suffix]}/echogram.png"
    return api.get(path, params=BOTH_LINES | SMALL | query)


def shades_in(png, area):
    """Each pixel's place on the colour scale, from 0 to 1. NaN in a gap."""
    left, top, width, height = map(int, str(area).split(","))
    plot = Image.open(io.BytesIO(png)).crop((left, top, left + width, top + height))
    shade_of = {tuple(colour): number / 255 for number, colour in enumerate(PALETTE.tolist())}
    shade_of |= {(grey,) * 3: np.nan for grey in GAP_GREYS}
    return np.array([[shade_of[tuple(rgb)] for rgb in row] for row in np.asarray(plot).tolist()])


def shades(answer):
    assert answer.status_code == 200, answer.text
    assert answer.headers["Content-Type"] == "image/png"
    return shades_in(answer.content, answer.headers["Hydrovault-Plot-Area"])


def extent(mask):
    """Where the true values start and end, as shares of the length."""
    places = np.flatnonzero(mask)
    return places[0] / len(mask), (places[-1] + 1) / len(mask)


@pytest.mark.parametrize(
    ("query", "height"),
    [({}, 0.25), ({"min_hz": 500, "max_hz": 1500}, 0.5), ({"scale": "log"}, np.log10(250) / 3)],
)
def test_a_tone_appears_at_its_time_and_frequency(served, query, height):
    loud = shades(spectrogram(served, channel=1, min_db=-90, max_db=-10, **query)) > 0.7
    assert extent(loud.any(axis=0)) == pytest.approx((0.2, 0.3), abs=0.012)
    assert extent(loud.any(axis=1)[::-1]) == pytest.approx((height, height), abs=0.015)


def test_only_the_chosen_channel_is_drawn(served):
    assert np.nanmax(shades(spectrogram(served, min_db=-90, max_db=-10))) < 0.2


def test_the_level_of_white_noise_is_its_power_spectral_density(served):
    levels_db = -120 + 80 * shades(spectrogram(served, "white.rec", min_db=-120, max_db=-40))
    mean_db = 10 * np.log10(np.mean(10 ** (levels_db / 10)))
    assert mean_db == pytest.approx(10 * np.log10(0.01**2 / (RATE / 2)), abs=0.2)


def test_a_gap_is_hatched_and_silence_is_not(served, api, vault):
    is_gap = np.isnan(shades(spectrogram(served)))
    assert extent(is_gap.all(axis=0)) == extent(is_gap.any(axis=0)) == (0.6, 0.8)
    vault.add(NAME, wav(np.zeros((10 * RATE, 1), np.int16)))
    api.run()
    assert (shades(spectrogram(api)) == 0).all()


def test_a_slower_recording_ends_at_its_own_nyquist_frequency(served):
    values = shades(spectrogram(served, start="2024-01-01T00:00:08Z", end="2024-01-01T00:00:12Z"))
    assert not np.isnan(values[:, :200]).any()
    assert extent(np.isnan(values[:, 200:]).all(axis=1)) == (0, 0.5)


@pytest.mark.parametrize("end", ["2024-01-01T00:00:00.000000001Z", "2261-01-01"])
def test_the_shortest_and_the_longest_range_are_drawn(served, end):
    assert not np.isnan(shades(spectrogram(served, end=end))[-1, 0])


def test_ten_years_are_drawn_from_a_bounded_sample(vault, monkeypatch):
    vault.add(NAME, wav(noise(RATE)))
    vault.compress()
    tree, ranges = vault.ranges(max_gap_bytes=0, max_response_bytes=1)
    (span,) = tree.streams["rec"].all_spans
    days = [
        replace(span, start_ns=span.start_ns + day * DAY_NS, end_ns=span.end_ns + day * DAY_NS)
        for day in range(3650)
        if not 730 <= day < 1095
    ]
    tree.streams["rec"] = TreeTimeline("rec", days, StreamSettings())
    # The days share one archive, whose frames are kept, so the reads are counted and not decodes.
    places, read = [], Excerpts.read
    monkeypatch.setattr(Excerpts, "read", lambda *given: places.append(1) or read(*given))

    decade = TimeRange(span.start_ns, span.start_ns + 3650 * DAY_NS)
    picture = pictures.draw(
        ranges, Query("rec", decade, "spectrogram.png", picture={"height": 200})
    )
    png = joined(picture.download)
    assert len(places) == MAX_PLACES
    assert "Sampled" in Image.open(io.BytesIO(png)).text["Description"]
    is_gap = np.isnan(shades_in(png, picture.plot_area)).all(axis=0)
    assert extent(is_gap) == pytest.approx((0.2, 0.3), abs=0.002)


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"width": 100_000}, 422, "width"),
        ({"height": 10}, 422, "height"),
        ({"fft": 2**30}, 422, "fft"),
        ({"min_db": "nan"}, 422, "min_db"),
        ({"min_db": -20, "max_db": -40}, 422, "above min_db"),
        ({"min_hz": 5000}, 422, "from 0 to 4000"),
        ({"channel": 2}, 422, "no channel 2"),
        ({"start": "2024-01-01T00:00:06Z", "end": "2024-01-01T00:00:07Z"}, 404, "nearest data"),
    ],
)
def test_refusals_name_their_cause(served, query, status, cause):
    assert_problem(spectrogram(served, **query), status, cause)


def test_the_wrong_picture_for_a_stream_names_the_right_one(served):
    assert_problem(spectrogram(served, served.sonars["raw"], **BOTH_LINES), 422, "echogram")
    assert_problem(served.get("/v1/streams/rec/echogram.png", params=TEN_SECONDS), 422, "spectro")
    assert_problem(echogram(served, "raw", view="fan"), 404, "multibeam water column")
    assert_problem(echogram(served, "raw", channel=9), 422, "no channel 9")
    assert_problem(echogram(served, "wcd", angle=85), 404, "3 degrees of 85")


@pytest.mark.parametrize(
    ("suffix", "share"),
    [
        *((suffix, 1 / 1.1) for suffix in ("kmwcd", "wcd", "s7k")),
        *((suffix, 1 / 1.5) for suffix in ("raw", "hac", "xtf")),
    ],
)
def test_an_echogram_shows_the_seabed_and_the_pause_between_lines(served, suffix, share):
    values = shades(echogram(served, suffix))
    assert extent(np.isnan(values).all(axis=0)) == pytest.approx((0.25, 0.75), abs=0.01)
    brightest_row = np.nan_to_num(values).sum(axis=1).argmax()
    assert brightest_row / len(values) == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("suffix", ["all", "gsf"])
def test_older_soundings_are_drawn_like_those_of_today(served, suffix):
    values, expected = shades(echogram(served, suffix)), shades(echogram(served, "kmall"))
    assert extent(np.isnan(values).all(axis=0)) == pytest.approx((0.25, 0.75), abs=0.01)
    assert np.nanmedian(np.abs(values - expected)) < 0.1


def test_a_reson_ping_is_drawn_as_the_same_fan_as_a_kongsberg_one(served):
    reson, kongsberg = (shades(echogram(served, each, view="fan")) for each in ("s7k", "wcd"))
    assert np.nanmedian(np.abs(reson - kongsberg)) < 0.05


def test_a_sampled_echogram_says_so_and_keeps_its_gaps(served, monkeypatch):
    monkeypatch.setattr("hydrovault.products.pictures.echogram.MAX_PLACES", 1)
    answer = echogram(served, "kmwcd")
    assert "Sampled at 1 place." in Image.open(io.BytesIO(answer.content)).text["Description"]
    is_gap = np.isnan(shades(answer)).all(axis=0)
    assert is_gap[110:290].all()
    assert not is_gap[:80].any()
    assert not is_gap[305:380].any()


def test_soundings_are_drawn_across_the_swath(served):
    values = shades(echogram(served, "kmall"))
    assert extent(np.isnan(values).all(axis=0)) == pytest.approx((0.25, 0.75), abs=0.01)
    assert np.nanmax(values) - np.nanmin(values) > 0.9


@pytest.mark.parametrize("suffix", ["kmwcd", "wcd"])
def test_a_fan_is_to_scale_with_starboard_on_the_right(served, suffix):
    values = shades(echogram(served, suffix, view="fan", min_db=-40, max_db=0))
    rows, columns = np.nonzero(values > 0.6)
    across_m, depths_m = next(iter(LINE)).swath().xyz_m[1:]
    pixel_m = 1.03 * 1.1 * np.ptp(across_m) / values.shape[1]
    nadir = np.flatnonzero(~np.isnan(values[1])).mean()
    expected_m = np.interp((columns - nadir) * pixel_m, across_m, depths_m)
    assert len(rows) > 200
    # The seabed's relief, mirrored, would be off by about 2 m.
    assert np.median(np.abs(rows * pixel_m - expected_m)) < 1


def test_a_picture_of_lossy_data_says_so(api, vault):
    vault.add(NAME, wav(noise(RATE)))
    api.run(codec="wave", codec_options={"loss": 2})
    answer = spectrogram(api)
    image = Image.open(io.BytesIO(answer.content))
    red, green, _ = np.asarray(image, int)[:45].T
    assert (red > green + 60).any()
    assert image.text["Lossy"] == api.json("/v1/streams/rec")["lossy"]
    assert "Hydrovault-Lossy" in answer.headers
    assert ".lossy" in answer.headers["Content-Disposition"]


def test_extract_draws_the_same_pictures(served, tmp_path):
    def drawn(stream, times, *flags):
        given = [f"--{key}={value}" for key, value in times.items()]
        given += [f"--picture={key}={value}" for key, value in SMALL.items()]
        output = tmp_path / "picture.png"
        hydrovault(
            "extract", served.vault.archives, "--stream", stream, "-o", output, *given, *flags
        )
        return output.read_bytes()

    assert drawn("rec", TEN_SECONDS, "--channels=1") == spectrogram(served, channel=1).content
    fan = drawn(served.sonars["wcd"], BOTH_LINES, "--picture=view=fan")
    assert fan == echogram(served, "wcd", view="fan").content


def test_extract_names_the_options_of_a_picture(served, tmp_path):
    given = [f"--{key}={value}" for key, value in TEN_SECONDS.items()]
    given += ["--stream=rec", "--picture=colour=red", "-o", tmp_path / "picture.png"]
    assert "max_hz" in hydrovault("extract", served.vault.archives, *given, status=2).stderr


@pytest.mark.parametrize("suffix", SONARS)
def test_an_echogram_that_is_too_much_to_keep_looks_the_same(served, suffix, monkeypatch):
    (stream,) = (s["id"] for s in served.all("/v1/streams") if s["id"].endswith(f".{suffix}"))
    path = f"/v1/streams/{stream}/echogram.png"
    kept = served.get(path, params=BOTH_LINES)
    monkeypatch.setattr("hydrovault.products.pictures.echogram._KEPT_BYTES", 0)
    assert (200, kept.content) == (
        (again := served.get(path, params=BOTH_LINES)).status_code,
        again.content,
    )


@pytest.mark.parametrize(
    ("suffix", "query"),
    [
        ("kmall", {"min_db": -60}),
        ("kmall", {"max_db": 0}),
        ("kmall", {"angle": 30}),
        ("raw", {"angle": 30}),
        ("hac", {"angle": 30}),
        ("wcd", {"angle": 30, "view": "fan"}),
        ("wcd", {"channel": 1, "view": "fan"}),
    ],
)
def test_the_command_refuses_an_option_that_would_do_nothing(served, suffix, query, tmp_path):
    (stream,) = (s["id"] for s in served.all("/v1/streams") if s["id"].endswith(f".{suffix}"))
    flags = [f"--{key}={time}" for key, time in BOTH_LINES.items()]
    flags += [f"--picture={key}={value}" for key, value in query.items()]
    call = ["extract", str(served.vault.archives), f"--stream={stream}", f"-o{tmp_path}/a.png"]
    with pytest.raises(InvalidRequestError, match=f"{next(iter(query))} does not apply"):
        commands.main([*call, *flags], standalone_mode=False)
    assert echogram(served, suffix, **query).status_code == 200
    assert echogram(served, suffix, angle=0, channel=0).status_code == 200


def test_a_phone_gets_a_wide_sharp_plot_in_a_dark_frame(served):
    plain = spectrogram(served, width=360, height=320, min_db=-90, max_db=-10)
    look = {"width": 1080, "height": 960, "pixel_ratio": 3, "theme": "dark"}
    sharp = spectrogram(served, **look, min_db=-90, max_db=-10)
    areas = [[*map(int, a.headers["Hydrovault-Plot-Area"].split(","))] for a in (plain, sharp)]
    assert areas[0][2] > 0.8 * 360
    assert areas[1] == [3 * length for length in areas[0]]
    assert Image.open(io.BytesIO(sharp.content)).getpixel((0, 0)) == DARK.ground
    assert sharp.headers["ETag"] != spectrogram(served, **look | {"theme": "light"}).headers["ETag"]


def test_a_title_that_is_too_long_keeps_its_channel():
    size = Size(320, 200)
    values = np.full((size.plot.height, size.plot.width), np.nan, np.float32)
    plot = Plot(values, *[Axis("", 0, 1)] * 3, "")
    drawn = [draw_png(plot, size, f"{'long.' * 30}, channel {n}", None) for n in (3, 8)]
    assert len({Image.open(io.BytesIO(png)).tobytes() for png in drawn}) == 2


def echosounder_levels(vault, datagrams, **picture):
    """A ping's levels in each row, the picture's texts, and the stream."""
    vault.add("line.raw", b"".join(datagrams))
    vault.compress()
    tree, ranges = vault.ranges()
    (stream,) = tree.streams
    look = SMALL | {"min_db": -120, "max_db": 0} | picture
    query = Query(stream, TimeRange(LINE.start_ns, LINE.end_ns), "echogram.png", picture=look)
    found = pictures.draw(ranges, query)
    png = joined(found.download)
    levels_db = -120 + 120 * shades_in(png, found.plot_area)[:, 10]
    return levels_db, Image.open(io.BytesIO(png)).text, summary(tree.streams[stream])


@pytest.mark.parametrize("build", [cruise.ek60, partial(cruise.ek80, content="power")])
def test_an_echosounders_power_is_corrected_by_its_range_in_metres(vault, build):
    raw_db, raw_texts, stream = echosounder_levels(vault, build(LINE))
    levels_db, texts, _ = echosounder_levels(vault, build(LINE), spreading=20)
    assert (raw_texts["Colours"], texts["Colours"]) == ("Power (dB)", "Power + 20 log R (dB)")
    deepest_m = (len(next(iter(LINE)).echo(0)) - 1) * 1500 / 2 / LINE.sample_rate_hz
    ranges_m = (np.arange(200) + 0.5) / 200 * deepest_m
    is_shown = (raw_db > -119) & (levels_db < -1) & (ranges_m > 5)
    assert is_shown.sum() > 150
    assert np.abs(levels_db - raw_db - 20 * np.log10(ranges_m))[is_shown].max() < 1.2
    assert stream["channel_frequencies_hz"] == [38_000, 120_000]


def test_an_echosounders_channel_is_picked_and_named_by_its_frequency(vault):
    datagrams = cruise.ek60(LINE, (120, 38, 38))
    by_number = [echosounder_levels(vault, datagrams, channel=n)[0] for n in range(3)]
    for asked, number in ({}, 1), ({"channel": 2}, 2):
        levels_db, texts, stream = echosounder_levels(vault, datagrams, frequency_hz=38e3, **asked)
        assert [np.array_equal(levels_db, each) for each in by_number].index(True) == number
        assert texts["Description"].startswith(f"38 kHz, channel {number} (of 3)")
    assert stream["channel_frequencies_hz"] == [120_000, 38_000, 38_000]
    with pytest.raises(NotFoundError, match="choose from 38000, 120000"):
        echosounder_levels(vault, datagrams, frequency_hz=200e3)


def test_spreading_is_corrected_unless_the_scale_is_given_or_the_levels_have_it(served):
    def label(suffix, **query):
        return Image.open(io.BytesIO(echogram(served, suffix, **query).content)).text["Colours"]

    assert label("raw") == "Power + 20 log R (dB)"
    assert label("raw", max_db=0) == label("raw", spreading=0) == "Power of the samples (dB)"
    assert label("hac", spreading=40) == "Level (dB)"


def test_any_frame_of_an_echosounder_has_the_settings_that_its_arrays_have(vault, monkeypatch):
    monkeypatch.setattr(layout, "FRAME_BYTES", 3000)
    datagrams = cruise.ek80(replace(LINE, pings=12), content="power")
    (environment,) = (each for each in datagrams if b"<Environment" in each)
    datagrams.insert(len(datagrams) // 2, environment.replace(b"1500", b"1450"))
    vault.add("line.raw", b"".join(datagrams))
    vault.compress()
    tree = vault.tree()
    ((span,),) = vault.streams().values()
    pings = Pings.of([span], span.start_ns, span.end_ns, None, tree.cache.open)
    frames, whole = [pings.arrays_of(frame) for frame in pings.frames()], pings.arrays()
    assert (len(frames) > 3, set(whole["echo_sound_speed_m_s"])) == (True, {1450, 1500})
    for name in "echo_sound_speed_m_s", "echo_sample_interval_s":
        assert np.array_equal(np.concatenate([each[name] for each in frames]), whole[name])
