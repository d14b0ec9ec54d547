"""The console reads exactly the times that the service reads."""

import random

from hydrovault.errors import InvalidRequestError
from hydrovault.times import format_time, parse_time
from tests.support.browser import chromium, visiting
from tests.typed_times import ACCEPTED, REFUSED

_READ = """async (texts) => {
    const { formatTime, parseTime } = await import("/console/time.js");
    return texts.map((text) => {
        try { return formatTime(parseTime(text)); } catch (error) { return `! ${error.message}`; }
    });
}"""


def mistyped(count):
    choose = random.Random(0)
    for text in choose.choices([*ACCEPTED, *filter(None, REFUSED)], k=count):
        at = choose.randrange(len(text))
        yield (
            text[:at]
            + choose.choice(["", *"0123456789-+:_. TWZ"])
            + text[at + choose.randrange(2) :]
        )


def as_the_service_reads(text):
    try:
        return format_time(parse_time(text))
    except InvalidRequestError:
        return None


def test_the_console_and_the_service_agree(api):
    texts = [*ACCEPTED, *REFUSED, *mistyped(5000)]
    with chromium() as browser, visiting(browser, api.base_url) as page:
        page.goto("/")
        read = dict(zip(texts, page.evaluate(_READ, texts), strict=True))
    assert {text: read[text] for text in ACCEPTED} == ACCEPTED
    assert {text: read[text] for text, cause in REFUSED.items() if cause not in read[text]} == {}
    moments = {text: None if seen.startswith("!") else seen for text, seen in read.items()}
    assert moments == {text: as_the_service_reads(text) for text in texts}
