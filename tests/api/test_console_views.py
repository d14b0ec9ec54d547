"""The console as a portal's visitors and its staff use it: finding, zooming and browsing."""

import io
from urllib.parse import parse_qsl

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.service.tokens import Scope
from hydrovault.workers.model import Operation
from tests.support.browser import visiting
from tests.support.catalogs import add_stream, summary_of
from tests.support.console import drawn, plays_and_seeks, press
from tests.support.service import running
from tests.support.vault import NAME
from tests.support.wavs import noise, wav


def shown_range(page):
    return [page.get_by_label(f"{end} (UTC)").input_value() for end in ("Start", "End")]


def last_asked(page, route):
    url = next(url for url in reversed(page.requests) if f"/{route}?" in url)
    return dict(parse_qsl(url.partition("?")[2]))


def first_column(page):
    return page.locator("tbody td:first-child a")


def add_streams(api, seconds_by_id):
    service = api.service
    with service.database.writing() as session, writing_catalog(service.catalog, session) as writer:
        writer.add_all([summary_of(id, "a", 0, run_s=s) for id, s in seconds_by_id.items()])


def test_from_the_list_to_a_year_to_a_minute_to_sound_and_back(page, api, vault):
    for start in "20210601_000000", "20230314_150900", "20230314_151000", "20250601_000000":
        vault.add(f"north/rec_{start}.wav", wav(noise(60 * 500), 500))
    api.run()
    page.goto("/")
    expect(page.get_by_role("row", name="north.rec")).to_contain_text("4 min")
    page.get_by_role("link", name="north.rec").click()
    press(page, "Show 2023")
    drawn(page)
    year = ["2023-01-01T00:00:00Z", "2024-01-01T00:00:00Z"]
    assert shown_range(page) == year == list(last_asked(page, "spectrogram.png").values())[:2]
    expect(page.get_by_text("To listen, choose")).to_be_visible()

    for period in "Mar 2023", "14 Mar 2023", "14 Mar 2023, 15:00", "5 min from 14 Mar 2023, 15:05":
        press(page, f"Show {period}")
    press(page, "Show 14 Mar 2023, 15:09")
    drawn(page)
    minute = ["2023-03-14T15:09:00Z", "2023-03-14T15:10:00Z"]
    assert shown_range(page) == minute
    plays_and_seeks(page, 60)
    press(page, "Show 5 s from 14 Mar 2023, 15:09:05")
    press(page, "Show 14 Mar 2023, 15:09:07")
    plays_and_seeks(page, 1)

    for _ in range(2):
        page.go_back()
    expect(page.locator("audio")).to_have_js_property("duration", 60)
    assert shown_range(page) == minute
    for _ in range(5):
        page.go_back()
    expect(page.get_by_label("Show Dec 2023")).to_be_visible()
    assert shown_range(page) == year


def test_levels_are_computed_drawn_and_saved_in_the_pictures_unit(page, api, vault):
    for start in "0101_000000", "0102_000000":
        vault.add(f"rec_2024{start}.wav", wav(noise(120 * 200, 2), 200))
    api.run()
    api.patch("/v1/streams/rec", json={"calibrations": [{"full_scale_db": 170}]})
    page.goto("/#/streams/rec?start=2024-01-01&end=2024-01-03&channel=1&max_hz=90")
    press(page, "Compute levels")
    expect(page.get_by_role("heading", level=1)).to_contain_text("successful")
    page.go_back()
    page.get_by_label("Each column").select_option("mean")
    drawn(page)
    expect(page.get_by_role("button", name="Compute levels")).to_be_hidden()
    expect(page.locator(".percentiles img")).to_be_visible()
    assert last_asked(page, "spectrogram.png")["statistic"] == "mean"
    assert last_asked(page, "percentiles.png").items() >= {"channel": "1", "max_hz": "90"}.items()

    page.get_by_label("Format").select_option("npz")
    with page.expect_download() as download:
        press(page, "Download")
    saved = np.load(download.value.path())
    asked = {
        "start": "2024-01-01",
        "end": "2024-01-03",
        "channel": 1,
        "unit": "upa",
        "format": "npz",
    }
    expected = np.load(io.BytesIO(api.get("/v1/streams/rec/levels", params=asked).content))
    np.testing.assert_array_equal(saved["psd_db"], expected["psd_db"])


