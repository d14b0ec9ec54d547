"""The ways in which recorders and archives put a time into a file's name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from hydrovault.formats.naming.stamp import MONTHS, Stamp, read_stamp
from hydrovault.formats.naming.suffixes import unpacked_name


class Trust(Enum):
    """How far a time that fits a convention is believed."""

    SURE = auto()
    """It is believed until the folder contradicts it."""
    SHORT = auto()
    """It is a time, but the order of its fields is a guess until the folder settles it."""
    WEAK = auto()
    """It may be a counter or a serial number, so it counts only where nothing else fits."""


@dataclass(frozen=True, eq=False)
class Convention:
    """One way to write a time. The groups are named by strptime's letters."""

    text: str
    trust: Trust = Trust.SURE
    orders: tuple[str, ...] = ("",)
    """What the groups `a`, `b2` and `c` may stand for, the usual order first."""
    has_milliseconds: bool = False
    """Whether its writers put `_250` or `-0500` after the seconds, and mean them as time."""

    @cached_property
    def expression(self) -> re.Pattern[str]:
        """It matches between non-digits only: a serial number can look like part of a date."""
        return re.compile(rf"(?<!\d){self.text}(?!\d)", re.ASCII | re.IGNORECASE)


_YEAR = r"(?P<Y>19[5-9]\d|20\d\d)"
_ANY_YEAR = rf"(?:{_YEAR}|(?P<y>\d\d))"
_MONTH_DAY = r"(?P<m>\d\d)(?P<d>\d\d)"
_MONTH = rf"(?P<b>{'|'.join(f'{month[:3]}(?:{month[3:]})?' for month in MONTHS)})"
_SIX_DIGITS = r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
_THREE_PAIRS = r"(?P<a>\d\d)(?P<b2>\d\d)(?P<c>\d\d)"
_ANY_ORDER = ("ymd", "dmy", "mdy")
_DAY_OR_MONTH_FIRST = ("dm", "md")

# The last two are what Windows and downloads make of a colon.
_COLON = "(?:[-_:. \uf03a\ua789]|%3A)"
_CLOCK = (
    rf"(?P<H>\d\d|\d(?=\D))(?P<parted>{_COLON}|h[-_]?)?(?P<M>\d\d|(?<=\D)\d(?=\D))"
    rf"(?(parted)(?:{_COLON}|m(?:in)?[-_]?))(?P<S>\d\d|(?<=\D)\d)(?:s(?![a-z]))?"
)
_MINUTES = r"(?P<H>\d\d)[-_:.h]?(?P<M>\d\d)(?![-_:.]\d\d(?!\d))"
_THEN = r"(?:[-_. ]{1,3}|[-_ ]?T|[-_ ]at[-_ ])"

_YEAR_FIRST = (
    rf"{_YEAR}(?P<dash>[-_. ])?(?P<m>\d\d|(?<=\D)\d(?=\D))(?(dash)[-_. ])(?P<d>\d\d|(?<=\D)\d)"
)
_YEAR_LAST = (
    rf"(?P<a>\d\d|\d(?=\D))(?P<dash>[-_. ])?(?P<b2>\d\d|(?<=\D)\d(?=\D))(?(dash)[-_. ]){_YEAR}"
)
_NAMED_MONTHS = (
    rf"{_YEAR}[-_. ]?{_MONTH}[-_. ]?(?P<d>\d?\d)",
    rf"(?P<d>\d?\d)[-_. ]?{_MONTH}[-_. ]?{_ANY_YEAR}",
    rf"(?<![a-z]){_MONTH}[-_. ]?(?P<d>\d?\d),?[-_. ]{_YEAR}",
)
_DSG_FIELD = r"_[ _]?(?P<{}>\d?\d)".format

SOUNDTRAP = Convention(rf"(?<=\d\d\d[._])(?P<y>\d\d){_MONTH_DAY}{_SIX_DIGITS}")

