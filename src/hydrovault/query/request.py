"""What is asked of a stream. The client uses it too, so it knows nothing of archives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import PurePosixPath

from hydrovault.errors import InvalidRequestError
from hydrovault.query.channels import only_channel, parse_channels
from hydrovault.times import format_time, parse_time

AUDIO_FORMATS = ("wav", "flac", "npy", "x3a")
LEVELS_SUFFIXES = ("nc", "npz", "csv")
LEVELS_OPTIONS = ("channel", "unit", "bands", "min_hz", "max_hz")

_LOOK = ("width", "height", "min_db", "max_db", "pixel_ratio", "theme", "channel")
PICTURE_OPTIONS = {
    "percentiles.png": (*_LOOK, "min_hz", "max_hz", "scale", "unit"),
    "spectrogram.png": (*_LOOK, "min_hz", "max_hz", "scale", "unit", "statistic", "fft"),
    "echogram.png": (*_LOOK, "view", "angle", "instrument", "frequency_hz", "spreading"),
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
    """As under a stream's URL: `audio`, `pings`, `levels`, or a key of `PICTURE_OPTIONS`."""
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
    levels: Mapping[str, float | str] = field(default_factory=dict)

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
    levels: Mapping[str, float | str] = {},
) -> Query:
    """The query that fills a file of this name. An option that would do nothing is refused."""
    suffix = suffix_of(name)
    is_audio, is_picture = suffix in AUDIO_FORMATS, suffix == "png"
    is_levels = suffix in LEVELS_SUFFIXES and (kind == "audio" or suffix != "npz")
    if not (is_audio or is_picture or is_levels or (suffix and kind == "sonar")):
        raise InvalidRequestError(
            f"{name!r} names no format for stream {stream}; for its suffix, choose from "
            f"{', '.join(AUDIO_FORMATS)} for audio, {', '.join(LEVELS_SUFFIXES)} for sound "
            "levels, npz or the instrument's own for pings, or png"
        )
    if picture and not is_picture:
        raise InvalidRequestError("picture options are for pictures; end the file's name in .png")
    if levels and not is_levels:
        raise InvalidRequestError("levels options are for sound levels; name a .nc, .npz or .csv")
    if (gaps, rate) != (Gaps.ZERO, None) and not is_audio:
        raise InvalidRequestError("rate and gaps are for audio files; leave them out")
    if instrument is not None and kind != "sonar":
        raise InvalidRequestError("an instrument is for sonar; leave it out")
    if navigation and (is_audio or is_picture or is_levels):
        raise InvalidRequestError("navigation is for files of pings; leave it out")
    if timestamp and not is_audio:
        raise InvalidRequestError("a timestamp is for WAV and FLAC files; leave it out")
    if is_audio:
        return Query(stream, wanted, "audio", suffix, channels, gaps, rate, timestamp=timestamp)
    if is_levels:
        return levels_query(stream, wanted, suffix, channels, levels)
    if is_picture:
        named = {} if instrument is None else {"instrument": instrument}
        return _picture_query(stream, kind, wanted, channels, {**picture, **named})
    return _pings_query(stream, wanted, suffix, channels, instrument, navigation)


def levels_query(
    stream: str,
    wanted: TimeRange,
    suffix: str,
    channels: Sequence[int] | None,
    options: Mapping[str, float | str],
) -> Query:
    checked = _of_one_channel("a file of levels", LEVELS_OPTIONS, channels, options)
    return Query(stream, wanted, "levels", suffix, levels=checked)


def _pings_query(
    stream: str,
    wanted: TimeRange,
    suffix: str,
    channels: Sequence[int] | None,
    instrument: str | None,
    navigation: bool,
) -> Query:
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
    route = "echogram.png"
    if kind == "audio":
        options = dict(options)
        view = str(options.pop("view", "spectrogram")).lower()
        if (route := f"{view}.png") not in ("spectrogram.png", "percentiles.png"):
            raise InvalidRequestError(
                f"audio has no view {view!r:.60}; choose from spectrogram, percentiles"
            )
    checked = _of_one_channel("a picture", PICTURE_OPTIONS[route], channels, options)
    return Query(stream, wanted, route, picture=checked)


def _of_one_channel(
    what: str,
    known: Sequence[str],
    channels: Sequence[int] | None,
    options: Mapping[str, float | str],
) -> dict[str, float | str]:
    """Options with their one channel. They are checked here, since a route ignores unknown ones."""
    if channels and "channel" in options:
        channels = [*channels, *(parse_channels(str(options["channel"])) or ())]
    channel = only_channel(channels or [0], what)
    if unknown := options.keys() - set(known):
        raise InvalidRequestError(
            f"this {what.removeprefix('a ')} has no option {min(unknown)!r:.60}; "
            f"choose from {', '.join(known)}"
        )
    return {"channel": channel, **options}
