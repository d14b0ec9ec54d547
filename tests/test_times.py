import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrovault.errors import InvalidRequestError
from hydrovault.times import format_time, parse_time, parse_zone

NOON_NS = 1_717_243_200 * 10**9


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-01T12:00:00Z",
        "2024-06-01T12:00:00",
        "2024-06-01 12:00",
        "2024-06-01t12z",
        "20240601T120000Z",
        "2024-06-01T14:00:00+02:00",
        "2024-06-01T14:00:00 02:00",
        "2024-06-01 14:00:00 0200",
        "2024-06-01T06:30:00-05:30",
        " 2024-06-01 12:00:00 UTC ",
    ],
)
def test_spellings_of_one_moment(text):
    assert parse_time(text) == NOON_NS


def test_a_date_alone_is_its_midnight():
    assert parse_time("2024-06-01") == NOON_NS - 12 * 3600 * 10**9


def test_nanoseconds_are_kept():
    assert parse_time("2024-06-01T12:00:00.000000001Z") == NOON_NS + 1
    assert parse_time("2024-06-01T12:00:00,5") == NOON_NS + 500_000_000


@given(st.integers(-(9 * 10**18), 9 * 10**18))
def test_text_and_back(time_ns):
    assert parse_time(format_time(time_ns)) == time_ns


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("yesterday", "not an ISO 8601"),
        ("", "not an ISO 8601"),
        ("2024-02-30", "not a real moment"),
        ("2024-06-01T12:00:00+99", "not a real moment"),
        ("9999-01-01", "outside the years"),
    ],
)
def test_a_wrong_time_says_why(text, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        parse_time(text)


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../etc/passwd", "", "America", "a\0b"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InvalidRequestError, match="unknown time zone"):
        parse_zone(zone)
