"""Works out which samples make up a time range, without reading any."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, groupby, pairwise
from math import ceil, floor

from hydrovault.archive.timeline import Span, is_seam, period_ns
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.formats.model import Signal
from hydrovault.query.timelines import StreamInfo
from hydrovault.times import format_time


@dataclass(frozen=True)
class Feed:
    """Channels of one span's track, and the columns of the result that they fill."""

    span: Span
    first_sample: int
    channels: tuple[int, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Segment:
    """Rows of the result that come from the same places. A column without a feed is a gap."""

    start_ns: int
    """The time of the first row, rounded down."""
    count: int
    feeds: tuple[Feed, ...] = ()
    lag_ns: Fraction = Fraction(0)
    """What that rounding took off."""

    @classmethod
    def at(cls, start_ns: Fraction, count: int, feeds: tuple[Feed, ...]) -> "Segment":
        return cls(floor(start_ns), count, feeds, start_ns % 1)

    @property
    def exact_start_ns(self) -> Fraction:
        return self.start_ns + self.lag_ns


@dataclass(frozen=True)
class AudioPlan:
    """Where each sample of a time range comes from. Making one decodes nothing."""

    signal: Signal
    """That of the result, with only the channels that were asked for."""
    channels: tuple[int, ...]
    segments: tuple[Segment, ...]
    start_ns: int
    period_ns: Fraction
    """The true time from one row to the next."""

    @cached_property
    def first_rows(self) -> list[int]:
        """Where each segment starts in the result, and then where the last one ends."""
        return [0, *accumulate(segment.count for segment in self.segments)]

    @property
    def sample_count(self) -> int:
        return self.first_rows[-1]

    @property
    def gaps(self) -> list[Segment]:
        """The segments in which some channel has no data."""
        width = len(self.channels)
        return [s for s in self.segments if sum(len(feed.columns) for feed in s.feeds) < width]

    @property
    def gap_samples(self) -> int:
        return sum(segment.count for segment in self.gaps)

    @property
    def lossy(self) -> str | None:
        spans = (feed.span for segment in self.segments for feed in segment.feeds)
        return next((span.lossy for span in spans if span.lossy), None)


@dataclass(frozen=True)
class _Take:
    """One span, or those of an array's files that start together, the winner last."""

    spans: tuple[Span, ...]
    signal: Signal
    end: Fraction
    earlier: tuple[Span, ...] = ()
    """An array's files that started before and still run. They fill the channels that it lacks."""

    @property
    def start_ns(self) -> int:
        return self.spans[0].start_ns

    @property
    def period_ns(self) -> Fraction:
        return period_ns(self.signal) * self.spans[0].clock_rate


@dataclass(frozen=True)
class _Turn:
    """A stretch of time in which one take is heard, or none."""

    take: _Take | None
    start: Fraction
    end: Fraction


def plan_audio(
    spans: Sequence[Span],
    info: StreamInfo,
    start_ns: int,
    end_ns: int,
    channels: Sequence[int] | None,
) -> AudioPlan | None:
    """The plan for `start_ns <= t < end_ns`, or None if no span reaches into that.

    Every instant belongs to one take or to a gap, whatever range is asked for. A take's samples
    lie at its own times, and a gap's at multiples of the sample period since 1970. So adjacent
    ranges join with nothing lost or doubled. `spans` must include the range's close neighbours.
    """
    # Other channels' files count only if these have none, and then make the range a gap.
    for candidates in (_holding(spans, info, channels), spans):
        heard = list(_turns(_takes(candidates, info)))
        if inside := [turn for turn in heard if turn.start < end_ns and turn.end > start_ns]:
            break
    else:
        return None
    signal = _common_signal(inside)
    wanted, period = _checked_channels(channels, signal), _common_period(inside)
    segments: list[Segment] = []
    for turn in _with_gaps(heard, start_ns, end_ns, signal):
        segments += _segments(turn, info, wanted, period, start_ns, end_ns)
    first_ns = segments[0].start_ns if segments else start_ns
    return AudioPlan(
        replace(signal, channels=len(wanted)), wanted, tuple(segments), first_ns, period
    )


def plan_channel(
    spans: Sequence[Span], info: StreamInfo, start_ns: int, end_ns: int, channel: int
) -> Iterator[AudioPlan]:
    """Plans one channel without its gaps, and anew wherever the signal or the drift changes."""
    heard = _turns(_takes(_holding(spans, info, [channel]), info))
    for kind, turns in groupby(heard, lambda t: t.take and (t.take.signal, t.take.period_ns)):
        if kind and channel < kind[0].channels:
            signal, period = replace(kind[0], channels=1), kind[1]
            each = (_segments(turn, info, (channel,), period, start_ns, end_ns) for turn in turns)
            if fed := tuple(segment for own in each for segment in own if segment.feeds):
                yield AudioPlan(signal, (channel,), fed, fed[0].start_ns, period)


def _segments(
    turn: _Turn,
    info: StreamInfo,
    wanted: tuple[int, ...],
    period: Fraction,
    start_ns: int,
    end_ns: int,
) -> Iterator[Segment]:
    origin = turn.take.start_ns if turn.take else 0
    first = ceil((max(turn.start, Fraction(start_ns)) - origin) / period)
    stop = ceil((min(turn.end, Fraction(end_ns)) - origin) / period)
    for low, high in _even_rows(turn.take, first, stop):
        feeds = _feeds(turn.take, info, wanted, low) if turn.take else ()
        yield Segment.at(origin + low * period, high - low, feeds)


def heard_signal(
    spans: Sequence[Span], info: StreamInfo, start_ns: int, end_ns: int
) -> Signal | None:
    """The signal that is heard first in a range, with all of its channels."""
    inside = (t for t in _turns(_takes(spans, info)) if t.start < end_ns and t.end > start_ns)
    return next((turn.take.signal for turn in inside if turn.take), None)


def at_first_drift(spans: Sequence[Span], start_ns: int, end_ns: int) -> Sequence[Span]:
    """The spans whose clocks drift as that of the first one in a range does."""
    inside = (span for span in spans if span.start_ns < end_ns and span.end_ns > start_ns)
    first = next(inside, None)
    return [span for span in spans if span.clock_rate == first.clock_rate] if first else spans


def _holding(
    spans: Sequence[Span], info: StreamInfo, channels: Sequence[int] | None
) -> Sequence[Span]:
    if channels is None or not info.channels:
        return spans
    tags = {info.channels[channel] for channel in channels if channel in range(len(info.channels))}
    return [span for span in spans if not span.tags or tags & span.tags.keys()]


def _takes(spans: Iterable[Span], info: StreamInfo) -> Iterator[_Take]:
    def take_of(span: Span) -> object:
        return (span.start_ns, info.signal_of(span)) if span.tags else span

    running: tuple[Span, ...] = ()
    for _, together in groupby(sorted(spans, key=lambda span: span.precedence), take_of):
        members = tuple(together)
        if signal := info.signal_of(first := members[0]):
            count = max(span.sample_count for span in members)
            end = first.start_ns + count * period_ns(signal) * first.clock_rate
            running = tuple(span for span in running if span.end_ns > first.start_ns)
            yield _Take(members, signal, end, running if first.tags else ())
            running += members if first.tags else ()


def _turns(takes: Iterable[_Take]) -> Iterator[_Turn]:
    """Decides which take is heard when.

    The take that started last is heard. When it ends, an earlier one may be heard again.
    """
    waiting: list[_Take] = []
    now = Fraction(0)
    for take in [*takes, None]:
        while waiting and (take is None or now < take.start_ns):
            latest = waiting[-1]
            if latest.end <= now:
                waiting.pop()
                continue
            until = latest.end if take is None else min(latest.end, Fraction(take.start_ns))
            yield _Turn(latest, now, until)
            now = until
        if take is not None:
            now = Fraction(take.start_ns)
            waiting.append(take)


def _with_gaps(heard: list[_Turn], start_ns: int, end_ns: int, signal: Signal) -> Iterator[_Turn]:
    yield _Turn(None, Fraction(start_ns), heard[0].start)
    for turn, following in zip(heard, [*heard[1:], None], strict=True):
        yield turn
        if following is None:
            yield _Turn(None, turn.end, Fraction(end_ns))
        elif not is_seam(following.start - turn.end, signal):
            yield _Turn(None, turn.end, following.start)


def _aligned(take: _Take) -> Iterator[tuple[Span, int]]:
    """A take's files, the winner first, each with its sample nearest to the take's start."""
    for span in reversed((*take.earlier, *take.spans)):
        yield span, round((take.start_ns - span.start_ns) / take.period_ns)


def _even_rows(take: _Take | None, first: int, stop: int) -> Iterable[tuple[int, int]]:
    """Cuts rows wherever one of an array's files ends."""
    files = _aligned(take) if take and take.spans[0].tags else ()
    ends = {count - lead for span, lead in files for count in span.tags.values()}
    cuts = sorted(end for end in ends if first < end < stop)
    return pairwise([first, *cuts, stop]) if first < stop else ()


def _feeds(take: _Take, info: StreamInfo, wanted: tuple[int, ...], row: int) -> tuple[Feed, ...]:
    if not (last := take.spans[-1]).tags:
        return (Feed(last, last.first_sample + row, wanted, tuple(range(len(wanted)))),)
    feeds, unfed = [], dict(enumerate(info.channels[channel] for channel in wanted))
    for span, lead in _aligned(take):
        if info.signal_of(span) != take.signal and span.tags.keys() & unfed.values():
            raise ConflictError(
                f"the array's channels differ in rate or type at {format_time(take.start_ns)}; "
                "ask for those that are alike"
            )
        present = {tag: n for n, (tag, count) in enumerate(span.tags.items()) if lead + row < count}
        if columns := tuple(column for column, tag in unfed.items() if tag in present):
            channels = tuple(present[unfed.pop(column)] for column in columns)
            feeds.append(Feed(span, span.first_sample + lead + row, channels, columns))
    return tuple(feeds)


def _common_signal(turns: list[_Turn]) -> Signal:
    signals = [(turn.start, turn.take.signal) for turn in turns if turn.take]
    first = signals[0][1]
    for moment, signal in signals:
        if signal != first:
            raise ConflictError(
                f"the stream changes from {first} to {signal} at {format_time(floor(moment))}; "
                "ask for the two sides apart"
            )
    return first


def _common_period(turns: list[_Turn]) -> Fraction:
    periods = [(turn.start, turn.take.period_ns) for turn in turns if turn.take]
    for moment, period in periods:
        if period != periods[0][1]:
            raise ConflictError(
                f"the drift of the stream's clock changes at {format_time(floor(moment))}; "
                "ask for the two sides apart"
            )
    return periods[0][1]


def _checked_channels(channels: Sequence[int] | None, signal: Signal) -> tuple[int, ...]:
    if channels is None:
        return tuple(range(signal.channels))
    for channel in channels:
        if channel not in range(signal.channels):
            raise InvalidRequestError(
                f"there is no channel {channel}; choose from 0 to {signal.channels - 1}"
            )
    return tuple(channels)
