"""What is asked of a stream. The client uses it too, so it knows nothing of archives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import PurePosixPath

from hydrovault.errors import InvalidRequestError
from hydrovault.query.channels import only_channel, parse_channels
from hydrovault.times import format_time, parse_time

AUDIO_SUFFIXES = ("wav", "flac", "npy", "x3a")

_LOOK = ("width", "height", "min_db", "max_db", "pixel_ratio", "theme", "channel")
PICTURE_OPTIONS = {
    "spectrogram.png": (*_LOOK, "min_hz", "max_hz", "scale", "unit", "fft"),
    "echogram.png": (*_LOOK, "view", "angle", "instrument"),
}


class Choice(StrEnum):
    """One of a few words, which may be typed in any letter case."""

    @classmethod
    def _missing_(cls, value: object) -> "Choice | None":
        return next((each for each in cls if each == str(value).lower()), None)


class Gaps(Choice):
    """What a gap in a range of audio gives."""

    ZERO = "zero"
    ERROR = "error"


class Unit(Choice):
    """The unit of sound levels."""

    DBFS = "dbfs"
    UPA = "upa"
    AUTO = "auto"
    """Micropascals if all the data in the range is calibrated, and otherwise full scales."""


@dataclass(frozen=True)
class TimeRange:
    """The times with `start_ns <= t < end_ns`. It is never empty."""

    start_ns: int
    end_ns: int

    def __post_init__(self) -> None:
        if self.end_ns <= self.start_ns:
            relation = "before" if self.end_ns < self.start_ns else "the same as"
            raise InvalidRequestError(
                f"end {format_time(self.end_ns)} is {relation} start "
                f"{format_time(self.start_ns)}; give an end after the start"
            )

    @classmethod
    def parse(cls, start: str, end: str) -> "TimeRange":
        return cls(parse_time(start, "start"), parse_time(end, "end"))


@dataclass(frozen=True)
class OpenRange:
    """The times from a start to before an end, either of which may be left open."""

    start_ns: int | None = None
    end_ns: int | None = None

    def __post_init__(self) -> None:
        if self.start_ns is not None and self.end_ns is not None:
            TimeRange(self.start_ns, self.end_ns)  # Refuses an end before the start.

    @classmethod
    def parse(cls, start: str | None, end: str | None) -> "OpenRange":
        return cls(
            None if start is None else parse_time(start, "start"),
            None if end is None else parse_time(end, "end"),
        )

    def __bool__(self) -> bool:
        return self.start_ns is not None or self.end_ns is not None

    def __str__(self) -> str:
        sides = {"from": self.start_ns, "before": self.end_ns}
        return " and ".join(f"{s} {format_time(ns)}" for s, ns in sides.items() if ns is not None)

    def meets(self, start_ns: int, end_ns: int) -> bool:
        """Says whether any of the times from `start_ns` to before `end_ns` is in this range."""
        is_over = self.start_ns is not None and end_ns <= self.start_ns
        return not is_over and (self.end_ns is None or start_ns < self.end_ns)


@dataclass(frozen=True)
class Query:
    """A range of one stream, and the form in which it is wanted."""

    stream: str
    wanted: TimeRange
    route: str
    """As under a stream's URL: `audio`, `pings`, `spectrogram.png` or `echogram.png`."""
    format: str = ""
    channels: Sequence[int] | None = None
    gaps: Gaps = Gaps.ZERO
    rate: int | None = None
    """In hertz."""
    instrument: str | None = None
    picture: Mapping[str, float | str] = field(default_factory=dict)
    is_strict: bool = False
    """Whether to refuse a picture option that the pings turn out to have no use for."""
    navigation: bool = False
    """Whether native pings come with the sensor datagrams that the edge pings need."""
    timestamp: bool = False
    """Whether a WAV file states its start, which makes its header longer. FLAC always does."""

    def __post_init__(self) -> None:
        if self.timestamp and self.format not in ("wav", "flac"):
            raise InvalidRequestError("a timestamp is for WAV and FLAC files; leave it out")


def suffix_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower().removeprefix(".")


def file_query(
    stream: str,
    kind: str,
    wanted: TimeRange,
    name: str,
    channels: Sequence[int] | None,
    gaps: Gaps,
    rate: int | None,
    instrument: str | None,
    picture: Mapping[str, float | str],
    *,
    navigation: bool = False,
    timestamp: bool = False,
) -> Query:
    """The query that fills a file of this name. An option that would do nothing is refused."""
    suffix = suffix_of(name)
    is_audio, is_picture = suffix in AUDIO_SUFFIXES, suffix == "png"
    if not (is_audio or is_picture or (suffix and kind == "sonar")):
        raise InvalidRequestError(
            f"{name!r} names no format for stream {stream}; for its suffix, choose from "
            f"{', '.join(AUDIO_SUFFIXES)} for audio, npz or the instrument's own for pings, or png"
        )
    if picture and not is_picture:
        raise InvalidRequestError("picture options are for pictures; end the file's name in .png")
    if (gaps, rate) != (Gaps.ZERO, None) and not is_audio:
        raise InvalidRequestError("rate and gaps are for audio files; leave them out")
    if instrument is not None and kind != "sonar":
        raise InvalidRequestError("an instrument is for sonar; leave it out")
    if navigation and (is_audio or is_picture):
        raise InvalidRequestError("navigation is for files of pings; leave it out")
    if timestamp and not is_audio:
        raise InvalidRequestError("a timestamp is for WAV and FLAC files; leave it out")
    if is_audio:
        return Query(stream, wanted, "audio", suffix, channels, gaps, rate, timestamp=timestamp)
    if is_picture:
        named = {} if instrument is None else {"instrument": instrument}
        return _picture_query(stream, kind, wanted, channels, {**picture, **named})
    if channels is not None:
        raise InvalidRequestError("channels are for audio and pictures; leave them out")
    if suffix == "npz":
        return Query(stream, wanted, "pings", "npz", instrument=instrument)
    return Query(
        stream, wanted, "pings", "native", instrument=instrument or suffix, navigation=navigation
    )


def _picture_query(
    stream: str,
    kind: str,
    wanted: TimeRange,
    channels: Sequence[int] | None,
    options: Mapping[str, float | str],
) -> Query:
    route = "spectrogram.png" if kind == "audio" else "echogram.png"
    if channels and "channel" in options:
        channels = [*channels, *(parse_channels(str(options["channel"])) or ())]
    channel = only_channel(channels or [0], "a picture")
    # Checked here because a route ignores the parameters that it does not know.
    if unknown := options.keys() - set(PICTURE_OPTIONS[route]):
        raise InvalidRequestError(
            f"this picture has no option {min(unknown)!r:.60}; "
            f"choose from {', '.join(PICTURE_OPTIONS[route])}"
        )
    return Query(stream, wanted, route, picture={"channel": channel, **options})
