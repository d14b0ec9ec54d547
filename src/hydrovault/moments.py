"""Times as users give and get them, to and from integer nanoseconds."""

from datetime import UTC, date, datetime

import numpy as np

from hydrovault.errors import InvalidRequestError
from hydrovault.times import format_time, parse_time

Moment = str | date | np.datetime64
"""A `datetime` is a `date`. Without a zone, each is UTC."""


def nanoseconds(moment: Moment, what: str) -> int:
    # All go through text. NumPy's own casts wrap round in silence past the year 2262, and
    # arithmetic on a pandas.Timestamp as a datetime would drop its nanoseconds.
    if isinstance(moment, np.datetime64):
        is_coarse = np.datetime_data(moment.dtype)[0] in ("Y", "M")
        moment = str(np.datetime_as_string(moment, "D" if is_coarse else None))
    elif isinstance(moment, datetime) and moment.tzinfo is not None:
        moment = moment.astimezone(UTC).isoformat()
    elif isinstance(moment, date):
        moment = moment.isoformat()
    if not isinstance(moment, str):
        raise InvalidRequestError(
            f"{what} {moment!r:.60} is not a time; give ISO 8601 text, a datetime "
            "or a numpy.datetime64"
        )
    return parse_time(moment, what)


def from_nanoseconds(time_ns: int) -> np.datetime64:
    return np.datetime64(time_ns, "ns")


def from_text(text: str) -> np.datetime64:
    return from_nanoseconds(parse_time(text))


def to_text(moment: Moment, what: str = "time") -> str:
    return format_time(nanoseconds(moment, what))
