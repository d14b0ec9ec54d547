"""Folders that are named after the date of their files, and so are no part of an instrument's id.

`streams.folders_of` knows those that look like nothing else. These are the ones that only their
files show to be dates: `08`, `June`, `day=10`, `north_20210610`.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from enum import IntEnum
from functools import lru_cache
from itertools import chain, islice, product

from hydrovault.formats.naming.conventions import NUMBER, Trust, readings, stem
from hydrovault.formats.naming.stamp import MONTHS
from hydrovault.formats.naming.streams import folders_of

Walk = Callable[[str, str], Iterable[str]]
"""The keys below a folder that sort after a given key, in order and lazily."""

_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_YEAR = re.compile(r"(?<!\d)(?:19[5-9]\d|20\d\d)(?!\d)", re.ASCII)
_DAY_FOLDERS = re.compile(
    r"(?:^|/)(19[5-9]\d|20\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?([0-3]\d)/[^/]*$", re.ASCII
)
_DATE_WORDS = {"year", "month", "day", "date", "hour", "dt", "doy", "jd", "jday", "julian"}
_SEPARATORS = "-_.= "

# OOI puts what the navy returns late into this folder, below its day's.
_LATE_DATA = "addendum"

_ANY_FIELD = frozenset("mdjH")

_SIBLING_KEYS = 64
_OWN_KEYS = 100_000
_OWN_STRIDE = 50
_MAX_KEPT = 4096


class _Part(IntEnum):
    """How much of a date a folder's name spells."""

    NUMBER = 1
    """A month, a day or an hour alone, or a short run of them. A site can have the same number."""
    YEAR = 2
    DATE = 3


@dataclass(frozen=True)
class _Dated:
    rest: str
    """The folder's name without the date."""
    part: _Part
    fields: frozenset[str]
    """For a bare number, which of the month, day, day of the year and hour it equals."""


def day_of(key: str) -> date | None:
    """The date that the folders directly above a file spell out."""
    try:
        return date(*map(int, found.groups())) if (found := _DAY_FOLDERS.search(key)) else None
    except ValueError:
        return None


def years_in(key: str) -> set[int]:
    """The years that a file's name and nearest folders mention."""
    return set(map(int, _YEAR.findall("/".join(key.split("/")[-4:]))))


@dataclass
class DateFolders:
    """Finds the date folders of one tree. It looks at each doubtful folder once."""

    walk: Walk
    _known: dict[str, bool | None] = field(default_factory=dict)

    def respelled(self, key: str, clock: datetime, series: str) -> dict[str, str]:
        """The folders of `key` that change with the time, and what is left of each without it."""
        words: dict[str, str] = {}
        parent, is_below_date = "", False
        folders = list(folders_of(key))
        for depth, (folder, is_date) in enumerate(folders):
            dated = None if is_date else _dated(folder, clock)
            if is_below_date and folder.casefold() == _LATE_DATA:
                words[folder] = ""
            elif dated and not (folder.isdecimal() and folder in NUMBER.findall(series)):
                below = [name for name, _ in folders[depth + 1 : depth + 2]]
                is_month_and_day = [folder, *below] == [f"{clock:%m}", f"{clock:%d}"]
                is_clear = dated.part is not _Part.NUMBER or is_below_date or is_month_and_day
                verdict = self._verdict(parent, folder, dated.rest)
                if verdict or (verdict is None and is_clear and not dated.rest):
                    words[folder] = dated.rest
            is_year = dated is not None and dated.part is _Part.YEAR
            is_below_date = is_date or is_year or folder in words
            parent += f"{folder}/"
        return words

    def _verdict(self, parent: str, folder: str, rest: str) -> bool | None:
        """Whether the folder and its like hold only their own dates. None if it has no like."""
        if (own := f"{parent}{folder}/") not in self._known:
            if len(self._known) >= _MAX_KEPT:
                self._known.clear()
            self._known[own] = self._look(parent, folder, rest)
        return self._known[own]

    def _look(self, parent: str, folder: str, rest: str) -> bool | None:
        own = f"{parent}{folder}/"
        around = chain(
            islice(self.walk(parent, ""), _SIBLING_KEYS),
            islice(self.walk(parent, f"{own}\U0010ffff"), _SIBLING_KEYS),
        )
        likes = [
            dated
            for other, dated in _dated_folders(around, parent)
            if other != folder and (dated.rest == rest if dated else _alike(other, folder, rest))
        ]
        if rest and not likes:
            return False
        # Sites 01 and 06 both match the first of June, but not in the same field.
        fields = _ANY_FIELD
        own_files = _dated_folders(_thinned(self.walk(own, "")), parent)
        for dated in chain(likes, (dated for _, dated in own_files)):
            if not (dated and (fields := fields & dated.fields)):
                return False
        return True if likes else None


