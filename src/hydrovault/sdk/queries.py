"""Checks a caller's arguments, and turns them into the parts of a query."""

import operator
from collections.abc import Iterable, Sequence
from numbers import Real

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import Moment, nanoseconds, to_text
from hydrovault.query.channels import parse_channels
from hydrovault.query.request import Gaps, TimeRange
from hydrovault.results import File, Job, Stream

Channels = Sequence[int] | int | str
"""Numbers, one number, or text such as "0,2-4"."""


def id_of(named: str | Stream | File | Job) -> str:
    if isinstance(named, Stream | File | Job):
        return named.id
    if not isinstance(named, str):
        raise InvalidRequestError(f"{named!r:.60} is not an id; give text, or a listed result")
    return named


def channel_numbers(
    channels: Channels | None, channel: Channels | None = None
) -> tuple[int, ...] | None:
    """The numbers that a caller gave under either keyword."""
    if channel is not None and channels is not None:
        raise InvalidRequestError("channel and channels mean the same; give only one")
    if (channels := channel if channels is None else channels) is None:
        return None
    if isinstance(channels, str):
        return tuple(parse_channels(channels) or ())
    try:
        numbers = tuple(
            map(operator.index, channels if isinstance(channels, Iterable) else [channels])
        )
    except TypeError:
        numbers = ()
    if not numbers or min(numbers) < 0:
        raise InvalidRequestError(
            f"channels {channels!r:.60} is not a list of numbers; write it as [0, 2] "
            "and count from 0"
        )
    return numbers


def checked_gaps(gaps: str, *others: str) -> Gaps:
    """The rule for gaps. `others` are further words that the caller knows, which plan as zero."""
    if gaps not in (choices := (*Gaps, *others)):
        raise InvalidRequestError(f"gaps is {gaps!r:.60}; choose from {', '.join(choices)}")
    return Gaps.ERROR if gaps == Gaps.ERROR else Gaps.ZERO


def time_range(start: Moment, end: Moment) -> TimeRange:
    return TimeRange(nanoseconds(start, "start"), nanoseconds(end, "end"))


def search_parameters(
    start: Moment | None,
    end: Moment | None,
    q: str | None,
    kind: str | None = None,
    bbox: Sequence[float] | str | None = None,
) -> dict[str, str]:
    """The filters of a list that were given, as its route takes them."""
    texts = {
        "start": None if start is None else to_text(start, "start"),
        "end": None if end is None else to_text(end, "end"),
        "q": q,
        "kind": kind,
        "bbox": bbox if bbox is None or isinstance(bbox, str) else ",".join(map(str, bbox)),
    }
    return {name: text for name, text in texts.items() if text is not None}


def whole_hertz(rate: object) -> int | None:
    if rate is None:
        return None
    # A stream's own `rate_hz` is a float, and so is a share of it.
    if isinstance(rate, Real) and float(rate).is_integer():
        return int(float(rate))
    raise InvalidRequestError(f"rate is {rate!r:.60}; give a whole number of hertz")
