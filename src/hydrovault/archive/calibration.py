"""Calibrations: the sound pressure for which a channel's full scale stands."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from math import isfinite, log10
from statistics import median
from typing import Any

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.times import format_time, parse_time, times_between

MAX_CALIBRATIONS = 1000
MAX_CURVE_POINTS = 4000
"""In all of a stream's curves together, since each of its archives has a copy."""

FULL_SCALE_DB = 80, 260
SENSITIVITY_DB = -260, -110
_PEAK_VOLTS = 0.001, 100
_GAIN_DB = -60, 100
# A curve may fall off steeply at a filter, but a point further out than this is a slip.
_CURVE_SPREAD_DB = 100
# A curve that ends below this share of the recorded band is probably in kilohertz.
_LEAST_COVERED = 0.02

Decibels = float | tuple[float, ...]
"""One value for all frequencies, or one for each point of a curve."""


@dataclass(frozen=True)
class Calibration:
    """The calibration of some channels in a range of true times, as it was stated.

    It has either a level of full scale, or a sensitivity with the volts at full scale.
    """

    full_scale_db: Decibels | None = None
    """The pressure, in dB re 1 µPa, that gives a sample of full scale."""
    sensitivity_db: Decibels | None = None
    """The hydrophone's, in dB re 1 V/µPa."""
    peak_volts: float | None = None
    gain_db: float = 0
    frequencies_hz: tuple[float, ...] | None = None
    channels: tuple[int, ...] | None = None
    """None stands for all."""
    start_ns: int | None = None
    end_ns: int | None = None

    @property
    def times(self) -> range:
        return times_between(self.start_ns, self.end_ns)

    @property
    def levels_db(self) -> tuple[float, ...]:
        """The level of full scale at each frequency, or the one for all."""
        if self.sensitivity_db is None:
            return _each(self.full_scale_db)
        volts_db = 20 * log10(self.peak_volts or 1) - self.gain_db
        return tuple(volts_db - level for level in _each(self.sensitivity_db))

    def hides(self, other: "Calibration") -> bool:
        """Whether it holds for all the channels and times of another."""
        own, others = self.times, other.times
        if not (own.start <= others.start and others.stop <= own.stop):
            return False
        return not self.channels or (bool(other.channels) and self._lists(other.channels or ()))

    def _lists(self, channels: Iterable[int]) -> bool:
        return set(self.channels or ()).issuperset(channels)

    def as_json(self) -> dict[str, Any]:
        """The fields that the routes, `--json` and the settings file show."""
        times = {"start": self.start_ns, "end": self.end_ns}
        stated = {name: getattr(self, name) for name in _STATED}
        return {name: None if ns is None else format_time(ns) for name, ns in times.items()} | {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in stated.items()
        }


_STATED = [field.name for field in fields(Calibration) if not field.name.endswith("_ns")]


def read_calibrations(listed: list[Any]) -> tuple[Calibration, ...]:
    """Checks a stream's list, in the form of `as_json`. Where two apply, the later holds."""
    if len(listed) > MAX_CALIBRATIONS:
        raise InvalidRequestError(f"there are over {MAX_CALIBRATIONS:,} calibrations; join some")
    found = tuple(map(read_calibration, listed))
    if (points := sum(len(each.frequencies_hz or ()) for each in found)) > MAX_CURVE_POINTS:
        raise InvalidRequestError(
            f"the stream's calibration curves have {points:,} points, over the limit of "
            f"{MAX_CURVE_POINTS:,}; thin them out, since values between points are interpolated"
        )
    return found


