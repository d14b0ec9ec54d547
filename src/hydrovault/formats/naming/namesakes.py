"""A folder's names, sorted by shape. Names of one shape show what their numbers stand for."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date, datetime
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from hydrovault.formats.naming.conventions import NUMBER, Reading, Way, readings, stem

_T = TypeVar("_T")

# A folder may hold millions of names. Of each shape, the first are kept and a spread of the rest.
_FIRST_NAMES = 128
_SPREAD_NAMES = 128
_MAX_SHAPES = 4096

_HEXADECIMAL = re.compile(r"[56][0-9a-f]{7}")

# The share of a counter's steps that are exactly one, where files are missing or it starts again.
_COUNTING_SHARE = 0.7


class Role(Enum):
    """How a field of a name behaves from file to file."""

    UNSEEN = auto()
    """There are no files at other times to compare with."""
    CONSTANT = auto()
    UNIT = auto()
    """Files of one moment differ in it, so it tells instruments or channels apart."""
    COUNTER = auto()
    ALTERNATING = auto()
    """A few values take turns."""
    STEPPED = auto()
    """A few values, each for a while."""
    IRREGULAR = auto()


class Observation(NamedTuple):
    """A field's value in one name."""

    others: Hashable
    """The name's other fields. Only names that agree in them are one sequence."""
    clock: datetime
    value: str


class Namesakes:
    """Names without their suffixes that differ only in their numbers and letter case."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.first = list(names)
        """Consecutive in the folder's listing."""
        self._spread: list[str] = []
        self._last: list[str] = []
        self._count, self._stride = 0, 1
        self._cache: dict[Hashable, Any] = {}

    def add(self, name: str) -> None:
        if [name] == self._last:  # The same recording under another suffix.
            return
        self._last = [name]
        if len(self.first) < _FIRST_NAMES:
            self.first.append(name)
            return
        self._count += 1
        if self._count % self._stride == 0:
            self._spread.append(name)
        if len(self._spread) == _SPREAD_NAMES:
            self._spread, self._stride = self._spread[1::2], 2 * self._stride

    @cached_property
    def names(self) -> list[str]:
        """A sample of the whole folder."""
        return list(dict.fromkeys([*self.first, *self._spread, *self._last]))

    def cached(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Computes a value once for all of these names, since each of them needs the same."""
        if key not in self._cache:
            self._cache[key] = compute()
        value: _T = self._cache[key]
        return value

    def readings(self, day: date | None) -> dict[str, dict[Way, Reading]]:
        return self.cached(day, lambda: {name: readings(name, day) for name in self.names})

    def read(self, way: Way, day: date | None) -> list[tuple[str, Reading]]:
        """Those of the first names that can be read in this way."""
        found = self.readings(day)
        return [(name, found[name][way]) for name in self.first if way in found[name]]


class Folder:
    """What the names in one folder say of each other. It takes bounded memory."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._shapes: dict[str, Namesakes] = defaultdict(Namesakes)
        for name in map(stem, names):
            if (shape := _shape(name)) in self._shapes or len(self._shapes) < _MAX_SHAPES:
                self._shapes[shape].add(name)

    def namesakes(self, name: str) -> Namesakes:
        """Those of a name without its suffix. One that the listing missed stands alone."""
        return self._shapes.get(_shape(name)) or Namesakes([name])

    def has_shape_of(self, name: str) -> bool:
        return _shape(name) in self._shapes


def role_of(observations: Sequence[Observation]) -> Role:
    """What a field is, from its values in the names of one shape."""
    values = {observation.value for observation in observations}
    if len(values) < 2:
        return Role.CONSTANT if len({each.clock for each in observations}) > 1 else Role.UNSEEN
    moments = Counter((each.others, each.clock) for each in set(observations))
    if 2 * sum(count for count in moments.values() if count > 1) >= moments.total():
        return Role.UNIT
    ordered = sorted(observations, key=lambda each: each.clock)
    steps = _steps(ordered) or _steps(each._replace(others=None) for each in ordered)
    if all(value.isdecimal() for value in values):
        rises = [int(later) - int(earlier) for earlier, later in steps]
        share = 0.5 if all(0 < rise < 10 for rise in rises) else _COUNTING_SHARE
        if rises.count(1) >= share * len(rises):
            return Role.COUNTER
    changes = sum(earlier != later for earlier, later in steps)
    if not changes:
        return Role.CONSTANT
    if 2 * len(values) > len(observations):
        return Role.IRREGULAR
    return Role.ALTERNATING if changes >= len(values) else Role.STEPPED


def _steps(ordered: Iterable[Observation]) -> list[tuple[str, str]]:
    sequences = defaultdict(list)
    for observation in ordered:
        sequences[observation.others].append(observation.value)
    return [step for values in sequences.values() for step in pairwise(values)]


def _shape(name: str) -> str:
    name = name.casefold()
    return "\0hexadecimal" if _HEXADECIMAL.fullmatch(name) else NUMBER.sub("\0", name)
