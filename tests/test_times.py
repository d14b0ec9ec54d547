import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrovault.errors import InvalidRequestError
from hydrovault.times import format_time, parse_duration, parse_time, parse_zone
from tests.typed_times import ACCEPTED, REFUSED

NOON_NS = 1_717_243_200 * 10**9


@pytest.mark.parametrize(("text", "moment"), ACCEPTED.items())
def test_what_people_type(text, moment):
    assert format_time(parse_time(text)) == moment


def test_a_date_alone_is_its_midnight():
    assert parse_time("2024-06-01") == NOON_NS - 12 * 3600 * 10**9


def test_nanoseconds_are_kept():
    assert parse_time("2024-06-01T12:00:00.000000001Z") == NOON_NS + 1
    assert parse_time("2024-06-01T12:00:00,5") == NOON_NS + 500_000_000


@given(st.integers(-(9 * 10**18), 9 * 10**18))
def test_text_and_back(time_ns):
    assert parse_time(format_time(time_ns)) == time_ns


@pytest.mark.parametrize(("text", "cause"), REFUSED.items())
def test_a_wrong_time_says_why(text, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        parse_time(text)


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../etc/passwd", "", "America", "a\0b"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InvalidRequestError, match="unknown time zone"):
        parse_zone(zone)


@pytest.mark.parametrize(
    ("seconds", "texts"),
    [
        (10, ["10", "10s", " 10 S ", "10.0", "10 seconds", "PT10S", "pt10s", "10000ms"]),
        (300, ["5m", "5min", "5 minutes", "PT5M"]),
        (5400, ["1.5h", "1h30m", "1h 30m", "PT1H30M"]),
        (90_000, ["1d1h", "P1DT1H"]),
        (0.25, [".25", "0.25s", "250ms", "PT0.25S"]),
    ],
)
def test_durations(seconds, texts):
    assert {text: parse_duration(text) for text in texts} == dict.fromkeys(texts, seconds * 10**9)


@pytest.mark.parametrize("text", ["", "-5", "s", "P", "PT", "P5M", "1y", "1h30", "1,000", "nan"])
def test_a_wrong_duration_is_refused(text):
    with pytest.raises(InvalidRequestError, match="not a length of time"):
        parse_duration(text)


def test_a_zone_that_could_be_meant_as_minutes_is_warned_of(caplog):
    parse_time("2022-09-25T17-05:00")
    assert caplog.messages == []
    parse_time("2022-09-25T17-05", "start")
    assert "start '2022-09-25T17-05' is read as 2022-09-25T22:00:00Z" in caplog.text
