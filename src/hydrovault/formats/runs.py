"""A track's runs, where a recorder states gaps or some samples reach no frame."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Run
from hydrovault.times import LATEST_NS, SECOND_NS

MAX_GAPS = 100_000


class Gap(NamedTuple):
    """Time that passed with nothing recorded, just before a sample."""

    sample: int
    length_ns: int | Fraction
    marker_samples: int = 0
    """How many samples from there on only stand for the gap, and are no sound."""


def with_gaps(track: AudioTrack, gaps: Sequence[Gap]) -> AudioTrack | None:
    """An unbroken track cut at these gaps, which are in order. None if they do not fit it."""
    if track.runs != (Run(track.sample_stop),) or len(gaps) > MAX_GAPS:
        return None
    runs, first, offset_ns = [], 0, Fraction(0)
    for gap in [*gaps, Gap(track.sample_stop, 0)]:
        if gap.sample < first or offset_ns > LATEST_NS:
            return None
        if gap.sample > first:
            runs.append(Run(gap.sample - first, int(offset_ns), first))
        offset_ns += (gap.sample - first) * SECOND_NS / track.signal.rate_hz + gap.length_ns
        first = gap.sample + gap.marker_samples
    return replace(track, runs=tuple(runs))


def heard_tracks(
    planned: Sequence[AudioTrack], extents: Iterable[Extent]
) -> tuple[AudioTrack, ...]:
    """Samples that no frame holds leave a gap, and the later ones keep their times."""
    heard: list[list[range]] = [[] for _ in planned]
    for extent in extents:
        if extent.kind is FrameKind.SAMPLES:
            heard[extent.track].append(extent.samples)
    return tuple(
        replace(track, runs=tuple(run for span in _joined(own) for run in _runs_in(track, span)))
        for track, own in zip(planned, heard, strict=True)
    )


def _joined(frames: Iterable[range]) -> list[range]:
    """Where samples come twice, the first to come are served."""
    spans: list[range] = []
    latest = range(-1, -1)
    for numbers in frames:
        # A reader takes frames that begin at the same sample for groups of channels.
        if numbers.stop <= latest.stop or numbers.start == latest.start:
            continue
        start = spans.pop().start if numbers.start <= latest.stop else numbers.start
        spans.append(range(start, numbers.stop))
        latest = numbers
    return spans


def _runs_in(track: AudioTrack, span: range) -> Iterator[Run]:
    """The parts of the track's runs that lie in a span of sample numbers."""
    earliest = bisect_right(track.runs, span.start, key=lambda run: run.samples.stop)
    beyond = bisect_right(track.runs, span.stop - 1, key=lambda run: run.first_sample)
    for run in track.runs[earliest:beyond]:
        first, stop = max(run.first_sample, span.start), min(run.samples.stop, span.stop)
        skipped_ns = (first - run.first_sample) * SECOND_NS // track.signal.rate_hz
        yield Run(stop - first, run.offset_ns + skipped_ns, first)
