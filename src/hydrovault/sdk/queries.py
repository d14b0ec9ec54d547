"""What is asked of a stream, and the checks of a caller's arguments."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import Moment, nanoseconds
from hydrovault.results import File, Job, Stream

# Checked here because a route passes over the parameters that it does not know.
_LOOK = ("width", "height", "min_db", "max_db", "channel")
PICTURE_OPTIONS = {
    "spectrogram.png": (*_LOOK, "min_hz", "max_hz", "scale", "fft"),
    "echogram.png": (*_LOOK, "view", "angle", "instrument"),
}


@dataclass(frozen=True)
class Query:
    stream: str
    start_ns: int
    end_ns: int
    route: str
    """As under a stream's URL: `audio`, `pings`, `spectrogram.png` or `echogram.png`."""
    format: str = ""
    channels: tuple[int, ...] | None = None
    gaps: str = "zero"
    rate: int | None = None
    instrument: str | None = None
    picture: Mapping[str, float | str] = field(default_factory=dict)


def id_of(named: str | Stream | File | Job) -> str:
    if isinstance(named, Stream | File | Job):
        return named.id
    if not isinstance(named, str):
        raise InvalidRequestError(f"{named!r:.60} is not an id; give text, or a listed result")
    return named


def channel_numbers(channels: Sequence[int] | None) -> tuple[int, ...] | None:
    if channels is None:
        return None
    try:
        numbers = tuple(map(operator.index, channels))
    except TypeError:
        numbers = ()
    if not numbers or min(numbers) < 0:
        raise InvalidRequestError(
            f"channels {channels!r:.60} is not a list of numbers; write it as [0, 2] "
            "and count from 0"
        )
    return numbers


def check_gaps(gaps: str, *choices: str) -> None:
    if gaps not in choices:
        raise InvalidRequestError(f"gaps is {gaps!r:.60}; choose from {', '.join(choices)}")


def audio_query(
    stream: str | Stream,
    start: Moment,
    end: Moment,
    format_name: str,
    channels: Sequence[int] | None,
    gaps: str,
    rate: int | None,
) -> Query:
    check_gaps(gaps, "zero", "error")
    start_ns, end_ns = nanoseconds(start, "start"), nanoseconds(end, "end")
    numbers = channel_numbers(channels)
    return Query(id_of(stream), start_ns, end_ns, "audio", format_name, numbers, gaps, _hertz(rate))


def _hertz(rate: object) -> int | None:
    if rate is None:
        return None
    # A stream's own `rate_hz` is a float, and so is a share of it.
    if isinstance(rate, Real) and float(rate).is_integer():
        return int(float(rate))
    raise InvalidRequestError(f"rate is {rate!r:.60}; give a whole number of hertz")


def ping_query(
    stream: str | Stream, start: Moment, end: Moment, format_name: str, instrument: str | None
) -> Query:
    start_ns, end_ns = nanoseconds(start, "start"), nanoseconds(end, "end")
    return Query(id_of(stream), start_ns, end_ns, "pings", format_name, instrument=instrument)


def picture_query(
    stream: Stream,
    start: Moment,
    end: Moment,
    channels: Sequence[int] | None,
    instrument: str | None,
    picture: Mapping[str, float | str] | None,
) -> Query:
    route = "spectrogram.png" if stream.kind == "audio" else "echogram.png"
    channel, *others = channel_numbers(channels) or (0,)
    if others:
        raise InvalidRequestError("a picture shows one channel; name only that")
    options: dict[str, float | str] = {"channel": channel, **(picture or {})}
    if instrument is not None:
        options["instrument"] = instrument
    if unknown := options.keys() - set(PICTURE_OPTIONS[route]):
        raise InvalidRequestError(
            f"this picture has no option {min(unknown)!r:.60}; "
            f"choose from {', '.join(PICTURE_OPTIONS[route])}"
        )
    start_ns, end_ns = nanoseconds(start, "start"), nanoseconds(end, "end")
    return Query(stream.id, start_ns, end_ns, route, picture=options)
