"""Spans: where the tracks of archives lie on their streams' timelines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from math import floor
from typing import Any

from hydrovault.archive.description import Description
from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import NotFoundError
from hydrovault.formats.model import AudioTrack, Signal
from hydrovault.formats.naming.streams import default_stream_id, url_safe
from hydrovault.times import SECOND_NS, YEARS, format_time, parse_time

# Names state whole seconds, so files can overlap by this much without anything being wrong.
TOLERATED_OVERLAP_NS = SECOND_NS

_LATEST_NS = parse_time(f"{YEARS[-1]}-12-31")


@dataclass(frozen=True)
class Span:
    """A stretch of one track without a gap."""

    stream: str
    archive: ArchiveRef
    track: int
    start_ns: int
    end_ns: int
    """Rounded down, so that a range up to here holds every sample and no gap."""
    signal: Signal | None = None
    """None for sonar."""
    first_sample: int = 0
    sample_count: int = 0

    @property
    def kind(self) -> str:
        return "audio" if self.signal else "sonar"

    @property
    def precedence(self) -> tuple[int, str]:
        """Where spans overlap, the greater wins."""
        return self.start_ns, self.archive.key


@dataclass(frozen=True)
class Stretch:
    """Spans that follow each other without a gap or a change of signal."""

    start_ns: int
    end_ns: int
    signal: Signal | None

    def facts(self) -> dict[str, Any]:
        """As the routes and `--json` show it."""
        signal = self.signal
        return {
            "start": format_time(self.start_ns),
            "end": format_time(self.end_ns),
            "rate_hz": signal and float(signal.rate_hz),
            "channels": signal and signal.channels,
            "sample_type": signal and signal.sample_type.value,
        }


def period_ns(signal: Signal) -> Fraction:
    return SECOND_NS / signal.rate_hz


def stream_id(description: Description, track: int, key_below_store: str) -> str:
    placement = description.tracks[track].placement
    return url_safe(placement.stream or "") or default_stream_id(key_below_store, placement.series)


def spans_of(ref: ArchiveRef, description: Description, base: str = "") -> Iterator[Span]:
    """The spans of the tracks that have a time. Folders in `base` stay out of stream ids."""
    for number, track in enumerate(description.tracks):
        if (start_ns := track.placement.start_ns) is None:
            continue
        stream = stream_id(description, number, ref.key.removeprefix(base))
        if not isinstance(track.content, AudioTrack):
            yield Span(stream, ref, number, start_ns, min(start_ns + track.duration_ns, _LATEST_NS))
            continue
        signal = track.content.signal
        for run in track.content.runs:
            start = start_ns + run.offset_ns
            end = start + floor(run.sample_count * period_ns(signal))
            if -_LATEST_NS <= start < end <= _LATEST_NS:
                yield Span(
                    stream, ref, number, start, end, signal, run.first_sample, run.sample_count
                )


def is_seam(gap_ns: Fraction | int, signal: Signal | None) -> bool:
    """Whether a gap is only the rounding of a stated time: less than half a sample."""
    return 2 * gap_ns < period_ns(signal) if signal else gap_ns <= 0


def stretches(spans: Iterable[Span | Stretch]) -> Iterator[Stretch]:
    """Joins spans, which come in the order of their starts."""
    current = None
    for span in spans:
        alike = current is not None and current.signal == span.signal
        if current and alike and is_seam(span.start_ns - current.end_ns, span.signal):
            current = replace(current, end_ns=max(current.end_ns, span.end_ns))
            continue
        if current:
            yield current
        current = Stretch(span.start_ns, span.end_ns, span.signal)
    if current:
        yield current


def overlap_warning(one: Span, other: Span) -> str | None:
    overlap_ns = min(one.end_ns, other.end_ns) - max(one.start_ns, other.start_ns)
    if overlap_ns <= TOLERATED_OVERLAP_NS or not (one.signal and other.signal):
        return None
    hidden, served = sorted((one, other), key=lambda span: span.precedence)
    return (
        f"{served.archive.key} overlaps {hidden.archive.key} by {overlap_ns / SECOND_NS:g} s in "
        f"stream {one.stream}, and is served in its place; if they come from different "
        "instruments, give each its own stream"
    )


def overlap_warnings(spans: Iterable[Span]) -> Iterator[str]:
    longest: dict[str, Span] = {}
    for span in sorted(spans, key=lambda span: span.precedence):
        earlier = longest.get(span.stream)
        if earlier and (warning := overlap_warning(earlier, span)):
            yield warning
        if earlier is None or span.end_ns > earlier.end_ns:
            longest[span.stream] = span


def no_data(stream: str, start_ns: int, end_ns: int, spans: Iterable[Span]) -> NotFoundError:
    """The refusal of an empty range, which names the nearest of `spans` on either side."""
    spans = list(spans)
    before = max((span.end_ns for span in spans if span.end_ns <= start_ns), default=None)
    after = min((span.start_ns for span in spans if span.start_ns >= end_ns), default=None)
    nearest = [
        f"{side} {format_time(time_ns)}"
        for side, time_ns in (("before it ends at", before), ("after it starts at", after))
        if time_ns is not None
    ]
    hint = f"; the nearest data {' and '.join(nearest)}" if nearest else ""
    return NotFoundError(
        f"stream {stream} has no data from {format_time(start_ns)} to {format_time(end_ns)}{hint}"
    )