# The most trusted first. The order of the first six decides ids and times that users rely on.
_CONVENTIONS = (
    # AMAR, icListen, MARS, NRS, SanctSound, PAMGuard, Loggerhead, Cornell, AudioMoth
    Convention(rf"{_YEAR}{_MONTH_DAY}[-_.$T ]?{_SIX_DIGITS}", has_milliseconds=True),
    # OOI, RTsys, OSEkit
    Convention(
        rf"{_YEAR}[-_](?P<m>\d\d)[-_](?P<d>\d\d)[-_T ]"
        r"(?P<H>\d\d)[-_:.]?(?P<M>\d\d)[-_:.]?(?P<S>\d\d)",
        has_milliseconds=True,
    ),
    SOUNDTRAP,
    # HARP, WISPR
    Convention(rf"{_THREE_PAIRS}_{_SIX_DIGITS}", orders=_ANY_ORDER),
    # Loggerhead DSG
    Convention(
        rf"HMS{''.join(map(_DSG_FIELD, 'HMS'))}__DMY{''.join(map(_DSG_FIELD, 'dm'))}"
        rf"_[ _]?(?:{_YEAR}|(?P<y>\d?\d))"
    ),
    # uAural
    Convention(rf"{_SIX_DIGITS}_{_YEAR}{_MONTH_DAY}(?![-_.$T ]\d{{6}})"),
    # Frontier Labs, with a fraction but no point
    Convention(rf"{_YEAR}{_MONTH_DAY}[-_T ]?{_SIX_DIGITS}(?P<f>\d{{3}}|\d{{6}})"),
    *(Convention(day + _THEN + _CLOCK) for day in (_YEAR_FIRST, *_NAMED_MONTHS)),
    # Cornell's CRSS
    *(Convention(rf"{_CLOCK}[-_ ]?{day}(?!{_THEN}\d{{6}})") for day in _NAMED_MONTHS),
    Convention(rf"{_YEAR}(?:-(?=\d{{3}}T))?(?P<j>\d{{3}})(?:[-_.T]|(?=\d{{6}})){_CLOCK}"),
    Convention(rf"(?P<y>\d\d){_MONTH_DAY}T{_SIX_DIGITS}"),
    Convention(rf"{_YEAR_LAST}{_THEN}?{_CLOCK}", Trust.SHORT, _DAY_OR_MONTH_FIRST),
    # AURAL, NRS, gliders
    Convention(rf"{_THREE_PAIRS}[-. ]{_SIX_DIGITS}", Trust.SHORT, _ANY_ORDER),
    Convention(rf"{_YEAR}{_MONTH_DAY}(?P<H>\d\d)(?P<M>\d\d)", Trust.SHORT),
    # SoundTrap under a site's name, DTAG, Brüel & Kjær
    Convention(_THREE_PAIRS + _SIX_DIGITS, orders=_ANY_ORDER),
    Convention(rf"{_YEAR_FIRST}T{_MINUTES}"),
    Convention(
        rf"(?P<a>\d\d)(?P<dash>[-_.])(?P<b2>\d\d)(?P=dash)(?P<c>\d\d){_THEN}{_CLOCK}",
        Trust.WEAK,
        _ANY_ORDER,
    ),
    Convention(rf"{_CLOCK}[-_ ]{_YEAR_FIRST}", Trust.WEAK),
    Convention(rf"{_CLOCK}[-_ ]{_YEAR_LAST}", Trust.WEAK, _DAY_OR_MONTH_FIRST),
    Convention(rf"{_ANY_YEAR}[-_.]?(?P<j>\d{{3}})[-_.]{_CLOCK}", Trust.WEAK),
    Convention(rf"{_YEAR_FIRST}[-_.](?P<label>[a-z][a-z\d]*)[-_.]{_SIX_DIGITS}", Trust.WEAK),
    *(Convention(day + _THEN + _MINUTES, Trust.WEAK) for day in (_YEAR_FIRST, *_NAMED_MONTHS)),
    Convention(_YEAR_LAST + _THEN + _MINUTES, Trust.WEAK, _DAY_OR_MONTH_FIRST),
    Convention(rf"{_THREE_PAIRS}[-_T]{_MINUTES}", Trust.WEAK, _ANY_ORDER),
    Convention(r"(?<![a-z])(?P<s>1\d{9})(?P<f>\d{3}|\d{6}|\d{9})?", Trust.WEAK),
    Convention(r"(?<![a-z])(?P<y>\d\d)" + _MONTH_DAY + r"(?P<H>\d\d)(?P<M>\d\d)", Trust.WEAK),
    # AudioMoth until 2020: seconds since 1970, in hexadecimal
    Convention(r"^(?P<hexadecimal>(?:5[89A-F]|6[0-9A-F])[0-9A-F]{6})$", Trust.WEAK),
)

