"""Spans: where the tracks of archives lie on their streams' timelines."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor

from hydrovault.archive.description import Description
from hydrovault.archive.reader import ArchiveRef
from hydrovault.formats.model import AudioTrack, Signal
from hydrovault.formats.naming.streams import default_stream_id, url_safe
from hydrovault.times import LATEST_NS, SECOND_NS
from hydrovault.warning_kinds import WarningKind

# Names state whole seconds, so files can overlap by this much without anything being wrong.
TOLERATED_OVERLAP_NS = SECOND_NS


@dataclass(frozen=True)
class Span:
    """Part of one archive's track that has no gap."""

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
    embargo_ns: int | None = None
    """Set if its archive may hold data from this time on, which the reader may not have."""
    copies: tuple[ArchiveRef, ...] = ()
    """Archives in other stores that hold the same, to be read if its own fails."""
    clock_rate: Fraction = Fraction(1)
    """The true length of one of its recorder's seconds."""

    @property
    def kind(self) -> str:
        return "audio" if self.signal else "sonar"

    @property
    def precedence(self) -> tuple[int, bool, str]:
        """Where spans overlap, the greater wins."""
        return self.start_ns, not self.lossy, self.archive.key


def period_ns(signal: Signal) -> Fraction:
    return SECOND_NS / signal.rate_hz


def stream_id(description: Description, key_below_store: str, track: int = 0) -> str:
    """A track's stream: that of the first, unless the source gives its tracks channel ids.

    Where several channels are given one stream, each adds its own id to that.
    """
    placement = description.tracks[track if description.channel_ids else 0].placement
    if chosen := placement.moved_to or placement.stream:
        is_shared = len(description.channel_ids) > 1
        return url_safe(f"{chosen}.{placement.series}" if is_shared else chosen)
    return default_stream_id(key_below_store, placement.series, placement.folders)


def spans_of(ref: ArchiveRef, description: Description, base: str = "") -> Iterator[Span]:
    """The spans of the tracks that have a time. Folders in `base` stay out of stream ids."""
    for number, track in enumerate(description.tracks):
        if (start_ns := track.placement.start_ns) is None:
            continue
        stream = stream_id(description, ref.key.removeprefix(base), number)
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


def overlap_warning(one: Span, other: Span) -> str | None:
    """Warns of two spans of audio of which one hides part of the other."""
    overlap_ns = min(one.end_ns, other.end_ns) - max(one.start_ns, other.start_ns)
    is_other_channel = one.tags and other.tags and not one.tags.keys() & other.tags
    is_lossy_twin = one.start_ns == other.start_ns and bool(one.lossy) != bool(other.lossy)
    is_harmless = is_other_channel or is_lossy_twin or not (one.signal and other.signal)
    if is_harmless or overlap_ns <= TOLERATED_OVERLAP_NS:
        return None
    hidden, served = sorted((one, other), key=lambda span: span.precedence)
    return WarningKind.OVERLAP.of(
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
