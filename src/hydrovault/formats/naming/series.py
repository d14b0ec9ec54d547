"""An instrument's name: a file's name without all that changes from file to file."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, timedelta
from functools import partial
from itertools import pairwise
from statistics import median

from hydrovault.formats.base import Warn
from hydrovault.formats.naming.conventions import NUMBER, SOUNDTRAP, Reading
from hydrovault.formats.naming.namesakes import Namesakes, Observation, Role, role_of
from hydrovault.formats.naming.settling import Choice
from hydrovault.formats.naming.tails import WholeTime
from hydrovault.formats.naming.zones import ZONE_WORD
from hydrovault.warning_kinds import WarningKind

Span = tuple[int, int]

# No name holds this, so it can blank out a part and leave every position as it is.
BLANK = "\0"

_FLAGS = re.ASCII | re.IGNORECASE
_SEPARATORS = "-_.$ "
_BLANKED = re.compile(r"[-_. ]?\0+")

# After the time, these are taken for a counter and a battery's voltage unless the folder shows
# otherwise. A short or unpadded number stays, since it may be a channel or a serial number.
_PADDED = re.compile(r"(?<![^-_. ])0\d{2,5}(?=$|[-_. ])", _FLAGS)
_VOLTAGE = re.compile(r"(?<![^-_. ])\d+\.\d+V(?=$|[-_. ])", _FLAGS)

_MEASUREMENT = re.compile(
    r"\[?(?<![\d.])[-+]?\d\d?\.\d+[-+_ ]{1,2}\d{1,3}\.\d+\]?|(?<![^-_ ])-?\d+\.\d+(?:V|C|degC)",
    _FLAGS,
)
_SAME_PLACE_DEGREES = 0.01

_DSG_COUNTER = re.compile(r"(?<![^-_. ])\d+(?=\.DSG_)", _FLAGS)
_COUNTER_WORD = re.compile(r"(?<![a-z])(?:file|part|seq|segment|chunk|take)[-_ ]?$", _FLAGS)
_UNIT_WORD = re.compile(
    r"(?<![a-z])(?:ch|chan|channel|tr|track|h|hyd|hydrophone|mic|unit|sn|site|st|station)[-_. ]?$",
    _FLAGS,
)
_UNIX_DIGITS = (10, 13)
_QUARTER_HOUR_S = 900
_WIDEST_ZONE_S = 14 * 3600

# So many files, each with the next number, are no row of instruments.
SURE_COUNT = 8


def series_name(before: str, after: str) -> str:
    """Joins what is left on both sides of a time, without the blanks and zones."""
    halves = (ZONE_WORD.sub("", _BLANKED.sub("", half)) for half in (before, after))
    return "_".join(filter(None, (half.strip(_SEPARATORS) for half in halves)))


def blanked(name: str, spans: Iterable[Span]) -> str:
    for start, stop in spans:
        name = name[:start] + BLANK * (stop - start) + name[stop:]
    return name


def as_first_spelled(name: str, namesakes: Namesakes) -> str:
    """`name` in the letter case of its earliest namesake, unless case alone tells two apart."""

    def earliest() -> str | None:
        is_told_by_case = len(set(map(str.casefold, namesakes.names))) < len(namesakes.names)
        return None if is_told_by_case else min(namesakes.names, key=NUMBER.findall)

    words = NUMBER.split(namesakes.cached("spelling", earliest) or name)
    pairs = zip(words, [*NUMBER.findall(name), ""], strict=False)
    respelled = "".join(word + number for word, number in pairs)
    return respelled if len(respelled) == len(name) and respelled.lower() == name.lower() else name


def usual_per_file_parts(name: str, after: int) -> list[Span]:
    """The counters and voltages after a time, as far as one name alone shows them."""
    found = (each for form in (_PADDED, _VOLTAGE) for each in form.finditer(name[after:]))
    return [(after + each.start(), after + each.end()) for each in found]


def closing_counter(name: str, namesakes: Namesakes, *, is_certain: bool) -> list[Span]:
    """In a name with no time, a padded number at the end in which its namesakes differ."""
    last = re.search(r"\d{3,}$", name, re.ASCII)
    if not last or _UNIT_WORD.search(name[: last.start()]):
        return []
    if is_certain:
        return [(last.end() - 3, last.end())]

    def counted_prefixes() -> set[str]:
        pairs = ((each.rstrip("0123456789"), each) for each in namesakes.first)
        return {
            prefix
            for (prefix, one), (other_prefix, other) in pairwise(pairs)
            if prefix == other_prefix
            and one[len(prefix) :].startswith("0")
            and int(other[len(prefix) :]) == int(one[len(prefix) :]) + 1
        }

    is_counted = name[: last.start()] in namesakes.cached("closing counter", counted_prefixes)
    return [last.span()] if is_counted else []


@dataclass(frozen=True)
class PerFileParts:
    """Finds what changes from file to file in a name that has a time."""

    name: str
    choice: Choice
    time: WholeTime
    namesakes: Namesakes
    day: date | None
    warn: Warn

    def spans(self, known: Sequence[Span]) -> Iterator[Span]:
        """The parts to leave out of the series, beside those that are known."""
        usual = usual_per_file_parts(self.name, self.time.stop)
        numbers = {number.span(): at for at, number in enumerate(NUMBER.finditer(self.name))}
        yield from (span for span in usual if span not in numbers)
        yield from (counter.span() for counter in _DSG_COUNTER.finditer(self.name))
        yield from self._measurements()
        for (start, stop), place in numbers.items():
            if any(a < stop and start < b for a, b in [*known, (self.time.start, self.time.stop)]):
                continue
            if (start, stop) in usual:
                is_per_file = not self._tells_units_apart(start, stop, place)
            else:
                is_per_file = self._is_unix_time(start, stop) or self._is_counter(start, place)
            if is_per_file:
                yield start, stop

    def _tells_units_apart(self, start: int, stop: int, place: int) -> bool:
        role, observations = self._role(place)
        is_from_one = min((int(each.value) for each in observations), default=0) <= 1
        if role is Role.UNIT and is_from_one:
            self.warn(
                WarningKind.STREAM.of(
                    f"files of one time differ in the {self.name[start:stop]}, so each number is "
                    "a stream. If they are channels, give a pattern with {channel}; if they are "
                    "parts of one recording, all but the first start too early"
                )
            )
        is_next = self.time.is_numbered and start == self.time.stop + 1
        return is_next or role is Role.UNIT or (role is Role.ALTERNATING and not is_from_one)

    def _is_unix_time(self, start: int, stop: int) -> bool:
        """Whether a number is the name's time again, in any zone."""
        if stop - start not in _UNIX_DIGITS or self._is_serial(stop):
            return False
        seconds = int(self.name[start : start + 10])
        apart_s = abs(seconds - self.time.stamp.clock.replace(tzinfo=UTC).timestamp())
        return apart_s <= _WIDEST_ZONE_S and (apart_s + 2) % _QUARTER_HOUR_S <= 4

    def _is_serial(self, stop: int) -> bool:
        return self.choice.way.convention is SOUNDTRAP and stop + 1 == self.time.start

    def _is_counter(self, start: int, place: int) -> bool:
        role, observations = self._role(place)
        if role is not Role.COUNTER:
            return False
        before = self.name[:start]
        stands_alone = not before[-1:].isalpha() or start == self.time.stop
        count, is_padded, is_frequent = self.namesakes.cached(
            ("counter", self.choice.way, place), lambda: _counter_facts(observations)
        )
        if _COUNTER_WORD.search(before):
            return True
        # A few instruments with consecutive numbers, each with one file, look just the same.
        if _UNIT_WORD.search(before) or self._is_serial(start + len(observations[0].value)):
            return False
        needed = {2: 2, 1: 3, 0: SURE_COUNT}[is_padded + stands_alone]
        return count >= (needed if is_frequent else SURE_COUNT)

    def _measurements(self) -> Iterator[Span]:
        """A position or a temperature, where it wavers or comes with an end time."""
        outside = blanked(self.name, [(self.time.start, self.time.stop)])
        for place, found in enumerate(_MEASUREMENT.finditer(outside)):
            role, is_one_place = self.namesakes.cached(
                ("measurement", self.choice.way, place), partial(self._measured, place)
            )
            wavers = role not in (Role.UNSEEN, Role.CONSTANT) or self.choice.end
            if wavers and role is not Role.UNIT and is_one_place:
                yield found.span()

    def _measured(self, place: int) -> tuple[Role, bool]:
        observations = []
        for name, reading in self._seen():
            outside = blanked(name, [self._time_span_in(name)])
            for found in list(_MEASUREMENT.finditer(outside))[place : place + 1]:
                observations.append(Observation(None, reading.stamp.clock, found[0]))
        places = [re.findall(r"\d+\.\d+", each.value) for each in observations]
        axes = [[float(value) for value in axis] for axis in zip(*places, strict=False)]
        is_one_place = len(axes) < 2 or all(max(a) - min(a) < _SAME_PLACE_DEGREES for a in axes)
        return role_of(observations), is_one_place

    def _role(self, place: int) -> tuple[Role, list[Observation]]:
        """How the name's number at this place behaves."""

        def compute() -> tuple[Role, list[Observation]]:
            observations = []
            for name, reading in self._seen():
                if place < len(numbers := list(NUMBER.finditer(name))):
                    own = numbers[place]
                    spans = [self._time_span_in(name), own.span()]
                    rest = blanked(name, [*spans, *(v.span() for v in _VOLTAGE.finditer(name))])
                    others = _BLANKED.sub("", rest).casefold()
                    observations.append(Observation(others, reading.stamp.clock, own[0]))
            return role_of(observations), observations

        return self.namesakes.cached(("number", self.choice.way, place), compute)

    def _time_span_in(self, namesake: str) -> Span:
        """The numbers of a namesake that stand where this name's time does."""
        first, beyond = (
            len(NUMBER.findall(self.name, 0, at)) for at in (self.time.start, self.time.stop)
        )
        numbers = list(NUMBER.finditer(namesake))[first:beyond]
        return (numbers[0].start(), numbers[-1].end()) if numbers else (0, 0)

    def _seen(self) -> list[tuple[str, Reading]]:
        return self.namesakes.read(self.choice.way, self.day)


def _counter_facts(observations: list[Observation]) -> tuple[int, bool, bool]:
    """How many values there are, whether they are padded, and whether files follow within a day."""
    values = {each.value for each in observations}
    clocks = sorted(each.clock for each in observations)
    period_s = median((later - clock).total_seconds() for clock, later in pairwise(clocks))
    is_padded = any(len(value) > 2 and value.startswith("0") for value in values)
    return len(values), is_padded, period_s < timedelta(days=1).total_seconds()