def _alike(other: str, folder: str, rest: str) -> bool:
    """Whether two folders differ only in the numbers where one of them has its date."""
    has_the_rest = set(_TOKEN.findall(rest)) <= set(_TOKEN.findall(other))
    return has_the_rest and NUMBER.sub("0", other) == NUMBER.sub("0", folder)


def _thinned(keys: Iterable[str]) -> Iterator[str]:
    """The first keys, a spread of the others, and the last few."""
    last: list[str] = []
    for count, key in enumerate(islice(keys, _OWN_KEYS)):
        if count < _OWN_STRIDE or count % _OWN_STRIDE == 0:
            yield key
        else:
            last = [*last[-3:], key]
    yield from last


def _dated_folders(keys: Iterable[str], parent: str) -> Iterator[tuple[str, _Dated | None]]:
    """For each key with a time: its folder directly below `parent`, and its date in that name."""
    for key in keys:
        folder, slash, below = key.removeprefix(parent).partition("/")
        found = readings(stem(below.rpartition("/")[2])) if slash else {}
        for way, reading in islice(found.items(), 1):
            if way.convention.trust is not Trust.WEAK:
                yield folder, _dated(folder, reading.stamp.clock)


def _dated(folder: str, clock: datetime) -> _Dated | None:
    """Finds the longest run of a folder's words and numbers that spells a part of `clock`."""
    tokens, spellings = list(_TOKEN.finditer(folder)), _spellings(clock.date(), clock.hour)
    for length in range(min(len(tokens), 4), 0, -1):
        for first in range(len(tokens) - length + 1):
            run = tokens[first : first + length]
            if not (part := spellings.get("".join(token[0] for token in run).casefold())):
                continue
            halves = (folder[: run[0].start()], folder[run[-1].end() :])
            rest = "_".join(filter(None, (half.strip(_SEPARATORS) for half in halves)))
            if rest.casefold() in _DATE_WORDS:
                return _Dated("", _Part.DATE, _ANY_FIELD)
            if not (rest and part is _Part.NUMBER):
                return _Dated(rest, part, _fields(folder, clock) or _ANY_FIELD)
    return None


def _fields(folder: str, clock: datetime) -> frozenset[str]:
    number = folder.lstrip("0")
    return frozenset(code for code in _ANY_FIELD if f"{clock:%{code}}".lstrip("0") == number)


@lru_cache(maxsize=256)
def _spellings(day: date, hour: int) -> dict[str, _Part]:
    """The ways to write all or part of a date, without separators."""
    spellings = dict.fromkeys([f"{hour:02}"], _Part.NUMBER)
    spellings |= dict.fromkeys(_spelled(day, "m d j md dm ym yj"), _Part.NUMBER)
    spellings |= dict.fromkeys(_spelled(day, "Y"), _Part.YEAR)
    spellings |= dict.fromkeys(_spelled(day, "b mb Ym mY Yb bY yb by bd db Yj"), _Part.DATE)
    # A night's folder runs past midnight, and a folder may follow another zone than its names.
    for near in (day - timedelta(days=1), day, day + timedelta(days=1)):
        whole = _spelled(near, "Ymd dmY mdY Ybd dbY bdY dby" + " ymd dmy mdy" * (near <= day))
        spellings |= dict.fromkeys((text for text in whole if len(text) >= 6), _Part.DATE)
    return spellings


def _spelled(day: date, forms: str) -> Iterator[str]:
    """`day` in each of these forms, whose letters are strptime's."""
    month = MONTHS[day.month - 1]
    fields = {
        "Y": [f"{day.year}"],
        "y": [f"{day:%y}"],
        "m": [f"{day.month:02}", f"{day.month}"],
        "b": [month, month[:3], month[:4]],
        "d": [f"{day.day:02}", f"{day.day}"],
        "j": [f"{day:%j}"],
    }
    for form in forms.split():
        choices = [fields[letter] for letter in form]
        if len(form) > 1 and not {*"Yb"} & {*form}:  # Short numbers that run together are padded.
            choices = [choice[:1] for choice in choices]
        yield from map("".join, product(*choices))
