"""What follows the seconds in a name: a fraction, a zone, an end time, or none of these."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo
from itertools import pairwise

from hydrovault.formats.base import Warn
from hydrovault.formats.naming.conventions import Reading
from hydrovault.formats.naming.namesakes import Folder, Namesakes, Observation, Role, role_of
from hydrovault.formats.naming.settling import Choice
from hydrovault.formats.naming.stamp import Stamp, read_stamp
from hydrovault.formats.naming.zones import ZONE_WORD
from hydrovault.times import fraction_ns, parse_zone

_FLAGS = re.ASCII | re.IGNORECASE
_NUMBER = re.compile(r"(?P<mark>[-_.,])(?P<digits>\d{1,9})(?!\d)(?P<unit>[mu]?s(?![a-y]))?", _FLAGS)
_ZULU = re.compile(r"(?P<mark>[-_. ])?Z(?![a-z\d])", _FLAGS)
_OFFSET = re.compile(
    r"(?P<mark>[_ ]?\(|[_ ])?(?P<sign>[-+])(?P<hours>0\d|1[0-4]|(?<=\+)\d)"
    r"(?:(?P<colon>:|(?<=\+\d\d)[-_])?(?P<minutes>00|30|45))?(?!\d|\.\d+[-+_ ]+\d+\.\d)\)?",
    _FLAGS,
)
_ODD_OFFSET = re.compile(
    r"[-_]?([mp](?:0\d|1[0-4])(?:00|30|45)|(?<=\d)[p+]\d+(?!\.\d))(?![a-z\d])", _FLAGS
)
_HALF_DAY = re.compile("(?P<mark>[-_ \u202f])?(?P<half>[AP])M(?![a-z\\d])", _FLAGS)
_TRIGGERED = re.compile(r"T(?=$|[-_. ])", _FLAGS)
_END_OF_END = re.compile(r"(?:\.\d{1,9}|_\d{3}|_\d{6})?(?:Z|[-+]\d\d:?\d\d)?(?![a-z\d])", _FLAGS)
_START_WORD = re.compile(r"(?:^|(?<=[-_. ]))(?:s|start|from)[-_. ]?$", _FLAGS)

# PAMGuard and its buoys always write a fraction, and so does OSEkit.
_WRITES_FRACTIONS = re.compile(r"PAM|PLA_|(?:.*\D)?\d{4}(?:_\d\d){5}_\d{6}(?!\d)", _FLAGS)
_NO_FRACTION = (
    "the {} after the name's time is not read as a part of a second. "
    "If it is one, give a pattern with %f"
)
_FRACTION_DIGITS = (3, 6, 9)
_SURE_COUNT = 6
_SECOND = timedelta(seconds=1)


@dataclass(frozen=True)
class WholeTime:
    """A start time, and all of the name that belongs to it."""

    stamp: Stamp
    start: int
    stop: int
    is_numbered: bool = False
    """Whether the number after it tells instruments apart."""


def zone_after(name: str, at: int, folder: Folder) -> tuple[tzinfo | None, int]:
    """A `Z` or an offset that can be nothing else, and where it ends."""
    if zulu := _ZULU.match(name, at):
        # A vector sensor's files end in X, Y and Z.
        axes = (name[: zulu.end() - 1] + axis + name[zulu.end() :] for axis in "XYNE")
        is_axis = zulu["mark"] and any(map(folder.has_shape_of, axes))
        return (None, at) if is_axis else (parse_zone("Z"), zulu.end())
    offset = _OFFSET.match(name, at)
    if offset and (offset["sign"] == "+" or offset["colon"] == ":"):
        return _zone_of(offset), offset.end()
    return None, at


def whole_time(
    name: str, choice: Choice, folder: Folder, day: date | None, warn: Warn
) -> WholeTime:
    """The chosen time with what follows it. Whatever may belong to it is used or warned of."""
    return _Tail(name, choice, folder, folder.namesakes(name), day, warn).read()


@dataclass
class _Tail:
    name: str
    choice: Choice
    folder: Folder
    namesakes: Namesakes
    day: date | None
    warn: Warn

    def read(self) -> WholeTime:
        reading, end = self.choice.reading, self.choice.end
        time = WholeTime(reading.stamp, reading.start, reading.stop)
        if reading.has_seconds and not reading.stamp.fraction_ns:
            time = self._with_fraction(time)
        time = self._with_zone(self._with_half_day(time))
        if end:
            word = _START_WORD.search(self.name[: time.start])
            last = _END_OF_END.match(self.name, end.stop)
            start, stop = word.start() if word else time.start, last.end() if last else end.stop
            return replace(time, start=start, stop=stop)
        if triggered := _TRIGGERED.match(self.name, time.stop):
            return replace(time, stop=triggered.end())
        return time

    def _with_fraction(self, time: WholeTime) -> WholeTime:
        number, end = _NUMBER.match(self.name, time.stop), self.choice.end
        if not number or (end and number.end() > end.start):
            return time
        if number.end() <= self.choice.warned_until:
            return time
        mark, digits, unit = number["mark"], number["digits"], (number["unit"] or "").lower()
        if unit and mark != "." and (unit, len(digits)) not in (("ms", 3), ("us", 6)):
            return time  # A duration.
        stamp = replace(time.stamp, fraction_ns=fraction_ns(digits))
        used = replace(time, stamp=stamp, stop=number.end())
        is_decimal, is_whole = mark in ".,", len(digits) in _FRACTION_DIGITS
        has_zone = _ZULU.match(self.name, number.end()) or self._offset_follows(number.end())
        is_zoned = has_zone and (is_decimal or is_whole)
        is_iso = mark == "," or (is_decimal and ":" in self.name[time.start : time.stop])
        is_known = is_whole and mark == "_" and _WRITES_FRACTIONS.match(self.name)
        if unit or is_zoned or is_iso or is_known or (is_decimal and is_whole and self._is_usual):
            return used
        if len(digits) == 6 and not is_decimal and self._are_end_times():
            return replace(time, stop=number.end())
        if not (is_decimal or is_whole):
            role, values = self._role()
            if role is Role.IRREGULAR and len(digits) > 1 and max(values)[0] != "0":
                self.warn(_NO_FRACTION.format(digits))
            return time
        return self._by_role(time, used, mark, digits)

    def _by_role(self, time: WholeTime, used: WholeTime, mark: str, digits: str) -> WholeTime:
        """Decides on a number that may be a fraction by how it changes from file to file."""
        role, values = self._role()
        if role is Role.COUNTER and (min(map(int, values)) <= 1 or len(values) >= _SURE_COUNT):
            return replace(time, stop=used.stop)
        if role is Role.UNIT:
            return replace(time, is_numbered=True)
        if role is Role.IRREGULAR or not any(map(int, values | {digits})):
            return used
        if mark == "." and len(digits) in _FRACTION_DIGITS and role is Role.UNSEEN:
            return used
        is_usual = self._is_usual and (mark == "." or (mark, len(digits)) == ("_", 3))
        is_likely = role is Role.UNSEEN and (mark, len(digits)) == ("_", 6)
        if is_usual or is_likely or role is Role.COUNTER or (mark == "." and len(digits) % 3 == 0):
            if used.stamp.fraction_ns:
                self.warn(
                    f"the {digits} after the name's time is read as milliseconds or another part "
                    "of a second. If it is a counter or a channel, give a pattern"
                )
            return used
        self.warn(_NO_FRACTION.format(digits))
        return time

    def _with_half_day(self, time: WholeTime) -> WholeTime:
        if not (half := _HALF_DAY.match(self.name, time.stop)):
            return time
        clock = time.stamp.clock
        hours = self.namesakes.cached(
            ("hours", self.choice.way), lambda: {each.stamp.clock.hour for _, each in self._seen()}
        )
        if not hours | {clock.hour} <= set(range(1, 13)):
            return time
        hour = clock.hour % 12 + 12 * (half["half"] in "Pp")
        afternoon = f"{self.name[: half.start('half')]}PM{self.name[half.end() :]}"
        is_label = half["mark"] in ("-", "_") and not self.folder.has_shape_of(afternoon)
        if is_label and hour == clock.hour:  # AM is also short for AudioMoth.
            return time
        if hour != clock.hour and half["mark"] in ("-", "_"):
            self.warn(
                f"the {half['half']}M after the name's time is read as its half of the day. "
                "If it is not, give a pattern"
            )
        stamp = replace(time.stamp, clock=clock.replace(hour=hour))
        return replace(time, stamp=stamp, stop=half.end())

    def _with_zone(self, time: WholeTime) -> WholeTime:
        name, at = self.name, time.stop
        zone, stop = zone_after(name, at, self.folder)
        offset = _OFFSET.match(name, at)
        if not zone and offset and not (self.choice.end and offset.end() > self.choice.end.start):
            zone, stop = self._negative_zone(time, offset)
        if not zone and (odd := _ODD_OFFSET.match(name, at)):
            self.warn(
                f"the {odd[1]} after the name's time is not read as a zone or a part of a "
                "second. If it is one, give a timezone, or a pattern with %f"
            )
        return replace(time, stamp=replace(time.stamp, zone=zone or time.stamp.zone), stop=stop)

    def _negative_zone(self, time: WholeTime, offset: re.Match[str]) -> tuple[tzinfo | None, int]:
        """After a hyphen, `0500` or `05` may as well be a counter or a hydrophone's number."""
        is_iso = bool({*"Tt:"} & {*self.name[time.start : time.stop]})
        if offset.start() == self.choice.reading.stop:
            role, values = self._role()
            are_offsets = all(_OFFSET.fullmatch(f"-{value}") for value in values)
            # Summer time gives a zone two values, and no more.
            if role is Role.UNIT or len(values) > 2 or not are_offsets:
                return None, time.stop
        if offset["minutes"] and (is_iso or offset["mark"]):
            return _zone_of(offset), offset.end()
        if offset["minutes"] or is_iso or offset["mark"]:
            self.warn(
                f"the {offset[0]} after the name's time is read as its zone. "
                "If it is a counter, give a pattern"
            )
            return _zone_of(offset), offset.end()
        self.warn(
            f"the {offset[0]} after the name's time is not read as its zone. "
            "If it is one, give a pattern with %z"
        )
        return None, time.stop

    @property
    def _is_usual(self) -> bool:
        return self.choice.way.convention.has_milliseconds

    def _offset_follows(self, at: int) -> bool:
        offset = _OFFSET.match(self.name, at)
        is_word = ZONE_WORD.match(self.name[at:])
        return bool(is_word or (offset and (offset["sign"] == "+" or offset["minutes"])))

    def _seen(self) -> list[tuple[str, Reading]]:
        return self.namesakes.read(self.choice.way, self.day)

    def _observations(self) -> list[Observation]:
        return [
            Observation(name[: each.start] + name[found.end() :], each.stamp.clock, found["digits"])
            for name, each in self._seen()
            if (found := _NUMBER.match(name, each.stop))
        ]

    def _role(self) -> tuple[Role, set[str]]:
        """How the number after the seconds behaves, and the values that it takes."""

        def compute() -> tuple[Role, set[str]]:
            observations = self._observations()
            return role_of(observations), {each.value for each in observations}

        return self.namesakes.cached(("after the seconds", self.choice.way), compute)

    def _are_end_times(self) -> bool:
        """Whether six digits are the time of day at which each file ends."""

        def compute() -> bool:
            seen = self._observations()
            spans = sorted((each.clock, length) for each in seen if (length := _length(each)))
            if not spans or len(spans) < len(seen):
                return False
            lengths = [length for _, length in spans]
            if len({clock for clock, _ in spans}) == 1:
                return lengths[0] <= timedelta(hours=1) and lengths[0].seconds % 60 in (0, 59)
            periods = (later - clock for (clock, _), (later, _) in pairwise(spans))
            pairs = zip(lengths, periods, strict=False)
            fits = all(length <= period + _SECOND for length, period in pairs if period)
            return fits and len({each.value for each in seen}) > 1

        return self.namesakes.cached(("end times", self.choice.way), compute)


def _length(observation: Observation) -> timedelta | None:
    """The time from a start until the next time of day with these digits."""
    clock, digits = observation.clock, observation.value
    fields = {"Y": str(clock.year), "j": f"{clock:%j}", "H": digits[:2], "M": digits[2:4]}
    end = read_stamp(fields | {"S": digits[4:]}) if len(digits) == 6 else None
    return (end.clock - clock) % timedelta(days=1) if end else None


def _zone_of(offset: re.Match[str]) -> tzinfo:
    return parse_zone(f"{offset['sign']}{offset['hours']}:{offset['minutes'] or '00'}")
