"""Private. Times as integer nanoseconds since 1970 in UTC, and their ISO 8601 text."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hydrovault.errors import InvalidRequestError

SECOND_NS = 1_000_000_000

# The whole years that fit in 64 bits of nanoseconds.
YEARS = range(1678, 2262)

LATEST_NS = 9_214_000_000 * SECOND_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# A space may stand for "T", and for a "+" that a URL turned into one.
_ISO_TIME = re.compile(
    r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)"
    r"(?:[T ](?P<hour>\d\d)(?::?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"(?P<zone> ?Z| UTC| ?[-+ ]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII | re.I)


def parse_time(text: str, what: str = "time") -> int:
    """An ISO 8601 time or date. Without a zone it is UTC."""
    problem = "is not an ISO 8601 time"
    if match := _ISO_TIME.fullmatch(text.strip()):
        fields = match.group("year", "month", "day", "hour", "minute", "second")
        year, month, day, hour, minute, second = (int(field or 0) for field in fields)
        try:
            zone = parse_zone(_with_sign((match["zone"] or "Z").strip()))
            moment = datetime(year, month, day, hour, minute, second, tzinfo=zone)
        except ValueError:
            problem = "is not a real moment"
        else:
            if year in YEARS:
                return to_ns(moment) + fraction_ns(match["fraction"])
            problem = f"is outside the years {YEARS[0]} to {YEARS[-1]}"
    raise InvalidRequestError(f"{what} {text[:60]!r} {problem}; write it as 2022-09-25T22:34:50Z")


def _with_sign(zone: str) -> str:
    return f"+{zone}" if zone[0].isdigit() else zone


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
