"""The console in a real browser, against the real service."""

import io
import shutil
import threading

import numpy as np
import pytest
import soundfile
from PIL import Image
from playwright.sync_api import expect

from hydrovault.service.tokens import Scope
from hydrovault.simulate import cruise
from hydrovault.stores.local import LocalStore
from tests.support.browser import visiting
from tests.support.console import (
    chosen_seconds,
    drag,
    drawn,
    plays_and_seeks,
    press,
    run_copied_line,
)
from tests.support.vault import NAME
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

HOSTILE = "<img src=x> \"a\" 'b' $(touch made)\nc"


def downloaded(page):
    with page.expect_download() as download:
        press(page, "Download")
    assert download.value.suggested_filename.startswith("rec_20240101T")
    return download.value.path().read_bytes()


def test_from_an_empty_service_to_sound(page, api, vault, tmp_path):
    samples = noise(60 * 2000, 2)
    vault.add(NAME, wav(samples[:40_000], 2000))
    vault.add("rec_20240101_000030.wav", wav(samples[60_000:], 2000))
    page.goto("/")
    page.get_by_role("link", name="Start a job").click()
    expect(page.get_by_text("No job has been started")).to_be_visible()

    press(page, "Preview")
    expect(page.get_by_role("heading", level=1)).to_have_text("Preview raw:/ successful")
    assert api.all("/v1/streams") == []
    press(page, "Start this job")
    expect(page.get_by_role("heading", level=1)).to_have_text("Compress raw:/ successful")
    expect(page.locator(".facts")).to_contain_text("Saved")

    page.get_by_role("link", name="rec", exact=True).first.click()
    expect(page.get_by_text("50 s of data in 2 spans")).to_be_visible()
    drawn(page)
    plays_and_seeks(page, 60)

    drag(page, ".timeline", 0.9, 0.6)
    assert chosen_seconds(page) == pytest.approx([36, 54], abs=0.2)
    drawn(page)
    drag(page, ".plot", 0.25, 0.5)
    start, end = chosen_seconds(page)
    assert [start, end] == pytest.approx([40.5, 45], abs=0.2)
    saved = downloaded(page)
    heard = soundfile.read(io.BytesIO(saved), dtype="int16")[0]
    np.testing.assert_array_equal(heard, samples[round(start * 2000) : round(end * 2000)])
    run_copied_line(page, tmp_path / "curl")
    assert [path.read_bytes() for path in (tmp_path / "curl").iterdir()] == [saved]


@pytest.mark.parametrize("workers", ["allow", "block"])
def test_sound_plays_and_seeks_with_a_token(browser, api, vault, tmp_path, workers):
    vault.add(NAME, wav(noise(60 * 50_000), 50_000))
    api.run()
    _, secret = api.service.tokens.create("listener", Scope.READ)
    options = {"service_workers": workers, "permissions": ["clipboard-read", "clipboard-write"]}
    with visiting(browser, api.base_url, **options) as page:
        if workers == "block":  # As on plain HTTP to another machine.
            page.add_init_script("delete Navigator.prototype.serviceWorker")
        page.goto("/#/streams/rec")
        for reason, given in [("needs a token", "hv_wrong"), ("refused that token", secret)]:
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            page.get_by_label("Token", exact=True).fill(given)
            page.keyboard.press("Enter")
        drawn(page)
        plays_and_seeks(page, 60)
        is_streamed = page.locator("audio").get_attribute("src").startswith("http")
        assert is_streamed == (workers == "allow")
        saved = downloaded(page)
        line = run_copied_line(page, tmp_path / "curl", HYDROVAULT_TOKEN=secret)
        assert [path.read_bytes() for path in (tmp_path / "curl").iterdir()] == [saved]
        assert not any(secret in text for text in [line, page.url, *page.requests])

        page.get_by_role("link", name="Jobs").click()
        expect(page.get_by_text("Your token may only read")).to_be_visible()
        expect(page.get_by_role("button", name="Start")).to_have_count(0)


def test_names_and_errors_stay_text(page, api, vault, tmp_path):
    vault.add(f"{HOSTILE}/{HOSTILE}.hva", b"not an archive")
    page.goto(f"/#/jobs/{api.run('verify', f'raw:{HOSTILE}/', None)['id']}")
    expect(page.locator(".name")).to_have_text(f"{HOSTILE}/{HOSTILE}.hva")
    expect(page.locator(".note.failed")).to_contain_text("<img src=x>")
    assert page.locator("main img").count() == 0

    page.get_by_text("From a shell").click()
    run_copied_line(page, tmp_path / "curl")
    assert list((tmp_path / "curl").iterdir()) == []
    assert [job["source"]["prefix"] for job in api.all("/v1/jobs")] == [f"{HOSTILE}/"] * 2

    page.goto("/#/streams/<img src=x>")
    expect(page.get_by_role("alert")).to_contain_text("no stream '<img src=x>'")