def read_calibration(given: object) -> Calibration:
    """Checks one calibration. Its refusal of an implausible value names the likely cause."""
    if not isinstance(given, Mapping):
        raise InvalidRequestError("a calibration is not an object; give its fields by name")
    # A misspelt key, if it were passed over, would shift every level.
    if unknown := given.keys() - {*_STATED, "start", "end"}:
        raise InvalidRequestError(
            f"a calibration has no field {min(unknown)!r:.60}; "
            f"choose from start, end, {', '.join(_STATED)}"
        )
    start_ns, end_ns = (
        None if given.get(name) is None else parse_time(str(given[name]), name)
        for name in ("start", "end")
    )
    frequencies_hz, levels = _curve(given)
    volts, gain = given.get("peak_volts"), given.get("gain_db")
    found = Calibration(
        levels.get("full_scale_db"),
        levels.get("sensitivity_db"),
        None if volts is None else _number(volts, "peak_volts"),
        0.0 if gain is None else _number(gain, "gain_db"),
        frequencies_hz,
        _channels(given.get("channels")),
        start_ns,
        end_ns,
    )
    if not found.times:
        raise InvalidRequestError("a calibration does not end after its start; check both times")
    _check_full_scale(found) if found.sensitivity_db is None else _check_sensitivity(found)
    return found


def check_against_stream(
    calibrations: tuple[Calibration, ...], channels: int, lowest_rate_hz: float
) -> None:
    """Refuses a list of which a part cannot be meant for a stream. Sonar has no channels."""
    if calibrations and not channels:
        raise InvalidRequestError("a calibration is for audio, and this stream holds sonar")
    for number, each in enumerate(calibrations):
        if each.channels and each.channels[-1] >= channels:
            raise InvalidRequestError(
                f"there is no channel {each.channels[-1]} to calibrate; "
                f"choose from 0 to {channels - 1}"
            )
        if each.frequencies_hz and each.frequencies_hz[-1] < _LEAST_COVERED * lowest_rate_hz / 2:
            raise InvalidRequestError(
                f"the calibration curve ends at {each.frequencies_hz[-1]:g} Hz and the recording "
                f"reaches {lowest_rate_hz / 2:g} Hz, so its frequencies are probably kilohertz; "
                "give them in hertz, or add a point near the top of the band"
            )
        if any(later.hides(each) for later in calibrations[number + 1 :]):
            raise InvalidRequestError(
                f"calibration {number + 1} of the list would never hold, since a later one has "
                "all its channels and times; put the more general one first"
            )


def _each(levels: Decibels | None) -> tuple[float, ...]:
    return levels if isinstance(levels, tuple) else () if levels is None else (levels,)


def _number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e12:
        raise InvalidRequestError(f"{name} holds {value!r:.40}; give a finite number")
    return float(value)


def _channels(given: object) -> tuple[int, ...] | None:
    if given is None:
        return None
    if not (isinstance(given, list) and given) or not all(
        type(number) is int and 0 <= number < MAX_CHANNELS for number in given
    ):
        raise InvalidRequestError(
            f"a calibration's channels are {given!r:.40}; list numbers from 0, or null for all"
        )
    return tuple(sorted(set(given)))


def _curve(given: Mapping[str, Any]) -> tuple[tuple[float, ...] | None, dict[str, Decibels]]:
    """The frequencies in order, if there are any, and the levels under their name."""
    names = [name for name in ("full_scale_db", "sensitivity_db") if given.get(name) is not None]
    if len(names) != 1:
        raise InvalidRequestError(
            "a calibration needs either full_scale_db, or sensitivity_db with peak_volts; give one"
        )
    name, levels, frequencies = names[0], given[names[0]], given.get("frequencies_hz")
    if frequencies is None and not isinstance(levels, list):
        return None, {name: _number(levels, name)}
    are_lists = isinstance(frequencies, list) and isinstance(levels, list)
    if not (are_lists and frequencies and len(frequencies) == len(levels) > 1):
        raise InvalidRequestError(
            f"a curve needs frequencies_hz and {name} as lists of the same length, with at least "
            "two points; for one level at all frequencies, give a number and no frequencies"
        )
    pairs = zip(frequencies, levels, strict=True)
    points = sorted({(_number(hz, "frequencies_hz"), _number(db, name)) for hz, db in pairs})
    if points[0][0] < 0:
        raise InvalidRequestError(
            f"the curve has a frequency of {points[0][0]:g} Hz; check that frequencies and "
            "levels have not changed places"
        )
    for (hz, db), (next_hz, next_db) in pairwise(points):
        if hz == next_hz:
            raise InvalidRequestError(
                f"the curve has {db:g} and {next_db:g} dB at {hz:g} Hz; keep one"
            )
    if len(points) < 2:
        raise InvalidRequestError("the curve has one frequency; give its level as a number")
    usual = median(db for _, db in points)
    for hz, db in points:
        if abs(db - usual) > _CURVE_SPREAD_DB:
            raise InvalidRequestError(
                f"the curve has {db:g} dB at {hz:g} Hz, and about {usual:g} dB elsewhere; "
                "check that value's sign and its decimal mark"
            )
    return tuple(hz for hz, _ in points), {name: tuple(db for _, db in points)}


