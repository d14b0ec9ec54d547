"""What a file's name says: when the recording starts, and which instrument made it."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from hydrovault.formats.base import Warn
from hydrovault.formats.naming.conventions import find_stamp, series_name, stated_zone, stem
from hydrovault.formats.naming.pattern import Pattern
from hydrovault.formats.naming.stamp import Stamp
from hydrovault.formats.naming.streams import url_safe
from hydrovault.times import parse_zone, to_ns


@dataclass(frozen=True)
class NameFacts:
    series: str
    """The name without its time and counters: the same for all of an instrument's files."""
    stream: str | None = None
    """The stream's id, where a pattern gives one."""
    start_ns: int | None = None
    time_origin: str | None = None


def read_name(key: str, pattern: str | None, timezone: str | None, warn: Warn) -> NameFacts:
    """The facts in the last part of `key`, or in as many parts as `pattern` has."""
    name = stem(key.rpartition("/")[2])
    stream = None
    if pattern is not None:
        if match := Pattern.compile(pattern).match(key):
            stream = url_safe(match.stream) if match.stream else None
            if match.stamp is not None:
                start_ns = _start_ns(match.stamp, name, timezone, warn)
                return NameFacts(
                    series_name(match.before, match.after), stream, start_ns, "pattern"
                )
        else:
            warn(f"the name does not fit the pattern {pattern!r}; the known conventions are used")

    found = find_stamp(name, warn)
    if found is None:
        return NameFacts(series_name(name, ""), stream)
    series = series_name(name[: found.start], name[found.stop :])
    return NameFacts(series, stream, _start_ns(found.stamp, name, timezone, warn), "name")


def _start_ns(stamp: Stamp, name: str, timezone: str | None, warn: Warn) -> int:
    zone = stamp.zone or stated_zone(name, warn if timezone is None else lambda _: None)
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
