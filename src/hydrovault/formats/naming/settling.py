"""Chooses among the times that a name may mean, by how the other names of its folder read."""

import re
from collections.abc import Callable, Set
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from hydrovault.formats.base import Warn
from hydrovault.formats.naming.conventions import Reading, Trust, Way, readings
from hydrovault.formats.naming.namesakes import Namesakes

# A few names of a folder may be corrupt.
_MOST = 0.9

# With day and month or day and year swapped, neighbouring days lie a month or a year apart.
_STRETCH = 10
_LONG = timedelta(days=25)
_OVERNIGHT = timedelta(hours=12)
_YEARS = timedelta(days=700)

_LONGEST_FILE = timedelta(days=31)
_BEFORE_AN_END = re.compile(
    r"(?:[._]\d{1,9})?(?:Z|UTC|[-+]\d\d:?\d\d)?[-_. ]{0,3}(?P<word>to|e|end|stop)?[-_. ]?",
    re.ASCII | re.IGNORECASE,
)

Ways = dict[Way, list[Reading]]


@dataclass(frozen=True)
class Choice:
    """The reading of a name that is used."""

    way: Way
    reading: Reading
    end: Reading | None
    """The time at which the recording ends, where the name goes on to give it."""
    is_guess: bool
    """Whether any time inside the file is better."""
    warned_until: int
    """Where the last of the other readings ends, which a warning has named."""


def choose(
    name: str, namesakes: Namesakes, day: date | None, years: Set[int], warn: Warn
) -> Choice | None:
    """The start in `name`. `day` is its folder's date, and `years` are those in its path."""
    if not (own := readings(name, day)):
        return None
    # Of a start and an end, the end may be the one in the more trusted convention.
    first = next(iter(own.values()))
    own = {way: each for way, each in own.items() if _is_end(name, each, first)} | own
    places = tuple(dict.fromkeys(way[:2] for way in own))

    def settled() -> tuple[Ways, bool]:
        return _settled(_ways(places, namesakes, day), len(namesakes.names), years)

    ways, is_contested = namesakes.cached((places, day, frozenset(years)), settled)
    if not (left := [way for way in ways if way in own]):
        if next(iter(own)).convention.trust is Trust.WEAK:
            return None
        left, is_contested = list(own), bool(ways)

    way, reading, seen = left[0], own[left[0]], ways.get(left[0], [])
    end = next((each for each in own.values() if _is_end(name, reading, each)), None)
    others = [
        own[other]
        for other in (own if is_contested else left)
        if own[other].stamp.clock != reading.stamp.clock
        and not (end and own[other].start > reading.start and _shows_an_end(name, own, way, seen))
    ]
    is_unusual = way.order != way.convention.orders[0] and way.convention.trust is Trust.SURE
    if others:
        warn(
            f"the name can be read as {reading.stamp.clock} or as {others[0].stamp.clock}; "
            "the first is used. Give a pattern to settle it"
        )
    is_unproven = way.convention.trust is Trust.WEAK and not _varies_as_times_do(seen)
    if not others and (is_unproven or (is_unusual and len(_days(seen)) < 2)):
        warn(
            f"the {name[reading.start : reading.stop]} in the name is read as "
            f"{reading.stamp.clock}, though no other file confirms it. Give a pattern to settle it"
        )
    is_guess = way.convention.trust is Trust.WEAK or (
        way.convention.trust is Trust.SHORT and others
    )
    return Choice(way, reading, end, bool(is_guess), max((each.stop for each in others), default=0))


def _ways(places: tuple[tuple[object, ...], ...], namesakes: Namesakes, day: date | None) -> Ways:
    """Each way to read these places of the names, with its readings in the order of time."""
    ways: Ways = {}
    for found in namesakes.readings(day).values():
        for way, reading in found.items():
            if way[:2] in places:
                ways.setdefault(way, []).append(reading)

    def rank(way: Way) -> tuple[int, int]:
        return places.index(way[:2]), way.convention.orders.index(way.order)

    return {
        way: sorted(ways[way], key=lambda each: each.stamp.clock) for way in sorted(ways, key=rank)
    }