# AudioMoth's daily folders, where the name has only the time of day.
_TIME_OF_DAY = Convention(rf"(?<![a-z]){_CLOCK}", Trust.WEAK)

_AMAR_CHANNEL = re.compile(
    r"(?:^|(?<=[-_. ]))AMAR\w*\.(\d{1,4})\.\d{8}T\d{6}", re.ASCII | re.IGNORECASE
)
_SUFFIX = re.compile(r"(?<=.)(?:\.[xX])?\.[A-Za-z][A-Za-z0-9]{0,4}$")

NUMBER = re.compile(r"[0-9]+")


class Way(NamedTuple):
    """How a name is read. It is the same for all names of one shape that are read alike."""

    convention: Convention
    numbers_before: int
    order: str


@dataclass(frozen=True)
class Reading:
    """A time that a name may mean, and where in the name it stands."""

    stamp: Stamp
    start: int
    stop: int
    has_seconds: bool
    label: str
    """A word between the date and the time of day, which belongs to the instrument."""

    @property
    def is_future(self) -> bool:
        return self.stamp.clock.replace(tzinfo=UTC) > datetime.now(UTC) + timedelta(days=2)


def find_channel(name: str) -> re.Match[str] | None:
    """The hydrophone's number in the name of an AMAR file."""
    return _AMAR_CHANNEL.search(name)


def stem(name: str) -> str:
    """`name` without its suffix, and without any `.gz` after that."""
    return _SUFFIX.sub("", unpacked_name(name))


def readings(name: str, day: date | None = None) -> dict[Way, Reading]:
    """Every time that `name` may mean, the most trusted first. `day` is its folder's date."""
    found: dict[Way, Reading] = {}
    if not NUMBER.search(name):
        return found
    for convention in (*_CONVENTIONS, *([_TIME_OF_DAY] if day else [])):
        if convention.trust is Trust.WEAK and found and _first(found).trust is not Trust.WEAK:
            break
        taken = [
            range(reading.start, reading.stop)
            for way, reading in found.items()
            if way.convention.trust is Trust.SURE or convention is _TIME_OF_DAY
        ]
        for match in _matches(convention, name):
            if not any(match.start() in span and match.end() <= span.stop + 1 for span in taken):
                found |= _in_each_order(convention, match, day)
    return found


def _first(found: dict[Way, Reading]) -> Convention:
    return next(iter(found)).convention


def _matches(convention: Convention, name: str) -> Iterator[re.Match[str]]:
    """They may overlap, as where a serial number of six digits stands before a date."""
    match = convention.expression.search(name)
    while match:
        yield match
        match = convention.expression.search(name, match.start() + 1)


def _in_each_order(
    convention: Convention, match: re.Match[str], day: date | None
) -> dict[Way, Reading]:
    fields = match.groupdict()
    if hexadecimal := fields.get("hexadecimal"):
        fields["s"] = str(int(hexadecimal, 16))
    if convention is _TIME_OF_DAY and day:
        fields |= {"Y": str(day.year), "m": str(day.month), "d": str(day.day)}
    numbers_before = len(NUMBER.findall(match.string, 0, match.start()))
    found = {}
    for order in convention.orders:
        ordered = dict(zip(order, map(fields.get, ("a", "b2", "c")), strict=False))
        if stamp := read_stamp(fields | ordered):
            has_seconds = bool(fields.get("S") or fields.get("s"))
            reading = Reading(
                stamp, match.start(), match.end(), has_seconds, fields.get("label") or ""
            )
            is_usual = convention.trust is not Trust.WEAK and order == convention.orders[0]
            if is_usual or not reading.is_future:
                found[Way(convention, numbers_before, order)] = reading
    return found
