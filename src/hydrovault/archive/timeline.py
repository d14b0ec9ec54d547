"""Spans: where the tracks of archives lie on their streams' timelines."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import floor
from typing import Any

from hydrovault.archive.description import Description
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.errors import NotFoundError
from hydrovault.formats.model import AudioTrack, Signal
from hydrovault.formats.naming.streams import default_stream_id, url_safe
from hydrovault.times import LATEST_NS, SECOND_NS, format_time

# Names state whole seconds, so files can overlap by this much without anything being wrong.
TOLERATED_OVERLAP_NS = SECOND_NS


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
    lossy: str | None = None
    tags: Mapping[str, int] = field(default_factory=dict, hash=False)
    """For an array of mono files: each channel's tag, and how many samples it has."""

    @property
    def kind(self) -> str:
        return "audio" if self.signal else "sonar"

    @property
    def precedence(self) -> tuple[int, bool, str]:
        """Where spans overlap, the greater wins."""
        return self.start_ns, not self.lossy, self.archive.key


@dataclass(frozen=True)
class Shape:
    """What holds for a whole stream."""

    settings: StreamSettings = field(default_factory=StreamSettings)
    channels: tuple[str, ...] = ()
    """The tags of its channels, if it is an array of mono files."""

    def signal_of(self, span: Span) -> Signal | None:
        """A file of an array stands for all of the array's channels, with gaps in the others."""
        if span.signal and span.tags:
            return replace(span.signal, channels=len(self.channels))
        return span.signal

    def period_ns(self, signal: Signal) -> Fraction:
        return period_ns(signal) * self.settings.stretch

    def facts(self, whole: "Stretch") -> dict[str, Any]:
        """As the routes and `--json` show a stream."""
        settings = self.settings
        return {
            "kind": "audio" if whole.signal else "sonar",
            **whole.facts(),
            "channel_tags": list(self.channels),
            "offset": settings.offset_ns / SECOND_NS,
            "drift_ppm": settings.drift_ppm,
            "drift_origin": format_time(settings.drift_origin_ns) if settings.drift_ppm else None,
            "join_tolerance": settings.join_tolerance_ns / SECOND_NS,
            "metadata": dict(settings.metadata),
        }

    def stretch_of(self, span: Span, channel: int | None = None) -> "Stretch | None":
        """Where a span has data: in any channel, or in one."""
        signal, end_ns = self.signal_of(span), span.end_ns
        if channel is not None and (signal is None or channel >= signal.channels):
            return None
        if channel is not None and signal and span.tags:
            count = span.tags.get(self.channels[channel], 0)
            end_ns = min(end_ns, span.start_ns + floor(count * self.period_ns(signal)))
        return (
            Stretch(span.start_ns, end_ns, signal, span.lossy) if span.start_ns < end_ns else None
        )


@dataclass(frozen=True)
class Stretch:
    """Spans that follow each other without a gap or a change of signal."""

    start_ns: int
    end_ns: int
    signal: Signal | None
    lossy: str | None = None

    def within(self, start_ns: int, end_ns: int) -> "Stretch | None":
        cut = replace(self, start_ns=max(self.start_ns, start_ns), end_ns=min(self.end_ns, end_ns))
        return cut if cut.start_ns < cut.end_ns else None

    def facts(self) -> dict[str, Any]:
        """As the routes and `--json` show it."""
        signal = self.signal
        return {
            "start": format_time(self.start_ns),
            "end": format_time(self.end_ns),
            "rate_hz": signal and float(signal.rate_hz),
            "channels": signal and signal.channels,
            "sample_type": signal and signal.sample_type.value,
            "lossy": self.lossy,
        }


def period_ns(signal: Signal) -> Fraction:
    return SECOND_NS / signal.rate_hz


def stream_id(description: Description, key_below_store: str) -> str:
    """All of an archive's tracks are in the stream of its first."""
    placement = description.tracks[0].placement
    chosen = placement.moved_to or placement.stream or ""
    return url_safe(chosen) or default_stream_id(
        key_below_store, placement.series, placement.folders
    )


def spans_of(ref: ArchiveRef, description: Description, base: str = "") -> Iterator[Span]:
    """The spans of the tracks that have a time. Folders in `base` stay out of stream ids."""
    for number, track in enumerate(description.tracks):
        if (start_ns := track.placement.start_ns) is None:
            continue
        stream = stream_id(description, ref.key.removeprefix(base))
        if not isinstance(track.content, AudioTrack):
            end_ns = min(start_ns + track.duration_ns, LATEST_NS)
            yield Span(stream, ref, number, start_ns, end_ns, lossy=description.lossy)
            continue
        signal = track.content.signal
        for run in track.content.runs:
            start = start_ns + run.offset_ns
            end = start + floor(run.sample_count * period_ns(signal))
            if -LATEST_NS <= start < end <= LATEST_NS:
                counts = [column.sample_count for column in track.content.columns]
                tags = dict(
                    zip(track.placement.channels, counts or [run.sample_count], strict=False)
                )
                yield Span(
                    stream,
                    ref,
                    number,
                    start,
                    end,
                    signal,
                    run.first_sample,
                    run.sample_count,
                    description.lossy,
                    tags,
                )


def is_seam(gap_ns: Fraction | int, signal: Signal | None) -> bool:
    """Whether a gap is only the rounding of a stated time: less than half a sample."""
    return 2 * gap_ns < period_ns(signal) if signal else gap_ns <= 0


def stretches(pieces: Iterable[Stretch | None]) -> Iterator[Stretch]:
    """Joins the stretches of spans, which come in the order of their starts, exact ones first."""
    current = None
    for piece in filter(None, pieces):
        if current and piece.lossy and not current.lossy and piece.end_ns <= current.end_ns:
            continue
        is_alike = current and (current.signal, current.lossy) == (piece.signal, piece.lossy)
        if current and is_alike and is_seam(piece.start_ns - current.end_ns, piece.signal):
            current = replace(current, end_ns=max(current.end_ns, piece.end_ns))
            continue
        if current:
            yield current
        current = piece
    if current:
        yield current


def overlap_warning(one: Span, other: Span) -> str | None:
    overlap_ns = min(one.end_ns, other.end_ns) - max(one.start_ns, other.start_ns)
    is_other_channel = one.tags and other.tags and not one.tags.keys() & other.tags
    is_lossy_twin = one.start_ns == other.start_ns and bool(one.lossy) != bool(other.lossy)
    is_harmless = is_other_channel or is_lossy_twin or not (one.signal and other.signal)
    if is_harmless or overlap_ns <= TOLERATED_OVERLAP_NS:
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
