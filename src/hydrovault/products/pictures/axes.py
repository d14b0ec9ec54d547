"""The axes of a picture, and round values to label them with."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import ceil, floor, log10

from hydrovault.times import DAY_NS, SECOND_NS, format_time, to_ns

_MONTH_NS = 2_629_746 * SECOND_NS
_CLOCK_STEPS_NS = (
    *(digit * 10**power for power in range(9) for digit in (1, 2, 5)),
    *(count * unit * SECOND_NS for unit in (1, 60) for count in (1, 2, 5, 10, 15, 30)),
    *(hours * 3600 * SECOND_NS for hours in (1, 2, 3, 6, 12)),
    *(days * DAY_NS for days in (1, 2, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 200, 500)))


@dataclass(frozen=True)
class Tick:
    share: float
    """How far along its axis it lies, from 0 to 1."""
    text: str


@dataclass(frozen=True)
class Axis:
    """Runs from the left or the bottom. `first` may be the greater, as for a depth."""

    label: str
    first: float
    last: float
    is_log: bool = False

    def ticks(self, most: int) -> list[Tick]:
        low, high = sorted((self.first, self.last))
        if self.is_log and high >= 10 * low:
            return self._log_ticks(most)
        rough = (high - low) / max(1, most)
        power = 10.0 ** floor(log10(rough))
        step = next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= rough)
        numbers = range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)
        return [self._tick(number * step) for number in numbers]

    def _log_ticks(self, most: int) -> list[Tick]:
        powers = range(floor(log10(self.first)), ceil(log10(self.last)) + 1)
        digits = (1, 2, 5) if 3 * log10(self.last / self.first) <= most else (1,)
        values = (digit * 10.0**power for power in powers for digit in digits)
        return [self._tick(value) for value in values if self.first <= value <= self.last]

    def _tick(self, value: float) -> Tick:
        if self.is_log:
            return Tick(log10(value / self.first) / log10(self.last / self.first), f"{value:g}")
        return Tick((value - self.first) / (self.last - self.first), f"{value:g}")


@dataclass(frozen=True)
class TimeAxis:
    start_ns: int
    end_ns: int

    @property
    def label(self) -> str:
        return f"Time (UTC) from {format_time(self.start_ns)[:-1].replace('T', ' ')}"

    def ticks(self, most: int) -> list[Tick]:
        length_ns = self.end_ns - self.start_ns
        step_ns = next((step for step in _CLOCK_STEPS_NS if step * most >= length_ns), None)
        marks = self._clock_marks(step_ns) if step_ns else self._month_marks(length_ns // most)
        return [
            Tick((time_ns - self.start_ns) / length_ns, text)
            for time_ns, text in marks
            if self.start_ns <= time_ns <= self.end_ns
        ]

    def _clock_marks(self, step_ns: int) -> list[tuple[int, str]]:
        times_ns = range(self.start_ns // step_ns * step_ns, self.end_ns + 1, step_ns)
        return [(time_ns, _clock_text(time_ns, step_ns)) for time_ns in times_ns]

    def _month_marks(self, rough_ns: int) -> list[tuple[int, str]]:
        step = next((n for n in _MONTH_STEPS if n * _MONTH_NS >= rough_ns), _MONTH_STEPS[-1])
        first, last = (int(format_time(time_ns)[:4]) for time_ns in (self.start_ns, self.end_ns))
        months = range(12 * first // step * step, 12 * (last + 1), step)
        days = (datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) for month in months)
        return [(to_ns(day), f"{day:%Y}" if step >= 12 else f"{day:%Y-%m}") for day in days]


def _clock_text(time_ns: int, step_ns: int) -> str:
    seconds, fraction_ns = divmod(time_ns, SECOND_NS)
    date, clock = format_time(seconds * SECOND_NS)[:-1].split("T")
    if step_ns < SECOND_NS:
        digits = 9 - floor(log10(step_ns))
        return f"{clock if digits <= 3 else clock[-3:]}.{f'{fraction_ns:09d}'[:digits]}"
    if step_ns < 60 * SECOND_NS:
        return clock
    return date if time_ns % DAY_NS == 0 else clock[:5]