def test_warnings_are_counted_and_narrow_the_items(page, api, vault):
    vault.add(NAME, wav(noise(80)))
    vault.add("untimed.wav", wav(noise(80)))
    page.goto(f"/#/jobs/{api.run('compress')['id']}")
    expect(page.locator(".facts")).to_contain_text("1 no_time")
    expect(page.locator("tbody tr")).to_have_count(2)
    page.get_by_label("Warning").select_option("no_time")
    expect(page.locator("tbody .name")).to_have_text(["untimed.wav"])


def test_a_job_is_cancelled_and_retried(page, vault, monkeypatch):
    vault.add(NAME, wav(noise(1000)))
    gate, read = threading.Event(), LocalStore._read
    monkeypatch.setattr(LocalStore, "_read", lambda *given: gate.wait() and read(*given))
    try:
        page.goto("/#/jobs")
        press(page, "Start")
        press(page, "Cancel job")
        expect(page.get_by_role("heading", level=1)).to_contain_text("dismissed")
    finally:
        gate.set()
    press(page, "Retry")
    expect(page.get_by_role("heading", level=1)).to_contain_text("successful")


def test_originals_are_checked_and_archives_repaired(page, api, vault):
    vault.add(NAME, wav(noise(1000)))
    api.run()
    shutil.move(vault.archives, vault.restored)
    for operation, status in ("check", "failed"), ("repair", "successful"), ("check", "successful"):
        page.goto("/#/jobs")
        page.get_by_label("Operation").select_option(operation)
        if operation == "repair":
            page.get_by_label("Copy's store").select_option("restored")
        press(page, "Start")
        expect(page.get_by_role("heading", level=1)).to_contain_text(status)


def test_a_keyboard_chooses_a_range_and_mistakes_are_explained(page, api, vault):
    vault.add(NAME, wav(noise(8000), 1000))
    api.run()
    page.goto("/#/streams/rec")
    page.locator(".timeline").press("ArrowUp")
    page.keyboard.press("ArrowRight")
    assert chosen_seconds(page) == [4, 8]
    page.reload()
    drawn(page)
    assert chosen_seconds(page) == [4, 8]

    page.get_by_label("End (UTC)").fill("2024-02-30")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("is not a time")
    page.goto("/#/streams/rec?start=2025-01-01&end=2025-01-01T01:00")
    expect(page.get_by_role("alert")).to_contain_text(["nearest data", "No sound"])


def test_a_slow_timeline_only_delays_the_picture(page, api, vault):
    vault.add(NAME, wav(noise(1000)))
    api.run()
    page.clock.install()
    held = []
    page.route("**/availability?*", lambda route: held.append(route))
    page.goto("/#/streams/rec")
    wait_for(lambda: page.screenshot() and held)  # A screenshot makes the browser lay the page out.
    page.clock.run_for(1000)
    held[0].continue_()
    drawn(page)


def test_every_view_fits_a_narrow_screen(page, api, vault):
    vault.add(f"{'long' * 30}/line.kmwcd", b"".join(cruise.kmwcd(cruise.Line(pings=2))))
    job, (stream,) = api.run(), api.all("/v1/streams")
    page.set_viewport_size({"width": 360, "height": 700})
    for path, awaited in [
        ("/#/streams", "text=Multibeam pings"),
        ("/#/files", "text=line.kmwcd"),
        (f"/#/files/{api.all('/v1/files')[0]['id']}", "text=SHA-256"),
        ("/#/stores", "text=Originals"),
        ("/#/jobs", "text=Start a job"),
        (f"/#/jobs/{job['id']}", ".name"),
        (f"/#/streams/{stream['id']}", ".picture img"),
        ("/docs", "text=/spectrogram.png"),
    ]:
        page.goto(path)
        expect(page.locator(awaited)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_sonar_shows_the_controls_that_apply_and_is_saved_with_its_navigation(page, api, vault):
    for suffix, build in {"kmall": cruise.kmall, "kmwcd": cruise.kmwcd}.items():
        vault.add(f"line.{suffix}", b"".join(build(cruise.Line())))
    api.run()
    page.goto("/#/streams/EM2040-40-1001.kmwcd")
    drawn(page)
    page.get_by_label("Beam (° to port)").fill("30")
    page.get_by_label("View").select_option("fan")
    expect(page.get_by_label("Beam (° to port)")).to_be_hidden()
    expect(page.get_by_label("Min dB")).to_be_visible()

    page.goto("/#/streams/EM2040-40-1001.kmall")
    expect(page.get_by_label("Min dB")).to_be_hidden()
    drawn(page)
    with page.expect_download() as download:
        press(page, "Download")
    assert "navigation=true" in download.value.url
    assert b"#MRZ" in download.value.path().read_bytes()


def test_an_echosounders_channel_is_chosen_by_its_frequency(page, api, vault):
    vault.add("line.raw", b"".join(cruise.ek60(cruise.Line(pings=2), (38, 120))))
    api.run()
    page.goto("/")
    page.get_by_role("row", name="Echosounder pings").get_by_role("link").click()
    drawn(page)
    with page.expect_response("**/echogram.png?*") as asked:
        page.get_by_label("Channel").select_option(label="120 kHz")
    description = Image.open(io.BytesIO(api.get(asked.value.url).content)).text["Description"]
    assert description.startswith("120 kHz")
