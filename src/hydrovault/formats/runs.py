"""The runs that are left of a track when some of its samples reach no frame."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hydrovault.formats.model import AudioTrack, Extent, FrameKind, Run
from hydrovault.times import SECOND_NS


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
