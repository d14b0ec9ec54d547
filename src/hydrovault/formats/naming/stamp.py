"""A time as it is written in a name."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from hydrovault.times import YEARS, fraction_ns, parse_zone

MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip

# As in strptime, 68 is 2068 and 69 is 1969.
_CENTURY_PIVOT = 69


@dataclass(frozen=True)
class Stamp:
    """A time as a name writes it, with its zone if it states one."""

    clock: datetime
    """The reading of the recorder's clock, in no zone yet."""
    fraction_ns: int
    zone: tzinfo | None


def read_stamp(fields: Mapping[str, str | None]) -> Stamp | None:
    """The stamp in fields named by their strptime letters, or None if it is no real time."""

    def number(code: str, default: int = 0) -> int:
        return int(fields.get(code) or default)

    try:
        zone = parse_zone(text) if (text := fields.get("z")) else None
        if fields.get("s"):
            clock = datetime(1970, 1, 1) + timedelta(seconds=number("s"))  # noqa: DTZ001
            zone = parse_zone("UTC")
        else:
            clock = _date(fields).replace(hour=number("H"), minute=number("M"), second=number("S"))
    except ValueError:
        return None
    return Stamp(clock, fraction_ns(fields.get("f")), zone) if clock.year in YEARS else None


def _date(fields: Mapping[str, str | None]) -> datetime:
    if (year := fields.get("Y")) is None:
        short = int(fields.get("y") or "")
        year = str(short + (1900 if short >= _CENTURY_PIVOT else 2000))
    if day_of_year := fields.get("j"):
        day = datetime.strptime(f"{year} {day_of_year}", "%Y %j")  # noqa: DTZ007
        if day.year != int(year):  # strptime takes day 366 of a common year for New Year's Day.
            raise ValueError(f"{year} has no day {day_of_year}")
        return day
    if word := (fields.get("b") or fields.get("B") or "").lower():
        month = MONTHS.index(next((each for each in MONTHS if word == each[:3]), word)) + 1
    else:
        month = int(fields.get("m") or "")
    return datetime(int(year), month, int(fields.get("d") or ""))  # noqa: DTZ001