def test_an_address_keeps_the_whole_view_and_a_phone_gets_a_sharp_dark_picture(
    browser, page, api, vault
):
    vault.add(NAME, wav(noise(8000, 2), 2000))
    api.run()
    api.patch("/v1/streams/rec", json={"calibrations": [{"full_scale_db": 170}]})
    page.goto("/#/streams/rec")
    drawn(page)
    assert last_asked(page, "spectrogram.png")["unit"] == "auto"
    press(page, "Zoom in")
    chosen = {"Channel": "1", "Unit": "dbfs", "Frequency": "log", "FFT size": "256", "Speed": "2"}
    for label, value in chosen.items():
        page.get_by_role("combobox", name=label).select_option(value)
    for label, value in {"From Hz": "20", "Up to Hz": "900", "Min dB": "-90"}.items():
        page.get_by_label(label).fill(value)
        page.keyboard.press("Enter")

    phone = {"viewport": {"width": 360, "height": 700}, "device_scale_factor": 2}
    with visiting(browser, api.base_url, color_scheme="dark", **phone) as other:
        other.goto(page.url)
        drawn(other)
        asked = last_asked(other, "spectrogram.png")
        width = other.locator(".picture img").bounding_box()["width"]
        assert int(asked.pop("width")) == pytest.approx(2 * max(width, 320), abs=1)
        assert asked.items() >= {
            "start": "2024-01-01T00:00:01Z", "end": "2024-01-01T00:00:03Z", "channel": "1",
            "unit": "dbfs", "scale": "log", "fft": "256", "min_hz": "20", "max_hz": "900",
            "min_db": "-90",
        }.items()  # fmt: skip
        expect(other.locator("audio")).to_have_js_property("playbackRate", 2)
        for is_dark in True, False:
            shot = Image.open(
                io.BytesIO(other.locator(".card:has(.picture)").screenshot(animations="disabled"))
            )
            edge = [shot.convert("L").getpixel((x, shot.height // 2)) for x in (8, 24)]
            assert edge[0] == edge[1]  # The card, and the picture's margin.
            assert (edge[0] < 64) == is_dark
            press(other, "Dark theme")
            drawn(other)


def test_streams_are_sorted_and_searched_across_the_services_pages(page, api):
    add_streams(api, {f"s{n}": 10 for n in range(1010)} | {"z-long": 3000, "z-short": 1})
    page.goto("/")
    expect(page.get_by_role("heading", level=1)).to_contain_text("1,012 streams")
    expect(first_column(page).nth(2)).to_have_text("s2")
    page.get_by_role("link", name="Data", exact=True).click()
    expect(first_column(page).first).to_have_text("z-short")
    page.get_by_label("Sort by").select_option("-data")
    expect(first_column(page).first).to_have_text("z-long")
    press(page, "Next")
    expect(page.get_by_text("Page 2 of 51")).to_be_visible()
    page.get_by_label("Search").fill("Z-")
    expect(first_column(page)).to_have_text(["z-long", "z-short"])
    page.go_back()
    expect(page.get_by_text("Page 2 of 51")).to_be_visible()
    expect(page.get_by_label("Search")).to_have_value("")


def test_the_map_joins_neighbours_across_the_antimeridian_and_narrows_the_list(page, api, vault):
    places = {"east": [-17, 179.99], "west": [-17, -179.99], "far": [-40, 150], "Бухта": None}
    for name in places:
        vault.add(f"{name}_20240101_000000.wav", wav(noise(80)))
    api.run()
    for name in "east", "west", "far":
        api.patch(f"/v1/streams/{name}", json={"metadata": {"position": places[name]}})
    page.goto("/")
    expect(page.get_by_role("cell", name="Бухта_20240101_000000.wav")).to_be_visible()
    expect(page.get_by_text("1 stream with no position")).to_be_visible()
    expect(page.locator(".land[d^='M']")).to_have_count(3)
    page.locator(".marker", has_text="2 streams").click()
    expect(first_column(page)).to_have_text(["east", "west"])
    east, west = (page.locator(f".marker[href$='{name}'] circle") for name in ("east", "west"))
    assert east.bounding_box()["x"] + 100 < west.bounding_box()["x"]
    west.click()
    expect(page.locator(".facts")).to_contain_text("17°S, 179.99°W")


def test_a_timeline_of_thousands_of_spans_is_whole(page, api):
    add_stream(api.service, "cycled", 1200, runs=600, step_s=300)
    page.route("**/*.png?*", lambda route: route.abort())  # Its archives do not exist.
    page.goto("/#/streams/cycled")
    expect(page.get_by_text("Gaps under 15 min show when you zoom in")).to_be_visible()
    press(page, "Show 2 Jan 2010")
    expect(page.get_by_text("6 h of data in 288 spans")).to_be_visible()


def test_files_show_their_warnings_and_checks_and_give_their_originals(page, api, vault):
    odd = "<img src=x> Бухта.wav"
    vault.add(NAME, wav(noise(80_000)))
    original = vault.add(odd, wav(noise(800))).read_bytes()
    job = api.run()
    page.goto("/#/files")
    expect(first_column(page)).to_have_text([odd, NAME])
    page.get_by_label("Show").select_option("warned")
    expect(first_column(page)).to_have_text([odd])
    first_column(page).click()
    expect(page.locator(".note")).to_contain_text("no start time")
    with page.expect_download() as download:
        press(page, "Download the original")
    assert download.value.path().read_bytes() == original
    assert download.value.suggested_filename.endswith("Бухта.wav")
    press(page, "Verify now")
    expect(page.get_by_role("heading", level=1)).to_contain_text("successful")
    page.go_back()
    expect(page.locator(".badge")).to_contain_text("verified 20")
    assert page.locator("main img").count() == 0

    page.goto(f"/#/jobs/{job['id']}")
    with page.expect_download() as download:
        press(page, "Download manifest")
    assert odd.encode() in download.value.path().read_bytes()
    page.get_by_role("link", name="Stores").click()
    saving = 1 - job["bytes_out"] / job["bytes_in"]
    expect(page.locator(".card", has_text="saved")).to_contain_text(f"archive {saving:.1%} saved")


def test_a_job_takes_a_browsed_folder_and_metadata_and_so_does_its_copy(page, api, vault):
    for key in f"2024/<b>north/{NAME}", "2024/<b>north/notes.txt", f"2024/south/{NAME}":
        vault.add(key, wav(noise(80)))
    page.goto("/#/jobs")
    press(page, "Browse for the source folder")
    for name in "2024/", "<b>north/", "Choose this folder":
        press(page, name)
    expect(page.get_by_label("Source prefix")).to_have_value("2024/<b>north/")
    page.get_by_text("Options").click()
    page.get_by_label("Only files like").fill("*.{flac,{aif,wav}}, *[,.]wav")
    for number, pair in enumerate([("site", "a = b, c"), ("depth_m", "80")]):
        for label, text in zip(("Metadata key", "Metadata value"), pair, strict=True):
            page.get_by_label(label).nth(number).fill(text)
    press(page, "Preview")
    page.get_by_role("link", name="Edit a copy").click()
    press(page, "Start")
    expect(page.get_by_role("heading", level=1)).to_contain_text("<b>north/ successful")
    assert [file["metadata"] for file in api.all("/v1/files")] == [
        {"site": "a = b, c", "depth_m": "80"}
    ]


def test_the_form_starts_every_operation_that_removes_nothing(page, api, vault):
    vault.add(NAME, wav(noise(800)))
    for operation in [each for each in Operation if each is not Operation.RM]:
        page.goto(f"/#/jobs?operation={operation}")
        press(page, "Start")
        expect(page.get_by_role("heading", level=1)).to_contain_text("successful")
        assert api.json("/v1/jobs")["items"][0]["operation"] == operation


def test_the_public_is_offered_only_what_it_may_have(browser, vault):
    vault.add(NAME, wav(noise(800)))
    with running(vault, public_read=True) as api, visiting(browser, api.base_url) as page:
        api.run()
        _, secret = api.service.tokens.create("archivist", Scope.WRITE)
        page.goto("/#/files")
        first_column(page).click()
        expect(page.get_by_text("Not verified yet")).to_be_visible()
        expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(
            ["Streams", "Files", "API"]
        )
        expect(page.get_by_role("button", name="Verify now")).to_have_count(0)
        press(page, "Token")
        expect(page.get_by_role("dialog")).to_contain_text("You see what is public")
        page.get_by_label("Token", exact=True).fill(secret)
        page.keyboard.press("Enter")
        expect(page.get_by_role("button", name="Verify now")).to_be_visible()
        expect(page.get_by_role("link", name="Jobs")).to_be_visible()
        expect(page.get_by_role("banner")).to_contain_text("archivist")


def test_a_route_can_be_tried_from_the_reference(page, api):
    add_streams(api, {"tried": 10})
    page.goto("/docs#/streams/list_streams")
    press(page, "Try it out")
    press(page, "Dark theme")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"id": "tried"')
    expect(page.locator(".curl-command")).to_contain_text(f"{api.base_url}/v1/streams?")
