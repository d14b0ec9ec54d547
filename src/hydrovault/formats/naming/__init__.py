"""What a file's name says: when the recording starts, and which instrument made it."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

from hydrovault.formats.base import Warn
from hydrovault.formats.naming import conventions, zones
from hydrovault.formats.naming.date_folders import day_of, years_in
from hydrovault.formats.naming.namesakes import Folder
from hydrovault.formats.naming.pattern import Pattern, PatternMatch
from hydrovault.formats.naming.series import (
    BLANK,
    PerFileParts,
    Span,
    as_first_spelled,
    blanked,
    closing_counter,
    series_name,
    usual_per_file_parts,
)
from hydrovault.formats.naming.settling import choose
from hydrovault.formats.naming.stamp import Stamp
from hydrovault.formats.naming.streams import readable_id, url_safe
from hydrovault.formats.naming.tails import WholeTime, whole_time, zone_after
from hydrovault.times import SECOND_NS, to_ns

__all__ = ["ArrayPosition", "Folder", "NameFacts", "array_position", "local_time_ns", "read_name"]

_NUMBERED = re.compile(r"(\D*)(\d{1,9})", re.ASCII)
_EARLIER_CHANNELS = 16


@dataclass(frozen=True)
class NameFacts:
    """What one name says."""

    series: str
    """The name without its time and counters: the same for all of an instrument's files."""
    stream: str | None = None
    """The stream's id, where a pattern gives one."""
    channel: str | None = None
    """The hydrophone's tag, for one file of an array."""
    start_ns: int | None = None
    time_origin: str | None = None
    clock: datetime | None = None
    """The start as the name writes it, in no zone."""
    zone: tzinfo | None = None
    """The zone that the name states."""
    is_guess: bool = False
    """Whether any time inside the file is better than the name's."""


@dataclass(frozen=True)
class ArrayPosition:
    """Where a mono file stands in an array."""

    take: str
    """What is equal in the names of the files that an array recorded at one time."""
    channel: str

    def earlier_names(self) -> list[str]:
        """The names of the take's lowest-numbered channels, if this one has a higher number."""
        if not (BLANK in self.take and (tag := _NUMBERED.fullmatch(self.channel))):
            return []
        width = len(tag[2]) if tag[2].startswith("0") else 1
        numbers = range(min(int(tag[2]), _EARLIER_CHANNELS))
        return [self.take.replace(BLANK, f"{tag[1]}{number:0{width}}") for number in numbers]


def array_position(key: str, pattern: str | None) -> ArrayPosition | None:
    name = key.rpartition("/")[2]
    channel, spans = _channel(name, Pattern.compile(pattern).match(key) if pattern else None)
    take = re.sub(f"{BLANK}+", BLANK, blanked(name, spans))
    return ArrayPosition(take, channel) if channel else None


def read_name(
    key: str,
    pattern: str | None,
    timezone: str | None,
    warn: Warn,
    *,
    is_mono: bool = False,
    is_numbered: bool = False,
    folder: Folder | None = None,
) -> NameFacts:
    """The facts in the last part of `key`, or in as many parts as `pattern` has.

    `folder` holds the names beside it, which settle what one name leaves open. Only a mono file
    can be a channel of an array. In any other, the tag stays in the stream's id. `is_numbered` is
    for a recorder that is known to end a name with three digits of a counter, if not with a time.
    """
    name, folder = conventions.stem(key.rpartition("/")[2]), folder or Folder()
    namesakes = folder.namesakes(name)
    match = Pattern.compile(pattern).match(key) if pattern else None
    if pattern and not match:
        warn(f"the name does not fit the pattern {pattern!r}; the known conventions are used")
    channel, left_out = _channel(name, match)
    stream = match.stream if match else None
    if not is_mono:
        stream = stream and ".".join(filter(None, (stream, channel)))
        channel, left_out = None, []
    facts = NameFacts("", stream and readable_id(stream), channel and url_safe(channel))

    day, label = day_of(key), ""
    if match and match.stamp:
        time = _time_by_pattern(name, match.stamp, match, folder)
        left_out += usual_per_file_parts(name, time.stop)
        facts = replace(facts, time_origin="pattern")
    elif choice := choose(name, namesakes, day, years_in(key), warn):
        time, label = whole_time(name, choice, folder, day, warn), choice.reading.label
        left_out += list(PerFileParts(name, choice, time, namesakes, day, warn).spans(left_out))
        facts = replace(facts, time_origin="name", is_guess=choice.is_guess)
    else:
        rest = blanked(name, left_out + closing_counter(name, namesakes, is_certain=is_numbered))
        series = readable_id(series_name(rest, ""))
        return replace(facts, series=series, zone=zones.zone_in(name, "", warn))

    before, after = name[: time.start], name[time.stop :]
    spelled_out = pattern if pattern and match and timezone else ""
    zone = time.stamp.zone or zones.zone_in(before, after, warn, spelled_out)
    if not (zone or timezone):
        zones.warn_of_unread_zones(key.rpartition("/")[0].rpartition("/")[2], before, after, warn)
    rest = blanked(as_first_spelled(name, namesakes), left_out)
    series = series_name(rest[: time.start], label + rest[time.stop :])
    clock = time.stamp.clock
    start_ns = to_ns(zones.localised(clock, zone, timezone, warn)) + time.stamp.fraction_ns
    return replace(facts, series=readable_id(series), start_ns=start_ns, clock=clock, zone=zone)


def local_time_ns(clock_ns: int, name: NameFacts, timezone: str | None, warn: Warn) -> int:
    """A reading of the recorder's clock, in the zone that its file's name or the user gives."""
    seconds, fraction_ns = divmod(clock_ns, SECOND_NS)
    clock = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    return to_ns(zones.localised(clock, name.zone, timezone, warn)) + fraction_ns


def _time_by_pattern(name: str, stamp: Stamp, match: PatternMatch, folder: Folder) -> WholeTime:
    """A zone that follows the pattern's time counts, unless the pattern gives it a meaning."""
    start, stop = (min(max(0, position), len(name)) for position in match.stamp_span)
    zone, beyond = zone_after(name, stop, folder)
    if stamp.zone or not stop or name[stop:beyond][-1:] in (match.channel, match.stream):
        return WholeTime(stamp, start, stop)
    return WholeTime(replace(stamp, zone=zone), start, beyond)


def _channel(name: str, match: PatternMatch | None) -> tuple[str | None, list[Span]]:
    """The channel's tag, and where it stands if that is in the name."""
    if match and match.channel:
        channel, span = match.channel, match.channel_span
    elif found := conventions.find_channel(name):
        channel, span = found[1], found.span(1)
    else:
        return None, []
    return channel, [span] if span[0] >= 0 else []