def _is_within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


def _check_full_scale(calibration: Calibration) -> None:
    level = median(calibration.levels_db)
    if calibration.peak_volts is not None or calibration.gain_db:
        raise InvalidRequestError(
            "a level of full scale already includes the volts and the gain; leave them out, or "
            "give the hydrophone's sensitivity in its place"
        )
    if _is_within(level, FULL_SCALE_DB):
        return
    cause = "check its unit and its decimal mark"
    if _is_within(-level, FULL_SCALE_DB):
        cause = (
            "if it is a sensitivity in dB re 1 V/µPa, give it as that, with the peak volts at "
            "full scale, and if it is the whole recorder's in dB re full scale/µPa, drop the sign"
        )
    elif _is_within(level + 120, FULL_SCALE_DB) and level > 0:
        cause = "if it is in dB re 1 Pa, add 120"
    raise _implausible(f"a full scale of {level:g} dB re 1 µPa", FULL_SCALE_DB, cause)


def _check_sensitivity(calibration: Calibration) -> None:
    level, volts = median(_each(calibration.sensitivity_db)), calibration.peak_volts
    if not _is_within(level, SENSITIVITY_DB):
        cause = "check its decimal mark, and that it is in decibels"
        if _is_within(-level, SENSITIVITY_DB):
            cause = "add its minus sign or, if it is the level of full scale, give it as that"
        elif _is_within(level - 120, SENSITIVITY_DB) and level < 0:
            cause = "if it is in dB re 1 V/Pa, subtract 120"
        raise _implausible(f"a sensitivity of {level:g} dB re 1 V/µPa", SENSITIVITY_DB, cause)
    if volts is None:
        raise InvalidRequestError(
            "a sensitivity alone is no calibration; also give the recorder's peak volts at full "
            "scale, which are half of its range from peak to peak"
        )
    if not _is_within(volts, _PEAK_VOLTS):
        raise _implausible(f"a peak of {volts:g} V", _PEAK_VOLTS, "give volts, not millivolts")
    if not _is_within(gain := calibration.gain_db, _GAIN_DB):
        raise _implausible(f"a gain of {gain:g} dB", _GAIN_DB, "give decibels, not a factor")
    if not _is_within(full_scale := median(calibration.levels_db), FULL_SCALE_DB):
        what = f"the resulting full scale of {full_scale:.1f} dB re 1 µPa"
        raise _implausible(what, FULL_SCALE_DB, "check whether the sensitivity includes the gain")


def _implausible(what: str, limits: tuple[float, float], cause: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"{what} is not plausible, since it lies outside {limits[0]:g} to {limits[1]:g}; {cause}"
    )


def stated_full_scale(file_metadata: Mapping[str, str]) -> tuple[float | None, str | None]:
    """The level of full scale that all of a stream's files state, or why theirs is not enough."""
    if (text := file_metadata.get("full_scale_db")) is not None:
        try:
            level = float(text)
        except ValueError:
            level = float("nan")
        if isfinite(level) and _is_within(level, FULL_SCALE_DB):
            return level, None
        return None, f"its files state a full scale of {text!r:.40}, which is not plausible"
    parts = [
        f"{key.replace('_', ' ')} {file_metadata[key]!r:.80}"
        for key in ("sensitivity", "peak_volts", "gain")
        if key in file_metadata
    ]
    if not parts:
        return None, None
    return None, (
        f"what all its files state ({', '.join(parts)}) is incomplete: it gives no level of "
        "full scale"
    )
