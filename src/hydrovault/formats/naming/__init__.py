"""What a file's name says: when the recording starts, and which instrument made it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from hydrovault.formats.base import Warn
from hydrovault.formats.naming import conventions
from hydrovault.formats.naming.pattern import Pattern, PatternMatch
from hydrovault.formats.naming.stamp import Stamp
from hydrovault.formats.naming.streams import url_safe
from hydrovault.times import SECOND_NS, parse_zone, to_ns

# No name holds this, so it can blank out a channel's tag and leave every position as it is.
_BLANK = "\0"
_BLANKED = re.compile(r"[-_. ]?\0+")

_NUMBERED = re.compile(r"(\D*)(\d{1,9})", re.ASCII)
_EARLIER_CHANNELS = 16


@dataclass(frozen=True)
class NameFacts:
    series: str
    """The name without its time and counters: the same for all of an instrument's files."""
    stream: str | None = None
    """The stream's id, where a pattern gives one."""
    channel: str | None = None
    """The hydrophone's tag, for one file of an array."""
    start_ns: int | None = None
    time_origin: str | None = None


@dataclass(frozen=True)
class ArrayPosition:
    take: str
    """What is equal in the names of the files that an array recorded at one time."""
    channel: str

    def earlier_names(self) -> list[str]:
        """The names of the take's lowest-numbered channels, if this one has a higher number."""
        if not (_BLANK in self.take and (tag := _NUMBERED.fullmatch(self.channel))):
            return []
        width = len(tag[2]) if tag[2].startswith("0") else 1
        numbers = range(min(int(tag[2]), _EARLIER_CHANNELS))
        return [self.take.replace(_BLANK, f"{tag[1]}{number:0{width}}") for number in numbers]


def array_position(key: str, pattern: str | None) -> ArrayPosition | None:
    name = key.rpartition("/")[2]
    channel, blanked = _channel(name, Pattern.compile(pattern).match(key) if pattern else None)
    return ArrayPosition(re.sub(f"{_BLANK}+", _BLANK, blanked), channel) if channel else None


def read_name(
    key: str, pattern: str | None, timezone: str | None, warn: Warn, *, is_mono: bool = False
) -> NameFacts:
    """The facts in the last part of `key`, or in as many parts as `pattern` has.

    Only a mono file can be a channel of an array. In any other, the tag stays in the stream's id.
    """
    name = conventions.stem(key.rpartition("/")[2])
    match = Pattern.compile(pattern).match(key) if pattern else None
    if pattern and not match:
        warn(f"the name does not fit the pattern {pattern!r}; the known conventions are used")
    channel, blanked = _channel(name, match)
    stream = match.stream if match else None
    if not is_mono:
        stream = stream and ".".join(filter(None, (stream, channel)))
        channel, blanked = None, name

    start_ns, origin, (start, stop) = None, None, (len(name), len(name))
    if match and match.stamp:
        start_ns, origin = _start_ns(match.stamp, name, timezone, warn), "pattern"
        start, stop = (max(0, position) for position in match.stamp_span)
    elif found := conventions.find_stamp(name, warn):
        start_ns, origin = _start_ns(found.stamp, name, timezone, warn), "name"
        start, stop = found.start, found.stop
    before, after = (_BLANKED.sub("", half) for half in (blanked[:start], blanked[stop:]))
    series = conventions.series_name(before, after)
    return NameFacts(
        series, stream and url_safe(stream), channel and url_safe(channel), start_ns, origin
    )


def local_time_ns(clock_ns: int, key: str, timezone: str | None, warn: Warn) -> int:
    """A reading of the recorder's clock, in the zone that its file's name or the user gives."""
    seconds, fraction_ns = divmod(clock_ns, SECOND_NS)
    clock = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    return _start_ns(Stamp(clock, fraction_ns, None), key.rpartition("/")[2], timezone, warn)


def _channel(name: str, match: PatternMatch | None) -> tuple[str | None, str]:
    """The channel's tag, and the name with that tag blanked out."""
    if match and match.channel:
        channel, (start, stop) = match.channel, match.channel_span
    elif found := conventions.find_channel(name):
        channel, (start, stop) = found[1], found.span(1)
    else:
        return None, name
    return channel, name[:start] + _BLANK * (stop - start) + name[stop:] if start >= 0 else name


def _start_ns(stamp: Stamp, name: str, timezone: str | None, warn: Warn) -> int:
    zone = stamp.zone or conventions.stated_zone(name, warn if timezone is None else lambda _: None)
    zone = zone or (parse_zone(timezone) if timezone else UTC)
    return to_ns(_localised(stamp.clock, zone, warn)) + stamp.fraction_ns


def _localised(clock: datetime, zone: tzinfo, warn: Warn) -> datetime:
    moment = clock.replace(tzinfo=zone)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        warn(
            f"the clocks of {zone} change around {clock}, so that time is repeated or skipped; "
            f"it is read as {moment:%z}. Give the recorder's fixed offset as the timezone"
        )
    return moment
