"""Works out which samples make up a time range, without reading any."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor

from hydrovault.archive.timeline import Span, is_seam, period_ns
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.formats.model import Signal
from hydrovault.times import format_time


@dataclass(frozen=True)
class Segment:
    """Samples of one span's track or, without a span, silence for a gap."""

    span: Span | None
    samples: range


@dataclass(frozen=True)
class AudioPlan:
    source_signal: Signal
    channels: tuple[int, ...]
    segments: tuple[Segment, ...]
    start_ns: int
    """The time of the first sample, rounded down."""
    first_gap_ns: int | None

    @property
    def signal(self) -> Signal:
        return replace(self.source_signal, channels=len(self.channels))

    @property
    def sample_count(self) -> int:
        return sum(len(segment.samples) for segment in self.segments)

    @property
    def gap_samples(self) -> int:
        return sum(len(segment.samples) for segment in self.segments if segment.span is None)


@dataclass(frozen=True)
class _Turn:
    """A stretch of time in which one span is heard, or none."""

    span: Span | None
    start: Fraction
    end: Fraction


def plan_audio(
    spans: Sequence[Span], start_ns: int, end_ns: int, channels: Sequence[int] | None
) -> AudioPlan | None:
    """The plan for `start_ns <= t < end_ns`, or None if no span reaches into that.

    Every instant belongs to one span or to a gap, whatever range is asked for. A span's samples
    lie at its own times, and a gap's at multiples of the sample period since 1970. So adjacent
    ranges join with nothing lost or doubled. `spans` must include the range's close neighbours.
    """
    heard = list(_turns(span for span in spans if span.signal))
    inside = [turn for turn in heard if turn.start < end_ns and turn.end > start_ns]
    if not inside:
        return None
    signal = _common_signal(inside)
    period = period_ns(signal)
    segments, times, gap_times = [], [], []
    for turn in _with_gaps(heard, start_ns, end_ns, signal):
        origin = turn.span.start_ns - turn.span.first_sample * period if turn.span else 0
        first = ceil((max(turn.start, Fraction(start_ns)) - origin) / period)
        stop = ceil((min(turn.end, Fraction(end_ns)) - origin) / period)
        if first < stop:
            segments.append(Segment(turn.span, range(first, stop)))
            times.append(floor(origin + first * period))
            gap_times += [] if turn.span else times[-1:]
    return AudioPlan(
        signal,
        _checked_channels(channels, signal),
        tuple(segments),
        start_ns=times[0] if times else start_ns,
        first_gap_ns=gap_times[0] if gap_times else None,
    )


def _turns(spans: Iterable[Span]) -> Iterator[_Turn]:
    """The span that started last is heard. When it ends, an earlier one may be heard again."""
    waiting: list[_Turn] = []
    now = Fraction(0)
    for span in [*sorted(spans, key=lambda span: span.precedence), None]:
        while waiting and (span is None or now < span.start_ns):
            latest = waiting[-1]
            if latest.end <= now:
                waiting.pop()
                continue
            until = latest.end if span is None else min(latest.end, Fraction(span.start_ns))
            yield _Turn(latest.span, now, until)
            now = until
        if span is not None and span.signal is not None:
            now = Fraction(span.start_ns)
            waiting.append(_Turn(span, now, now + span.sample_count * period_ns(span.signal)))


def _with_gaps(heard: list[_Turn], start_ns: int, end_ns: int, signal: Signal) -> Iterator[_Turn]:
    yield _Turn(None, Fraction(start_ns), heard[0].start)
    for turn, following in zip(heard, [*heard[1:], None], strict=True):
        yield turn
        if following is None:
            yield _Turn(None, turn.end, Fraction(end_ns))
        elif not is_seam(following.start - turn.end, signal):
            yield _Turn(None, turn.end, following.start)


def _common_signal(turns: list[_Turn]) -> Signal:
    signals = [(turn.start, turn.span.signal) for turn in turns if turn.span and turn.span.signal]
    first = signals[0][1]
    for moment, signal in signals:
        if signal != first:
            raise ConflictError(
                f"the stream changes from {first} to {signal} at {format_time(floor(moment))}; "
                "ask for the two sides apart"
            )
    return first


def _checked_channels(channels: Sequence[int] | None, signal: Signal) -> tuple[int, ...]:
    if channels is None:
        return tuple(range(signal.channels))
    for channel in channels:
        if channel not in range(signal.channels):
            raise InvalidRequestError(
                f"there is no channel {channel}; choose from 0 to {signal.channels - 1}"
            )
    return tuple(channels)
