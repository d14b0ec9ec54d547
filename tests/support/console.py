"""What a user does in the console, for the tests that drive it."""

import os
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.programs import require


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def drawn(page):
    expect(page.locator(".picture")).to_have_attribute("aria-busy", "false")
    expect(page.locator(".picture img")).not_to_have_js_property("naturalWidth", 0)


def drag(page, selector, first, last):
    box = page.locator(selector).bounding_box()
    page.mouse.move(box["x"] + first * box["width"], box["y"] + 10)
    page.mouse.down()
    page.mouse.move(box["x"] + last * box["width"], box["y"] + 10)
    page.mouse.up()


def chosen_seconds(page):
    times = (page.get_by_label(f"{end} (UTC)").input_value() for end in ("Start", "End"))
    return [60 * int(time[14:16]) + float(time[17:-1]) for time in times]


def plays_and_seeks(page, seconds):
    audio = page.locator("audio")
    expect(audio).to_have_js_property("duration", seconds)
    for place in (0, 0.8 * seconds):
        reached = audio.evaluate(
            """async (audio, place) => {
                audio.currentTime = place;
                await audio.play();
                while (audio.currentTime < place + 0.1 && !audio.error) {
                    await new Promise((resolve) => setTimeout(resolve, 20));
                }
                audio.pause();
                return [audio.error?.message, audio.played.start(audio.played.length - 1)];
            }""",
            place,
        )
        assert reached == [None, pytest.approx(place, abs=0.05)]


def run_copied_line(page, folder, **variables):
    require("curl")
    press(page, "Copy curl line")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    line = page.evaluate("navigator.clipboard.readText()")
    assert line.isprintable()
    folder.mkdir()
    subprocess.run(["sh", "-c", line], cwd=folder, env=os.environ | variables, check=True)
    return line
