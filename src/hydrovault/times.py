"""Private. Times as integer nanoseconds since 1970 in UTC, and their ISO 8601 text."""

import logging
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hydrovault.errors import InvalidRequestError

_log = logging.getLogger(__name__)

SECOND_NS = 1_000_000_000

# The whole years that fit in 64 bits of nanoseconds.
YEARS = range(1678, 2262)

LATEST_NS = 9_214_000_000 * SECOND_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

DAY_NS = 86_400 * SECOND_NS

# The console's time.js reads the same forms, and tests/typed_times.py holds both to them.
_TIME = re.compile(
    r"(?P<year>\d{4})-?"
    r"(?:(?P<month>\d\d)-?(?P<day>\d\d)|(?P<ordinal>\d{3})|W(?P<week>\d\d)-?(?P<weekday>\d))"
    r"(?:[T _](?P<hour>\d\d)(?::?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    # A space may stand for a "+" that a URL turned into one.
    r"(?P<zone> ?(?:Z|UTC|GMT)| ?[-+ ]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
# Times as file names have them: 20220925-223500, 20220925223500 and 2022-09-25_22-35-00.
_COMPACT = re.compile(r"^(\d{8})[-.]?(\d{6})(?!\d)", re.ASCII)
_HYPHENATED = re.compile(r"([T _]\d\d)-(\d\d)-(\d\d)", re.ASCII | re.IGNORECASE)
# In 17-05 and in 22:35 05 the last number could be a zone, or more of the time. ISO 8601
# makes it a zone, and programs rely on that. After a _, which is no ISO 8601, it is refused.
_AMBIGUOUS = re.compile(r"[T _]\d\d(?:-|(?::?\d\d)? )\d\d$", re.ASCII | re.IGNORECASE)

_NUMBER = r"(\d{1,12}(?:\.\d{0,9})?|\.\d{1,9})"
_DURATIONS = (
    re.compile(
        rf"(?:{_NUMBER} ?w(?:eeks?)? ?)?(?:{_NUMBER} ?d(?:ays?)? ?)?(?:{_NUMBER} ?h(?:ours?)? ?)?"
        rf"(?:{_NUMBER} ?m(?:in(?:ute)?s?)? ?)?(?:{_NUMBER} ?s(?:ec(?:ond)?s?)? ?)?"
        rf"(?:{_NUMBER} ?ms)?",
        re.ASCII | re.IGNORECASE,
    ),
    re.compile(
        rf"P(?:{_NUMBER}W)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?",
        re.ASCII | re.IGNORECASE,
    ),
)
_UNITS_NS = (7 * DAY_NS, DAY_NS, 3600 * SECOND_NS, 60 * SECOND_NS, SECOND_NS, SECOND_NS // 1000)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII | re.I)


def parse_time(text: str, what: str = "time") -> int:
    """An ISO 8601 time or date, or a time as file names have it. Without a zone it is UTC."""
    plain = _HYPHENATED.sub(r"\1:\2:\3", _COMPACT.sub(r"\1T\2", text.strip()))
    if not (match := _TIME.fullmatch(plain)):
        problem = "is not an ISO 8601 time with a full date"
    elif (doubt := _AMBIGUOUS.search(plain)) and doubt[0].startswith("_"):
        problem = (
            f"is ambiguous, since its last {plain[-2:]} could be a zone or a part of the time "
            "(a zone is clear as +05:00 or -05:00)"
        )
    elif int(match["year"]) not in YEARS:
        problem = f"is outside the years {YEARS[0]} to {YEARS[-1]}"
    else:
        try:
            time_ns = _moment_ns(match)
        except ValueError:
            problem = "is not a real moment"
        else:
            if doubt:
                note = "%s %r is read as %s, since its last %s is a zone in ISO 8601"
                _log.warning(note, what, text, format_time(time_ns), plain[-2:])
            return time_ns
    raise InvalidRequestError(f"{what} {text[:60]!r} {problem}; write it as 2022-09-25T22:34:50Z")


def _moment_ns(match: re.Match[str]) -> int:
    hour, minute, second = (int(each or 0) for each in match.group("hour", "minute", "second"))
    day, zone = _day(match), parse_zone(_with_sign((match["zone"] or "Z").strip()))
    part_ns = fraction_ns(match["fraction"])
    clock_ns = ((hour * 60 + minute) * 60 + second) * SECOND_NS
    whole_ns = to_ns(datetime(day.year, day.month, day.day, tzinfo=zone)) + clock_ns
    # Unix time has no leap seconds: one that ends a UTC day counts as the next day's first second.
    last_second = 60 if whole_ns % DAY_NS == 0 else 59
    if minute > 59 or second > last_second or (hour > 23 and clock_ns + part_ns != DAY_NS):
        raise ValueError
    return whole_ns + part_ns


def _day(match: re.Match[str]) -> date:
    year = int(match["year"])
    if match["month"]:
        return date(year, int(match["month"]), int(match["day"]))
    if match["week"]:
        return date.fromisocalendar(year, int(match["week"]), int(match["weekday"]))
    if (day := date(year, 1, 1) + timedelta(int(match["ordinal"]) - 1)).year != year:
        raise ValueError
    return day


def parse_duration(text: str, what: str = "duration") -> int:
    """Nanoseconds, from seconds alone or a form such as `10s`, `5m`, `1h30m` or `PT10S`."""
    plain = text.strip()
    if re.fullmatch(_NUMBER, plain, re.ASCII):
        plain += "s"
    for pattern in _DURATIONS:
        if (match := pattern.fullmatch(plain)) and any(match.groups()):
            counts = zip(match.groups(), _UNITS_NS, strict=False)
            return round(sum(Fraction(count) * unit_ns for count, unit_ns in counts if count))
    raise InvalidRequestError(
        f"{what} {text[:60]!r} is not a length of time; write it as 10, 10s, 5m, 2h, 1d or PT10S"
    )


def _with_sign(zone: str) -> str:
    return f"+{zone}" if zone[0].isdigit() else zone


def times_between(start_ns: int | None, end_ns: int | None) -> range:
    """Gives the times from a start to before an end. None leaves that side open."""
    return range(
        -LATEST_NS if start_ns is None else start_ns, LATEST_NS + 1 if end_ns is None else end_ns
    )


def format_time(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, SECOND_NS)
    fraction = f".{nanoseconds:09d}".rstrip("0") if nanoseconds else ""
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def parse_zone(text: str) -> tzinfo:
    """An IANA zone such as `Europe/Paris`, or an offset such as `-05:00`."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InvalidRequestError(
            f"unknown time zone {text[:60]!r}; give a name such as America/New_York "
            "or an offset such as -05:00"
        ) from None


def to_ns(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def fraction_ns(digits: str | None) -> int:
    """The digits after a decimal point in seconds, as nanoseconds."""
    return int((digits or "").ljust(9, "0"))