def _settled(ways: Ways, name_count: int, years: Set[int]) -> tuple[Ways, bool]:
    """The ways that the folder leaves, and whether it casts doubt on the usual one."""
    ways = {
        way: seen
        for way, seen in ways.items()
        if way.convention.trust is not Trust.WEAK
        or (len(seen) >= _MOST * name_count and not _is_counting(seen))
    }
    if not ways:
        return ways, False
    most = max(map(len, ways.values()))
    ways = _those(ways, lambda seen: len(seen) >= _MOST * most)
    usual, usual_seen = next(iter(ways.items()))

    ways = _those(ways, lambda seen: not seen[-1].is_future)
    most = max(map(_moments, ways.values()))
    ways = _those(ways, lambda seen: 2 * _moments(seen) > most)
    if usual.convention.trust is not Trust.SURE:
        ways = _those(ways, lambda seen: seen[0].stamp.clock.year in years)
    survives = usual in ways
    shortest = min(map(_span, ways.values()))
    ways = _those(ways, lambda seen: _span(seen) <= max(_LONG, _STRETCH * shortest))

    if usual.convention.trust is not Trust.SURE:
        return ways, False
    if usual in ways:
        return {w: seen for w, seen in ways.items() if w == usual or w[:2] != usual[:2]}, False
    # A file on the same day of each month or year also reads as a run of days in another order.
    best = next(iter(ways.values()))
    is_years = len(_days(best)) > 2 and _span(usual_seen) > _YEARS
    if survives and not (_runs_overnight(best) or is_years):
        return {usual: usual_seen}, True
    return ways, not _runs_overnight(best)


def _those(ways: Ways, holds: Callable[[list[Reading]], bool]) -> Ways:
    """Those for which something holds, or all if it holds for none."""
    return {way: seen for way, seen in ways.items() if holds(seen)} or ways


def _span(seen: list[Reading]) -> timedelta:
    return seen[-1].stamp.clock - seen[0].stamp.clock


def _moments(seen: list[Reading]) -> int:
    return len({each.stamp.clock for each in seen})


def _days(seen: list[Reading]) -> set[date]:
    return {each.stamp.clock.date() for each in seen}


def _runs_overnight(seen: list[Reading]) -> bool:
    clocks = pairwise(each.stamp.clock for each in seen)
    return any(one.date() != later.date() and later - one < _OVERNIGHT for one, later in clocks)


def _varies_as_times_do(seen: list[Reading]) -> bool:
    return len({each.stamp.clock.time() for each in seen}) > 1


def _is_counting(seen: list[Reading]) -> bool:
    """Whether what reads as times is rather the first numbers of a counter, or of many units."""
    clocks = [each.stamp.clock for each in seen]
    if seen[0].stamp.zone:  # Seconds since 1970, which no recorder repeats or steps by one.
        return len(seen) > 1 and _span(seen) < timedelta(seconds=2 * len(seen))
    if seen[0].has_seconds:
        return all(c.hour == c.minute == 0 for c in clocks) and any(c.second % 5 for c in clocks)
    return all(c.hour == 0 for c in clocks) and any(c.minute % 5 for c in clocks)


def _is_end(name: str, start: Reading, other: Reading) -> bool:
    is_later = timedelta(0) <= other.stamp.clock - start.stamp.clock <= _LONGEST_FILE
    follows = other.start >= start.stop and _BEFORE_AN_END.fullmatch(name, start.stop, other.start)
    return is_later and bool(follows)


def _shows_an_end(name: str, own: dict[Way, Reading], way: Way, seen: list[Reading]) -> bool:
    """A lone name with two times may as well give a deployment's start and then its own."""
    between = (_BEFORE_AN_END.fullmatch(name, own[way].stop, each.start) for each in own.values())
    return _moments(seen) > 1 or any(match and match["word"] for match in between)
